"""Contact between two aircraft, by the method of `contact`."""

import math
from typing import NamedTuple

from magk_env.geometry.contact import CONSTANT, NEVER, TOLERANCE, Easing, eased, next_look
from magk_env.geometry.track import Track, motion_of, moved_on, segments_ahead
from magk_env.geometry.vehicle import Vehicle
from magk_env.jit import Records, inline


class Spacing(NamedTuple):
    """The ellipsoid that aircraft keep between them, as a ball with heights times `stretch`.

    They keep it even if one is moved by `wide` metres sideways and `tall` up or down.
    """

    radius: float
    stretch: float
    wide: float = 0.0
    tall: float = 0.0


class Shift(NamedTuple):
    """How the second of two aircraft differs from its track, as a check begins."""

    offset: tuple[float, float, float]
    velocity: tuple[float, float, float]  # of that offset
    swell: float  # m/s at which the ball grows within which it may be


@inline
def aircraft_contact(
    vehicle: Vehicle,
    spacing: Spacing,
    a: Track,
    b: Track,
    start: float,
    end: float,
    easing: Easing = CONSTANT,
    shift: Shift | None = None,
) -> float:
    """When two aircraft first come closer than `spacing`; else NEVER."""
    tolerance = TOLERANCE * vehicle.turn_radius * min(spacing.stretch, 1.0)
    top_speed = 2 * vehicle.speed_max * max(spacing.stretch, 1.0)
    time, since, first = start, start, spacing
    mine, theirs = segments_ahead(a, time), segments_ahead(b, time)
    while time <= end:
        mine, theirs = moved_on(a, mine[0], since, time), moved_on(b, theirs[0], since, time)
        since = time
        level = time + _above_or_below(vehicle, spacing, mine, theirs) if shift is None else time
        if level > end:
            break
        one, other = motion_of(mine[0][0], mine[1]), motion_of(theirs[0][0], theirs[1])
        x, y, z = one.pose.x - other.pose.x, one.pose.y - other.pose.y, one.pose.z - other.pose.z
        u, v = one.velocity[0] - other.velocity[0], one.velocity[1] - other.velocity[1]
        w, (less, growing) = one.velocity[2] - other.velocity[2], eased(easing, time)
        if shift is not None:
            (off_x, off_y, off_z), (off_u, off_v, off_w), swell = shift
            seconds, u, v, w = time - start, u - off_u, v - off_v, w - off_w
            x, y, z = (
                x - off_x - seconds * off_u,
                y - off_y - seconds * off_v,
                z - off_z - seconds * off_w,
            )
            spacing = grown(first, swell * seconds)
            growing += swell * (1.0 if first.stretch == 1 else math.hypot(1.0, first.stretch))
        x, y, z = brought_closer(x, y, z, spacing.wide - less, spacing.tall)
        z *= spacing.stretch
        apart = math.sqrt(x * x + y * y + z * z)
        if not (apart > 0 and apart >= spacing.radius):
            return time
        opening = x * u + y * v + z * w * spacing.stretch
        time = next_look(
            time,
            apart - spacing.radius + tolerance,
            opening / apart - growing,
            one.acceleration + other.acceleration,
            min(one.remaining, other.remaining),
            top_speed + growing,
        )
        time = level if level > time else time
    return NEVER


@inline
def _above_or_below(
    vehicle: Vehicle, spacing: Spacing, one: tuple[Records, float], other: tuple[Records, float]
) -> float:
    """Seconds for which heights alone keep a pair apart."""
    (z, rise, steady), (other_z, other_rise, other_steady) = _height(*one), _height(*other)
    gap = abs(z - other_z) - spacing.tall - spacing.radius / spacing.stretch
    closing, steady = (other_rise - rise) * math.copysign(1, z - other_z), min(steady, other_steady)
    if not gap > 0:
        return 0.0
    if steady == math.inf or gap < closing * steady:
        return gap / closing if closing > 0 else math.inf
    fastest = vehicle.speed_max * (vehicle.climb_max - vehicle.climb_min)
    return steady + (gap - closing * steady) / fastest


@inline
def _height(segments: Records, time: float) -> tuple[float, float, float]:
    """Metres, their rate, and seconds for which that rate is sure to hold."""
    first, until = segments[0], segments[0].end
    for later in segments[1:3]:  # a Dubins curve has three pieces
        if later.rise != first.rise:
            break
        until = later.end
    return first.z + first.rise * (time - first.start), first.rise, max(until - time, 0.0)


@inline
def brought_closer(
    x: float, y: float, z: float, wide: float, tall: float
) -> tuple[float, float, float]:
    """An offset, shortened by up to `wide` sideways and `tall` vertically."""
    level = math.sqrt(x * x + y * y)
    share = 1 - wide / level if level > wide else 0.0
    return share * x, share * y, z - min(max(z, -tall), tall)


@inline
def widened(spacing: Spacing, wide: float, tall: float) -> Spacing:
    """One that still leaves `spacing` if the pair is displaced by so many metres on each axis."""
    return Spacing(spacing.radius, spacing.stretch, spacing.wide + wide, spacing.tall + tall)


@inline
def grown(spacing: Spacing, metres: float) -> Spacing:
    """One that still leaves `spacing` if one of the pair is so far off in any direction."""
    if spacing.stretch == 1:
        return Spacing(spacing.radius + metres, 1.0, spacing.wide, spacing.tall)
    return widened(spacing, metres, metres)
