"""An aircraft's way through the air, and how it moves at any time."""

import math
from typing import NamedTuple

from magk_env.geometry.motion import Pose, advance, locate, sample_pose
from magk_env.jit import Record, Records, inline


class Track(NamedTuple):
    """Flies `own` until the time `merge`, then the leader's `path`, `lag` seconds behind."""

    own: Records
    merge: float
    path: Records
    lag: float


class Motion(NamedTuple):
    pose: Pose
    velocity: tuple[float, float, float]
    acceleration: float  # its magnitude; it is always horizontal
    speed: float
    level: float  # its horizontal speed, at most
    remaining: float  # seconds for which the control holds


@inline
def on_path(path: Records, lag: float) -> Track:
    return Track(path, -math.inf, path, lag)


@inline
def alone(segments: Records) -> Track:
    return Track(segments, math.inf, segments, 0.0)


@inline
def motion_of(segment: Record, time: float) -> Motion:
    pose = advance(segment, time - segment.start)
    forward, wind_x, wind_y = segment.forward, segment.wind_x, segment.wind_y
    velocity = forward * pose.cos + wind_x, forward * pose.sin + wind_y, segment.rise
    acceleration, level = abs(segment.turn) * forward, forward + abs(wind_x) + abs(wind_y)
    return Motion(pose, velocity, acceleration, segment.speed, level, segment.end - time)


@inline
def segments_ahead(track: Track, time: float) -> tuple[Records, float]:
    """The segments from the one flown at `time` on, and that time by their own clock."""
    segments, time = (track.own, time) if time < track.merge else (track.path, time - track.lag)
    return segments[locate(segments, time) :], time


@inline
def moved_on(track: Track, ahead: Records, since: float, time: float) -> tuple[Records, float]:
    """`segments_ahead`, given those that were `ahead` at an earlier time. It seldom searches."""
    if since < track.merge <= time:
        ahead = track.path
    time -= 0.0 if time < track.merge else track.lag
    if len(ahead) > 1 and ahead[1].start <= time:
        ahead = ahead[1:]
        if len(ahead) > 1 and ahead[1].start <= time:
            ahead = ahead[locate(ahead, time) :]
    return ahead, time


def sample_track(track: Track, time: float) -> Pose:
    """The pose at `time`, for Python."""
    if time < track.merge:
        return sample_pose(track.own, time)
    return sample_pose(track.path, time - track.lag)


@inline
def motion_at(track: Track, time: float) -> Motion:
    segments, time = segments_ahead(track, time)
    return motion_of(segments[0], time)
