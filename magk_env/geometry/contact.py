"""Collisions in continuous time, by conservative advancement.

The distance to a convex solid, or between two aircraft, is a convex function of position. It
therefore stays above `gap + rate t - acceleration t²/2` while the controls hold, and above
`gap - speed t` whatever they do. Each search jumps to where those bounds run out and looks again.
Every interval of time includes both its ends, and may be a single instant.
A reported contact is real. One shallower than `TOLERANCE` turn radii may go unreported.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from magk_env.geometry.index import Corridor, group_reaches, members_reaching, overlaps, take
from magk_env.geometry.motion import Pose, advance, locate, pose_at, sample_pose
from magk_env.geometry.nearest import nearest_solid
from magk_env.geometry.obstacles import Scenery, Surface, grown_surface
from magk_env.geometry.track import Motion, alone, motion_at
from magk_env.geometry.vehicle import Vehicle
from magk_env.jit import Record, Records, inline, kernel

TOLERANCE = 1e-9
NEVER = math.inf


class Margin(NamedTuple):
    """Metres that are kept from a solid: all round, and on top of that by axis."""

    ball: float
    wide: float  # horizontally
    tall: float  # vertically


class Easing(NamedTuple):
    """A margin whose width is `metres` less at `time`, and regains that at `rate` a second."""

    metres: float
    time: float
    rate: float


CONSTANT = Easing(0.0, 0.0, 0.0)


class Sweep(NamedTuple):
    """A trajectory from `start` until `end`, when it is at `last`, with a margin around it."""

    vehicle: Vehicle
    segments: Records
    start: float
    end: float
    margin: Margin
    easing: Easing
    last: Pose


@inline
def all_round(metres: float) -> Margin:
    return Margin(metres, 0.0, 0.0)


@inline
def eased(easing: Easing, time: float) -> tuple[float, float]:
    """The metres by which a margin is less at `time`, and the most m/s at which it grows after."""
    if easing.metres == 0 or easing.time == -math.inf:
        return 0.0, 0.0
    metres = easing.metres
    if time != easing.time:
        metres *= math.exp(easing.rate * (easing.time - time))
    return metres, metres * easing.rate


@inline
def next_look(
    time: float, gap: float, rate: float, acceleration: float, remaining: float, top_speed: float
) -> float:
    """The time until which a positive gap is certain not to close; at least the next float."""
    if gap >= top_speed * remaining:
        remaining = gap / top_speed
    elif not gap + (rate - acceleration * remaining / 2) * remaining > 0:
        root = math.sqrt(rate * rate + 2 * acceleration * gap)
        if rate < 0:
            remaining = max(2 * gap / (root - rate), gap / top_speed)
        elif acceleration > 0:
            remaining = max((rate + root) / acceleration, gap / top_speed)
    return time + max(remaining, 3e-16 * abs(time))


@inline
def sweep_of(
    vehicle: Vehicle, segments: Records, start: float, end: float, margin: Margin, easing: Easing
) -> Sweep:
    return Sweep(vehicle, segments, start, end, margin, easing, pose_at(segments, end))


@inline
def obstacle_contact(scenery: Scenery, sweep: Sweep, soonest: bool) -> tuple[float, int]:
    """When a sweep first meets a solid, and which; else (NEVER, -1).

    Unless the `soonest` is wanted, any such time and solid will do.
    """
    vehicle, segments, start, end, margin, easing, last = sweep
    first = motion_at(alone(segments), start)
    reach = max(margin.ball, 0.0) + margin.wide + TOLERANCE * vehicle.turn_radius
    corridor = _corridor(first, last, end - start, vehicle.speed_max, reach)
    segment = segments[locate(segments, start)]
    is_arc = end <= segment.end and segment.wind_x == 0 and segment.wind_y == 0
    heights = _heights(sweep, first)
    contact, culprit, row = NEVER, -1, 0
    while row < len(scenery.groups):
        group = scenery.groups[row]
        # A corridor that is wider than a group says little of it.
        if not group_reaches(group, corridor) or (
            group.circle[2] < corridor.width
            and solid_contact(scenery, group, sweep, contact) == NEVER
        ):
            row += group.rows
            continue
        row, places = row + 1, members_reaching(group, corridor)
        while places != 0:
            place, places = take(places)
            number, x, y = int(group.members[place]), group.x[place], group.y[place]
            if is_arc and group.radius[place] < math.inf:
                if _miss(segment, x, y) > group.radius[place] + reach:
                    continue
                if not soonest:
                    time = min(max(_time_abeam(segment, x, y), start), end)
                    pose = advance(segment, time - segment.start)
                    less = eased(easing, time)[0]
                    if _gap(scenery, scenery.solids[number], pose, margin, less).distance < 0:
                        return time, number
            if not overlaps(scenery.solids[number], corridor, heights):
                continue
            time = solid_contact(scenery, scenery.solids[number], sweep, contact)
            if time < contact:
                contact, culprit = time, number
                if not soonest:
                    return contact, culprit
    return contact, culprit


@inline
def meets_solid(
    vehicle: Vehicle, scenery: Scenery, segments: Records, start: float, end: float, margin: float
) -> bool:
    sweep = sweep_of(vehicle, segments, start, end, all_round(margin), CONSTANT)
    return obstacle_contact(scenery, sweep, False)[1] >= 0


@kernel
def first_contact(
    vehicle: Vehicle, scenery: Scenery, segments: Records, start: float, end: float, margin: Margin
) -> tuple[float, int]:
    """`obstacle_contact` for Python, with a constant margin."""
    return obstacle_contact(
        scenery, sweep_of(vehicle, segments, start, end, margin, CONSTANT), True
    )


@kernel
def solid_contact(scenery: Scenery, solid: Record, sweep: Sweep, before: float) -> float:
    """When a sweep first meets one solid. NEVER if it does not, or does so only after `before`."""
    vehicle, segments, time, end, margin, easing, last = sweep
    speed, tolerance = vehicle.speed_max, TOLERANCE * vehicle.turn_radius
    # Working back from the far end, the gap there needs this long to close.
    until = min(before, end - _gap(scenery, solid, last, margin, 0.0).distance / speed, end)
    while True:
        motion = motion_at(alone(segments), time)
        less, growing = eased(easing, time)
        near = _gap(scenery, solid, motion.pose, margin, less)
        gap = near.distance
        if not gap >= 0:  # NaN too
            return time
        x, y, z = motion.velocity
        rate = near.x * x + near.y * y + near.z * z - growing
        time = next_look(
            time, gap + tolerance, rate, motion.acceleration, motion.remaining, speed + growing
        )
        if time >= until:
            return NEVER


@inline
def _gap(scenery: Scenery, solid: Record, pose: Pose, margin: Margin, less: float) -> Surface:
    """The distance that is left beyond a margin, when its width is `less` by so many metres."""
    distance, x, y, z = grown_surface(scenery, solid, pose, margin.wide - less, margin.tall)
    return Surface(distance - margin.ball, x, y, z)


@inline
def _offset(segment: Record, x: float, y: float) -> tuple[float, float]:
    """A place as (forward, left) of a segment's start."""
    x, y = x - segment.x, y - segment.y
    return x * segment.cos + y * segment.sin, y * segment.cos - x * segment.sin


@inline
def _miss(segment: Record, x: float, y: float) -> float:
    """Seen from above, the metres from a place to the whole circle or line of a segment."""
    (forward, left), bend = _offset(segment, x, y), segment.turn / segment.forward
    from_centre = math.sqrt((bend * forward) ** 2 + (1 - bend * left) ** 2)  # in its radii
    return float(abs(bend * (forward**2 + left**2) - 2 * left) / (from_centre + 1))


@inline
def _time_abeam(segment: Record, x: float, y: float) -> float:
    """When that circle or line next comes nearest to the place."""
    (forward, left), bend = _offset(segment, x, y), abs(segment.turn) / segment.forward
    if bend == 0:
        return float(segment.start + forward / segment.forward)
    angle = math.atan2(bend * forward, 1 - bend * left * math.copysign(1.0, segment.turn))
    return float(segment.start + (angle + math.tau * (angle < 0)) / abs(segment.turn))


@inline
def _heights(sweep: Sweep, first: Motion) -> tuple[float, float]:
    """The lowest and the highest that it reaches, with its margin."""
    low, high = min(first.pose.z, sweep.last.z), max(first.pose.z, sweep.last.z)
    spare = max(sweep.margin.ball, 0.0) + sweep.margin.tall
    if sweep.end - sweep.start > first.remaining:  # its climb may change
        spare += sweep.vehicle.speed_max * (sweep.end - sweep.start) / 2
    spare += TOLERANCE * sweep.vehicle.turn_radius
    return low - spare, high + spare


@inline
def _corridor(first: Motion, last: Pose, seconds: float, speed: float, margin: float) -> Corridor:
    """It holds every way from `first` to `last` in so many seconds, and a margin around them."""
    if seconds <= first.remaining:
        speed = first.level
    x, y = last.x - first.pose.x, last.y - first.pose.y
    chord = math.sqrt(x * x + y * y)
    cos, sin = (x / chord, y / chord) if chord > 0 else (1.0, 0.0)
    # Those ways fill an ellipse, and this is its minor axis, rounded up.
    minor = math.sqrt(max((speed * seconds) ** 2 * (1 + 1e-12) - chord**2, 0.0))
    return Corridor(last.x - x / 2, last.y - y / 2, cos, sin, chord / 2, minor / 2 + margin)


def least_distance(touches: Callable[[float], bool], known: float, scale: float) -> float:
    """The margin at which `touches` turns true, to a millionth of `scale`, from below.

    `known` is a distance that does occur, so the least is no greater.
    """
    if math.isinf(known):
        return known
    reach = scale
    while reach < math.inf and touches(known - reach):
        reach *= 2
    low, high = known - reach, known
    while high - low > 1e-6 * max(scale, abs(high)):
        middle = (low + high) / 2
        low, high = (low, middle) if touches(middle) else (middle, high)
    return low


def least_clearance(vehicle: Vehicle, scenery: Scenery, segments: Records, end: float) -> float:
    """The least signed distance in metres from a trajectory to any solid, up to the time `end`."""
    start = float(segments["start"][0])
    return least_distance(
        lambda gap: first_contact(vehicle, scenery, segments, start, end, all_round(gap))[1] >= 0,
        nearest_solid(scenery, sample_pose(segments, start))[0],
        vehicle.turn_radius,
    )
