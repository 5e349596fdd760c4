"""How far wind and noise can take an aircraft from a plan, and what holding it there takes.

docs/proofs/margins.md proves each bound, under the same names.
"""

import math
from typing import NamedTuple

from magk_env.geometry.contact import Margin
from magk_env.geometry.vehicle import Vehicle
from magk_env.jit import inline

ROUNDING = 1e-6  # of top speed, and radians: ten times what a float32 action can be off
_SURPLUS = 0.003  # of top speed, by which a correction may outrun the wind
_STEEPEST_CRAB = math.pi / 3


class Disturbance(NamedTuple):
    """Bounds on the wind in m/s, and on the error of a measured state in metres and radians."""

    horizontal: float = 0.0
    vertical: float = 0.0
    position: float = 0.0
    heading: float = 0.0


class Tube(NamedTuple):
    """At t seconds into a plan, the aircraft is within `radius` - `growth` exp(-`rate` t) of it.

    It is within `wide`, less the same, horizontally, and within `tall` vertically.
    """

    radius: float
    wide: float
    tall: float
    growth: float = 0.0
    rate: float = 0.0


@inline
def margin_of(tube: Tube) -> Margin:
    """When it is fully grown."""
    return Margin(0.0, tube.wide, tube.tall)


class TrackingLaw(NamedTuple):
    """The feedback that holds a plan in wind, and the errors within which it holds it."""

    nose: float  # L: metres ahead of the aircraft, the point that is steered
    crab: float  # θ: the most that its heading departs from the plan's
    drift: float  # D: m/s of wind, and of what passes for wind
    correction: float  # C: m/s, the most that is added to the nose's velocity
    lift: float  # the same, up or down
    nose_error: float  # E
    height_error: float
    snap: float  # a measured height within this of the leader's is taken to be the leader's


class Demand(NamedTuple):
    """A tube, and the law and the range of speeds and climbs that it takes to stay inside."""

    tube: Tube
    law: TrackingLaw
    sag: float  # the share of its width that arises inside a step
    slowest: float
    fastest: float
    climb_min: float
    climb_max: float

    def fits(self, vehicle: Vehicle) -> bool:
        return (
            vehicle.speed_min <= self.slowest
            and self.fastest <= vehicle.speed_max
            and vehicle.climb_min <= self.climb_min
            and self.climb_max <= vehicle.climb_max
        )


def correction_for(vehicle: Vehicle, bounds: Disturbance) -> tuple[float, float]:
    """D and C. A heading that is wrong by a constant moves the aircraft as a wind would."""
    drift = bounds.horizontal + vehicle.speed_max * (bounds.heading + 10 * ROUNDING)
    return drift, drift + _SURPLUS * vehicle.speed_max


def snap_for(bounds: Disturbance, plan: Vehicle) -> float:
    """The noise, if plans are too level for a join to make up a height that is only noise."""
    reach = min(plan.climb_max, -plan.climb_min) * plan.turn_radius
    return bounds.position * (1 + ROUNDING) if reach < bounds.position else 0.0


def demand(
    vehicle: Vehicle,
    bounds: Disturbance,
    dt: float,
    plan: Vehicle,
    rounding: float = 0.0,
    snap: float = 0.0,
) -> Demand | None:
    """For plans within the limits `plan`, at its top speed. None if turning cannot hold them.

    `rounding` is metres of error that no correction takes out.
    """
    drift, correction = correction_for(vehicle, bounds)
    speed, turn = plan.speed_max, plan.speed_max / plan.turn_radius
    full_turn = vehicle.speed_max / vehicle.turn_radius
    spare_turn = 2 * math.sin(full_turn * dt / 2) / dt - turn - ROUNDING * full_turn
    level = speed * math.cos(max(plan.climb_max, -plan.climb_min))
    forward = level * math.cos(turn * dt / 2)
    swerve = speed * turn * dt / 4  # of a plan that switches its turn inside a step
    if full_turn * dt > 1 or spare_turn <= 0:
        return None

    # The shortest nose that the spare turn rate can swing. A longer one widens the tube.
    nose, push = 2.1 * speed * dt, correction + swerve
    for _ in range(100):
        swing = nose * turn
        reach = (push + swing) / math.hypot(forward, swing)
        crab = math.asin(reach) - math.atan2(swing, forward) if reach < 1 else math.inf
        if crab + turn * dt / 2 > _STEEPEST_CRAB:
            return None
        needed = (speed * math.sin(crab) + push) / spare_turn
        if needed <= nose:
            break
        nose = 1.001 * needed
    else:
        return None

    lift, aside = bounds.vertical * (1 + ROUNDING), swing + swerve
    slowest = forward * math.cos(crab) - aside * math.sin(crab) - correction
    worst = min(crab, math.atan2(2 * speed * aside, forward**2 - aside**2) / 2)
    gained = speed * aside * math.sin(2 * worst) - (forward**2 - aside**2) * math.sin(worst) ** 2
    arc = full_turn * dt / 2 / math.sin(full_turn * dt / 2)  # over its chord
    rises = speed * math.sin(plan.climb_min), speed * math.sin(plan.climb_max)

    nose_error = _settled(drift * dt, correction * dt, bounds.position) + rounding
    height_error = lift * dt + bounds.position + snap + rounding
    sag = (vehicle.speed_max * full_turn + speed * turn) * dt**2 / 8 + (speed - level) * dt / 4
    wide = nose_error + 2 * nose * math.sin(crab / 2) + sag
    tall = height_error + (rises[1] - rises[0]) * dt / 4
    radius = math.hypot(wide, tall)
    growth = radius - math.hypot(wide - nose * crab * math.cos(crab / 2), tall)
    rate = -math.log(1 - forward * dt / (nose * math.cos(crab + turn * dt / 2))) / dt
    return Demand(
        Tube(radius, wide, tall, growth, rate),
        TrackingLaw(nose, crab, drift, correction, lift, nose_error, height_error, snap),
        sag,
        slowest,
        (math.sqrt(speed**2 + gained) + math.hypot(correction, lift)) * arc,
        math.atan2(rises[0] - lift, slowest),
        math.atan2(rises[1] + lift, slowest),
    )


def _settled(pushed: float, pulled: float, noise: float) -> float:
    """How far a point gets if each step pushes it, and pulls it back as seen through noise."""
    spare = (pulled - pushed) * (pulled + pushed)
    if spare >= 2 * noise * pushed:  # a pull always brings it within the noise
        return pushed + noise
    return (pushed + pulled * math.sqrt(1 + 4 * noise**2 / spare)) / 2
