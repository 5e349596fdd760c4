"""3D Dubins curves by the decoupled method of Váňa et al., "Minimal 3D Dubins Path with Bounded
Curvature and Pitch Angle" (ICRA 2020).

A planar curve gives the ground track, and a second one gives height against ground distance.
The two share the curvature, 1/R² = 1/horizontal² + 1/vertical², and a local search finds the
split that makes the path shortest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from magk_env.errors import InputError
from magk_env.geometry.dubins2d import (
    STRAIGHT_WORDS,
    Curve,
    curve_within,
    rounding_near,
    shortest_curve,
    straight_line,
)
from magk_env.geometry.motion import make_pose, read_pose
from magk_env.geometry.vehicle import Vehicle
from magk_env.jit import Floats, kernel

CHORD_ANGLE = math.radians(5)  # vertical arcs are cut into chords of at most this much climb
MAX_ROWS = 80  # two arcs of under 180° in chords, a straight, and the ground track's two switches
_DOUBLINGS = 16
_TIGHTEST = 1 + 1e-9  # a ground track at the turn radius itself leaves no curvature to climb with
_WIDEST = 2.0**_DOUBLINGS  # a curve's rounding grows with its radius, and the search would use it
_SHORTFALL = 1e-4  # turn radii that rounding may take off the search's widest curves


class Split(NamedTuple):
    ground: Curve
    ground_radius: float
    profile: Curve  # its length is the path's
    profile_radius: float


@kernel
def _split(vehicle: Vehicle, start: Floats, goal: Floats, widening: float, loop: bool) -> Split:
    """The path whose ground track has `widening` times the turn radius."""
    radius = widening * vehicle.turn_radius
    ground = shortest_curve(read_pose(start), read_pose(goal), radius)
    if loop:
        first, middle, last = ground.pieces
        circle = math.tau * radius
        ground = Curve(ground.length + circle, (first + circle, middle, last), ground.turns)
    profile_radius = radius / math.sqrt(widening**2 - 1)
    return Split(
        ground, radius, _profile(vehicle, start, goal, ground, profile_radius), profile_radius
    )


@kernel
def _profile(vehicle: Vehicle, start: Floats, goal: Floats, ground: Curve, radius: float) -> Curve:
    """The shortest curve of height against ground distance that keeps within the climb limits."""
    low = make_pose(0.0, start[2], 0.0, start[4])
    high = make_pose(ground.length, goal[2], 0.0, goal[4])
    rounding = rounding_near(read_pose(start), vehicle.turn_radius)
    if radius == math.inf:
        return straight_line(low, high, rounding)
    best = Curve(math.inf, ground.pieces, ground.turns)
    for word in range(STRAIGHT_WORDS):
        profile = curve_within(word, low, high, radius, rounding)
        climb = start[4] + profile.turns[0] * profile.pieces[0] / radius
        in_limits = vehicle.climb_min - 1e-12 <= climb <= vehicle.climb_max + 1e-12
        if in_limits and profile.pieces[2] < math.pi * radius and profile.length < best.length:
            best = profile
    return best


@kernel
def _half_straight(vehicle: Vehicle, start: Floats, goal: Floats) -> Split:
    """The path whose ground track, or else whose profile, is straight.

    The other then has all the curvature, a split that the search can only come near. A goal on the
    tightest turn or pull-up needs just that split, for any wider curve must loop to reach it.
    """
    here, there, radius = read_pose(start), read_pose(goal), vehicle.turn_radius
    ground = straight_line(here, there, rounding_near(here, radius))
    if ground.length < math.inf:
        return Split(ground, math.inf, _profile(vehicle, start, goal, ground, radius), radius)
    ground = shortest_curve(here, there, radius)
    return Split(ground, radius, _profile(vehicle, start, goal, ground, math.inf), math.inf)


@kernel
def best_split(vehicle: Vehicle, start: Floats, goal: Floats, precision: float) -> Split:
    """The path between two rows of (x, y, z, heading, climb); infinitely long if there is none."""
    # A wider turn does not lengthen a straight ground track, so the second pass adds a circle.
    for attempt in range(2 * _DOUBLINGS):
        widening, loop = 2.0 ** (attempt % _DOUBLINGS + 1), attempt >= _DOUBLINGS
        best = _split(vehicle, start, goal, widening, loop)
        if best.profile.length < math.inf:
            break
    step = 0.1
    while abs(step) > precision and best.profile.length < math.inf:
        tried = min(max(widening + step, _TIGHTEST), _WIDEST)
        split = _split(vehicle, start, goal, tried, loop)
        if split.profile.length < best.profile.length:
            best, widening, step = split, tried, 2 * step
        else:
            step *= -0.1
    split = _half_straight(vehicle, start, goal)
    saving = (best.profile.length - split.profile.length) / vehicle.turn_radius
    return split if saving > precision - _SHORTFALL else best


@kernel
def write_rows(rows: Floats, vehicle: Vehicle, split: Split, climb: float) -> int:
    """Cut a path that starts at `climb` into rows of (seconds, turn rate, climb, speed).

    Chords of the vertical arcs keep the end points. Returns the number of rows.
    """
    ground, profile, speed = split.ground, split.profile, vehicle.speed_max
    negligible = 1e-12 * vehicle.turn_radius
    count, piece, piece_left = 0, 0, ground.pieces[0]
    for part in range(3):
        sweep = profile.turns[part] * profile.pieces[part] / split.profile_radius
        chords = max(math.ceil(abs(sweep) / CHORD_ANGLE), 1)
        half = sweep / chords / 2
        chord = profile.pieces[part] / chords * (math.sin(half) / half if half != 0 else 1.0)
        for _ in range(chords):
            slope = min(max(climb + half, vehicle.climb_min), vehicle.climb_max)
            forward, chord_left = speed * math.cos(slope), chord * math.cos(slope)
            climb += 2 * half
            while chord_left > negligible:
                while piece_left <= negligible and piece < 2:
                    piece += 1
                    piece_left = ground.pieces[piece]
                run = min(chord_left, piece_left) if piece < 2 else chord_left
                turn = ground.turns[piece] * forward / split.ground_radius
                row = rows[count]
                row[0], row[1], row[2], row[3] = run / forward, turn, slope, speed
                count, chord_left, piece_left = count + 1, chord_left - run, piece_left - run
    return count


@kernel
def _lay_path(rows: Floats, vehicle: Vehicle, start: Floats, goal: Floats) -> tuple[float, int]:
    """Its length, and its number of `rows`."""
    split = best_split(vehicle, start, goal, 1e-10)
    length = split.profile.length
    return length, write_rows(rows, vehicle, split, start[4]) if length < math.inf else 0


@dataclass(frozen=True)
class DubinsPath:
    """A 3D Dubins curve.

    Attributes:
        length: Metres along the smooth curve.
        segments: The same curve as constant controls at 1 m/s, in rows of (seconds, turn rate,
            climb). Its vertical arcs are cut into chords, so it is very slightly shorter.
    """

    length: float
    segments: Floats


def dubins_path(
    start: Sequence[float], goal: Sequence[float], turn_radius: float, climb_limits: Sequence[float]
) -> DubinsPath:
    """A short curve between two poses (x, y, z, heading, climb), in metres and radians.

    Its curvature is at most 1 / `turn_radius`, and its climb stays within `climb_limits`
    (lowest, highest). The method is a local search, so the curve is not always the shortest.
    """
    ends, radius, climbs = map(_as_floats, ([start, goal], turn_radius, climb_limits))
    # Past these limits, rounding would have the curve miss its goal.
    if ends.shape != (2, 5) or not (np.abs(ends) <= 1e9).all():
        raise InputError("a pose is five finite numbers within ±1e9: x, y, z, heading, climb")
    if radius.shape or not 1e-9 <= radius <= 1e7:
        raise InputError(f"turn_radius must be positive, 1e-9 to 1e7, not {turn_radius!r:.40}")
    if climbs.shape != (2,) or not -math.pi / 2 < climbs[0] <= climbs[1] < math.pi / 2:
        raise InputError(f"climb_limits are (lowest, highest) in radians, not {climb_limits!r:.60}")
    if any(not climbs[0] <= pose[4] <= climbs[1] for pose in ends):
        raise InputError("the climb at the start and at the goal must lie within climb_limits")
    vehicle = Vehicle(float(radius), float(climbs[0]), float(climbs[1]), 1.0, 1.0)
    rows = np.empty((MAX_ROWS, 4))
    length, count = _lay_path(rows, vehicle, ends[0], ends[1])
    if math.isinf(length):
        raise InputError("found no curve within climb_limits that reaches the goal's height")
    return DubinsPath(length, rows[:count, :3])


def _as_floats(values: object) -> Floats:
    """Empty if they are not numbers."""
    try:
        return np.array(values, float)
    except (ValueError, TypeError, OverflowError):
        return np.empty(0)
