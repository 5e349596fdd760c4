"""How a follower holds its commitment.

It flies it exactly, or by the tracking law within a tube. Or else its exact flight is a reference,
which a real aircraft follows within declared bounds. The rest of the filter learns the difference
only through the numbers and the functions here.
"""

import math
from typing import NamedTuple

from magk_env.errors import InputError
from magk_env.geometry.motion import Pose, make_pose, wrap
from magk_env.geometry.track import Track
from magk_env.geometry.vehicle import Vehicle, to_control, turn_limit
from magk_env.jit import Floats, Record, inline, kernel
from magk_env.leader.routing import manoeuvres
from magk_env.mission import Mission
from magk_env.sim.world import World
from magk_env.tracking.bounds import around_path, around_place
from magk_env.tracking.drift import drift_tube, rounding_bound
from magk_env.tracking.reserve import shortfall
from magk_env.tracking.tube import ROUNDING, TrackingLaw, Tube, demand, snap_for
from magk_safety.core.exact_flight import follow_exactly
from magk_safety.core.tracking_law import follow_with_feedback
from magk_safety.errors import NoGuaranteeError

EXACT, TRACKING = range(2)
MAX_RAMP_STEPS = 1000

_NO_FEEDBACK = TrackingLaw(*[0.0] * len(TrackingLaw._fields))


class Holding(NamedTuple):
    kind: int  # EXACT or TRACKING
    tube: Tube  # around its commitment's path, in which the aircraft then stays
    spread: Tube  # around its commitment's place at that time; wider if the aircraft may be late
    limits: Vehicle  # within which commitments must be made for that
    speed_step: float  # the most m/s by which the speeds of two steps in a row may differ
    feedback: TrackingLaw


def holding_for(mission: Mission) -> Holding:
    """By feedback in wind, and where the leader leaves a reserve and drift would add up."""
    world, leader, dt = mission.world, mission.leader, mission.dt
    if mission.scenario.tracking:
        return _exact(mission)
    vehicle, bounds = world.vehicle, world.disturbance
    rounding, snap = rounding_bound(vehicle, world.path, dt), snap_for(bounds, leader.limits)
    needs = demand(vehicle, bounds, dt, leader.limits, rounding, snap)
    path = manoeuvres(mission.scenario)
    if needs and needs.fits(vehicle) and path.turn <= turn_limit(leader.limits) * (1 + 1e-9):
        reserved = leader.limits._replace(speed_min=leader.speed)
        if mission.disturbed or not _suits_exact_flight(mission, needs.tube):
            return Holding(TRACKING, needs.tube, needs.tube, reserved, math.inf, needs.law)
    if mission.disturbed:
        raise NoGuaranteeError(shortfall(vehicle, bounds, dt, leader.speed, path))
    return _exact(mission)


def _suits_exact_flight(mission: Mission, steered: Tube) -> bool:
    """It lets a nominal choose its speed, which is worth a somewhat wider tube."""
    drift = drift_tube(mission.world.vehicle, mission.world.path, mission.dt)
    return drift.wide <= 2 * steered.wide and mission.leader.first_touch(drift)[1] < 0


def _exact(mission: Mission) -> Holding:
    vehicle, bounds = mission.world.vehicle, mission.scenario.tracking_bounds()
    drift = drift_tube(vehicle, mission.world.path, mission.dt)
    tubes = around_path(drift, bounds), around_place(drift, bounds, vehicle)
    limits, speed_step = vehicle._replace(speed_max=mission.leader.speed), _speed_step(mission)
    if speed_step == math.inf:  # a join is then no faster than the leader, so it can turn tighter
        share = limits.speed_max / vehicle.speed_max
        limits = limits._replace(turn_radius=share * vehicle.turn_radius)
    return Holding(EXACT, *tubes, limits, speed_step, _NO_FEEDBACK)


def _speed_step(mission: Mission) -> float:
    vehicle, acceleration = mission.world.vehicle, mission.scenario.tracking_bounds().acceleration
    speeds, rounding = vehicle.speed_max - vehicle.speed_min, ROUNDING * vehicle.speed_max
    if speeds <= acceleration * mission.dt:
        return math.inf
    least = (speeds / MAX_RAMP_STEPS + rounding) / mission.dt
    if acceleration < least:
        raise InputError(
            f"at {acceleration:g} m/s², changing speed takes more than the limit of "
            f"{MAX_RAMP_STEPS:,} steps: give tracking.acceleration at least {1.01 * least:.3g}, "
            "or use a longer dt or a narrower range of speeds"
        )
    return acceleration * mission.dt - rounding


def ramp_steps(mission: Mission) -> int:
    """The most steps that a change of speed can take."""
    vehicle = mission.world.vehicle
    return math.ceil((vehicle.speed_max - vehicle.speed_min) / _speed_step(mission))


@inline
def keeps_reserve(holding: Holding) -> bool:
    """Whether commitments keep to lesser limits than a policy's actions do.

    A nominal is then retraced within them, and is not flown action for action.
    """
    return holding.kind == TRACKING


@inline
def may_slow(holding: Holding) -> bool:
    """Whether a join may lose ground by flying slower than the leader."""
    return holding.kind == EXACT


@kernel
def follow(
    world: World, holding: Holding, track: Track, step: int, pose: Pose, held: bool, action: Floats
) -> None:
    """Write the action that flies a track's next step. `held` is whether the guarantee stands."""
    if holding.kind == EXACT:
        follow_exactly(world, track, step, pose, action)
    else:
        follow_with_feedback(world, holding.feedback, track, step, pose, held, action)


@inline
def steering_pose(holding: Holding, terms: Record, state: Floats) -> Pose:
    """The tracking law steers by a reckoned heading, so that no new noise enters it."""
    heading = terms.heading if holding.kind == TRACKING else state[3]
    return make_pose(state[0], state[1], state[2], heading)


@inline
def reckon(world: World, holding: Holding, terms: Record, action: Floats) -> None:
    """Turn that heading as an action will, and note the action's speed."""
    turn, _, terms.speed = to_control(world.vehicle, action)
    if holding.kind == TRACKING:
        terms.heading = wrap(terms.heading + turn * world.dt)
