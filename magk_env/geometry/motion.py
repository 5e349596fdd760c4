"""Exact motion. A constant control flies a helix, and a trajectory is an array of such segments.

Units are metres, seconds and radians. Heading turns from x towards y, and z is up.
"""

import math
from typing import NamedTuple

import numpy as np

from magk_env.geometry.angles import cos_sin, cos_sinc
from magk_env.jit import Floats, Record, Records, inline, kernel


class Pose(NamedTuple):
    """A state, with the cosine and sine of its heading kept beside it."""

    x: float
    y: float
    z: float
    heading: float
    cos: float
    sin: float


class Control(NamedTuple):
    """In rad/s, radians and m/s."""

    turn: float  # left positive
    climb: float
    speed: float


# `start` and `end` are times; `forward` and `rise` are the horizontal and vertical speeds.
# A wind adds to `rise`, and carries the helix along. Plans have none.
_SPEEDS = "forward", "rise", "wind_x", "wind_y"
SEGMENT = np.dtype(
    [(name, float) for name in ("start", "end", *Pose._fields, *Control._fields, *_SPEEDS)]
)


@inline
def wrap(angle: float) -> float:
    """The same direction, in [-π, π)."""
    return angle - math.tau * math.floor(angle / math.tau + 0.5)


@inline
def make_pose(x: float, y: float, z: float, heading: float) -> Pose:
    return Pose(x, y, z, heading, math.cos(heading), math.sin(heading))


@inline
def read_pose(state: Floats) -> Pose:
    """From a row of x, y, z and heading."""
    return make_pose(state[0], state[1], state[2], state[3])


@inline
def write_pose(state: Floats, pose: Pose) -> None:
    """Into such a row."""
    state[0], state[1], state[2], state[3] = pose.x, pose.y, pose.z, wrap(pose.heading)


@inline
def distance(a: Pose, b: Pose) -> float:
    return math.sqrt((a.x - b.x) ** 2 + (a.y - b.y) ** 2 + (a.z - b.z) ** 2)


@inline
def to_body(pose: Pose, x: float, y: float) -> tuple[float, float]:
    """A horizontal vector as (forward, left) of `pose`."""
    return x * pose.cos + y * pose.sin, y * pose.cos - x * pose.sin


@inline
def helix(pose: Pose, turn: float, forward: float, rise: float, seconds: float) -> Pose:
    """The pose after so many seconds in still air, in closed form."""
    half = turn * seconds / 2
    cos, sinc = cos_sinc(half)
    chord, sin = forward * seconds * sinc, half * sinc
    course_x = pose.cos * cos - pose.sin * sin
    course_y = pose.sin * cos + pose.cos * sin
    return Pose(
        pose.x + chord * course_x,
        pose.y + chord * course_y,
        pose.z + rise * seconds,
        pose.heading + 2 * half,
        course_x * cos - course_y * sin,
        course_y * cos + course_x * sin,
    )


@inline
def flown(pose: Pose, control: Control, seconds: float) -> Pose:
    """The pose after holding a control in still air."""
    (turn, _, speed), (level, up) = control, cos_sin(control.climb)
    return helix(pose, turn, speed * level, speed * up, seconds)


@inline
def advance(segment: Record, elapsed: float) -> Pose:
    """The pose `elapsed` seconds into a segment."""
    x, y = segment.x + segment.wind_x * elapsed, segment.y + segment.wind_y * elapsed
    carried = Pose(x, y, segment.z, segment.heading, segment.cos, segment.sin)
    return helix(carried, segment.turn, segment.forward, segment.rise, elapsed)


@inline
def lay(segment: Record, start: float, duration: float, pose: Pose, control: Control) -> Pose:
    """Fill in a segment that holds `control` from `pose`, and return the pose at its end."""
    segment.start, segment.end = start, start + duration
    segment.x, segment.y, segment.z, segment.heading, segment.cos, segment.sin = pose
    segment.turn, segment.climb, segment.speed = control
    level, up = cos_sin(control.climb)
    segment.forward, segment.rise = control.speed * level, control.speed * up
    segment.wind_x = segment.wind_y = 0.0
    return helix(pose, control.turn, segment.forward, segment.rise, duration)


@inline
def blow(segment: Record, wind: Floats) -> None:
    """Add a constant wind to a segment just laid."""
    segment.wind_x, segment.wind_y, segment.rise = wind[0], wind[1], segment.rise + wind[2]


@inline
def locate(segments: Records, time: float) -> int:
    """The index of the segment flown at `time`. The first and last extend for ever."""
    index, count = 0, len(segments)
    while count > 1:
        half = count >> 1
        index += half * (segments[np.uint64(index + half)]["start"] <= time)  # so never negative
        count -= half
    return index


@inline
def pose_at(segments: Records, time: float) -> Pose:
    """Along segments that follow one another."""
    segment = segments[locate(segments, time)]
    return advance(segment, time - segment.start)


@kernel
def lay_all(segments: Records, state: Floats, rows: Floats, time: float) -> None:
    """Chain rows of (seconds, turn rate, climb, speed) from `state` at `time`."""
    pose = make_pose(state[0], state[1], state[2], wrap(state[3]))
    for index in range(len(rows)):
        row = rows[index]
        pose = lay(segments[index], time, row[0], pose, Control(row[1], row[2], row[3]))
        time += row[0]
        # On a long path, the heading and its cosine and sine would round apart.
        pose = make_pose(pose.x, pose.y, pose.z, wrap(pose.heading))


@kernel
def _sample(segments: Records, times: Floats, states: Floats) -> None:
    for index in range(len(times)):
        write_pose(states[index], pose_at(segments, times[index]))


@kernel
def _pose_numbers(segments: Records, time: float) -> tuple[float, ...]:
    return pose_at(segments, time)[:]


def trajectory(state: Floats, rows: Floats, time: float = 0.0) -> Records:
    """The segments flown from `state` by rows of (seconds, turn rate, climb, speed)."""
    segments = np.zeros(len(rows), SEGMENT)
    lay_all(segments, np.array(state, float), np.array(rows, float, order="C"), time)
    return segments


def sample_pose(segments: Records, time: float) -> Pose:
    """`pose_at` for Python."""
    return Pose(*_pose_numbers(segments, float(time)))


def states_at(segments: Records, times: Floats) -> Floats:
    """Rows of (x, y, z, heading) along a trajectory."""
    states = np.empty((len(times), 4))
    _sample(segments, np.array(times, float), states)
    return states
