"""Collisions in continuous time, by conservative advancement.

The distance to a convex solid, or between two aircraft, is a convex function of position. It
therefore stays above `gap + rate t - acceleration t²/2` while the controls hold, and above
`gap - speed t` whatever they do. Each search jumps to where those bounds run out and looks again.
A reported contact is real. One shallower than `TOLERANCE` turn radii may go unreported.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from magk_env.compiled import Record, Records, inline
from magk_env.geometry.index import is_group
from magk_env.geometry.motion import Pose, advance, locate, pose_at
from magk_env.geometry.nearest import nearest_solid
from magk_env.geometry.obstacles import Scenery, surface
from magk_env.geometry.vehicle import Vehicle

TOLERANCE = 1e-9
NEVER = math.inf


class Track(NamedTuple):
    """Flies `own` until the time `merge`, then the leader's `path`, `lag` seconds behind."""

    own: Records
    merge: float
    path: Records
    lag: float


class Spacing(NamedTuple):
    """The ellipsoid that aircraft keep between them, as a ball with heights times `stretch`.

    They keep it even if one is moved by `wide` metres sideways and `tall` up or down.
    """

    radius: float
    stretch: float
    wide: float = 0.0
    tall: float = 0.0


class Easing(NamedTuple):
    """A margin that is `metres` less at `time`, and regains that at `rate` a second."""

    metres: float
    time: float
    rate: float


CONSTANT = Easing(0.0, 0.0, 0.0)


class Corridor(NamedTuple):
    """Seen from above, all places within `width` of a line segment."""

    x: float  # its middle
    y: float
    cos: float
    sin: float
    half_length: float
    width: float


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
def _motion(segment: Record, time: float) -> Motion:
    pose = advance(segment, time - segment.start)
    forward, wind_x, wind_y = segment.forward, segment.wind_x, segment.wind_y
    velocity = forward * pose.cos + wind_x, forward * pose.sin + wind_y, segment.rise
    acceleration, level = abs(segment.turn) * forward, forward + abs(wind_x) + abs(wind_y)
    return Motion(pose, velocity, acceleration, segment.speed, level, segment.end - time)


@inline
def eased(easing: Easing, time: float) -> tuple[float, float]:
    """The metres by which a margin is less at `time`, and the most m/s at which it grows after."""
    if easing.metres == 0:
        return 0.0, 0.0
    metres = easing.metres * math.exp(easing.rate * (easing.time - time))
    return metres, metres * easing.rate


@inline
def motion_at(track: Track, time: float) -> Motion:
    if time < track.merge:
        return _motion(track.own[locate(track.own, time)], time)
    return _motion(track.path[locate(track.path, time - track.lag)], time - track.lag)


@inline
def _next_look(
    time: float, gap: float, rate: float, acceleration: float, remaining: float, top_speed: float
) -> float:
    """The time until which a positive gap is certain not to close; at least the next float."""
    root = math.sqrt(rate * rate + 2 * acceleration * gap)
    if rate < 0:
        remaining = min(remaining, 2 * gap / (root - rate))
    elif acceleration > 0:
        remaining = min(remaining, (rate + root) / acceleration)
    return time + max(gap / top_speed, remaining, 3e-16 * abs(time))


@inline
def obstacle_contact(
    vehicle: Vehicle,
    scenery: Scenery,
    segments: Records,
    start: float,
    end: float,
    margin: float,
    easing: Easing = CONSTANT,
) -> tuple[float, int]:
    """When a trajectory first comes within `margin` of a solid, and which; else (NEVER, -1)."""
    tolerance = TOLERANCE * vehicle.turn_radius
    speed, first, last = (
        vehicle.speed_max,
        motion_at(alone(segments), start),
        pose_at(segments, end),
    )
    corridor = _corridor(first, last, end - start, speed, max(margin, 0.0) + tolerance)
    contact, culprit, row = NEVER, -1, 0
    while row < len(scenery.index):
        solid = scenery.index[row]
        row += 1
        if _out_of_reach(solid, corridor):
            if is_group(solid):
                row += solid.rows - 1
            continue
        if is_group(solid) and solid.reach > corridor.width:
            continue  # the corridor will rule out its members sooner than a search would
        # Working back from the far end, the gap there needs this long to close.
        until = min(contact, end - (surface(scenery, solid, last).distance - margin) / speed, end)
        time, motion = start, first
        while True:
            near, (less, growing) = surface(scenery, solid, motion.pose), eased(easing, time)
            gap = near.distance - margin + less
            if not gap >= 0:  # NaN too
                if not is_group(solid):
                    contact, culprit = time, solid.number
                break
            x, y, z = motion.velocity
            rate = near.x * x + near.y * y + near.z * z - growing
            time = _next_look(
                time, gap + tolerance, rate, motion.acceleration, motion.remaining, speed + growing
            )
            if time >= until:
                row += solid.rows - 1
                break
            motion = motion_at(alone(segments), time)
    return contact, culprit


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


@inline
def _out_of_reach(solid: Record, corridor: Corridor) -> bool:
    """A quick test that a solid is outside a corridor. It is never true of a wall."""
    x, y = solid.middle[0] - corridor.x, solid.middle[1] - corridor.y
    beyond = abs(x * corridor.cos + y * corridor.sin) - corridor.half_length
    beyond, aside = (beyond + abs(beyond)) / 2, y * corridor.cos - x * corridor.sin
    return bool(beyond**2 + aside**2 > (corridor.width + solid.reach) ** 2)


@inline
def aircraft_contact(
    vehicle: Vehicle,
    spacing: Spacing,
    a: Track,
    b: Track,
    start: float,
    end: float,
    easing: Easing = CONSTANT,
) -> float:
    """When two aircraft first come closer than `spacing`; else NEVER."""
    tolerance = TOLERANCE * vehicle.turn_radius
    top_speed = 2 * vehicle.speed_max * max(spacing.stretch, 1.0)
    time = start
    while time < end:
        one, other = motion_at(a, time), motion_at(b, time)
        x, y, z = one.pose.x - other.pose.x, one.pose.y - other.pose.y, one.pose.z - other.pose.z
        less, growing = eased(easing, time)
        if spacing.wide:  # then it is the width that eases, and not the radius
            (x, y, z), less = brought_closer(x, y, z, spacing.wide - less, spacing.tall), 0.0
        z *= spacing.stretch
        apart = math.sqrt(x * x + y * y + z * z)
        if not (apart > 0 and apart >= spacing.radius - less):
            return time
        opening = (
            x * (one.velocity[0] - other.velocity[0])
            + y * (one.velocity[1] - other.velocity[1])
            + z * (one.velocity[2] - other.velocity[2]) * spacing.stretch
        )
        time = _next_look(
            time,
            apart - spacing.radius + less + tolerance,
            opening / apart - growing,
            one.acceleration + other.acceleration,
            min(one.remaining, other.remaining),
            top_speed + growing,
        )
    return NEVER


@inline
def brought_closer(
    x: float, y: float, z: float, wide: float, tall: float
) -> tuple[float, float, float]:
    """An offset, shortened by up to `wide` sideways and `tall` vertically."""
    level = math.sqrt(x * x + y * y)
    share = 1 - wide / level if level > wide else 0.0
    return share * x, share * y, z - min(max(z, -tall), tall)


@inline
def widened(spacing: Spacing, metres: float, wide: float, tall: float) -> Spacing:
    """One that still leaves `spacing` if the pair is displaced by `metres` in all.

    Of that, `wide` at most is horizontal and `tall` vertical. An ellipsoid takes each on its own
    axis, since a wider radius would be stretched. A sphere stays one, which is quicker to check.
    """
    if spacing.stretch == 1:
        return Spacing(spacing.radius + metres, 1.0, 0.0, 0.0)
    return Spacing(spacing.radius, spacing.stretch, spacing.wide + wide, spacing.tall + tall)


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
        lambda margin: obstacle_contact(vehicle, scenery, segments, start, end, margin)[1] >= 0,
        nearest_solid(scenery, motion_at(alone(segments), start).pose)[0],
        vehicle.turn_radius,
    )
