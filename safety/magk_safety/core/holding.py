"""How a follower holds its commitment: by exact flight, or by the tracking law within its tube.

The rest of the filter learns the difference only through the functions here.
"""

from typing import NamedTuple

from magk_env.geometry.motion import Pose, make_pose, wrap
from magk_env.geometry.track import Track
from magk_env.geometry.vehicle import Vehicle, to_control, turn_limit
from magk_env.jit import Floats, Record, inline, kernel
from magk_env.leader.routing import manoeuvres
from magk_env.mission import Mission
from magk_env.sim.world import World
from magk_env.tracking.drift import drift_tube, rounding_bound
from magk_env.tracking.reserve import shortfall
from magk_env.tracking.tube import TrackingLaw, Tube, demand, snap_for
from magk_safety.core.exact_flight import follow_exactly
from magk_safety.core.tracking_law import follow_with_feedback
from magk_safety.errors import NoGuaranteeError

EXACT, TRACKING = range(2)

_NO_FEEDBACK = TrackingLaw(*[0.0] * len(TrackingLaw._fields))


class Holding(NamedTuple):
    kind: int  # EXACT or TRACKING
    tube: Tube  # around its commitment, in which the aircraft then stays
    limits: Vehicle  # within which commitments must be made for that
    feedback: TrackingLaw


def holding_for(mission: Mission) -> Holding:
    """Tracking wherever the leader leaves a reserve for it. In wind, it must."""
    world, leader, dt = mission.world, mission.leader, mission.dt
    vehicle, bounds = world.vehicle, world.disturbance
    rounding, snap = rounding_bound(vehicle, world.path, dt), snap_for(bounds, leader.limits)
    needs = demand(vehicle, bounds, dt, leader.limits, rounding, snap)
    path = manoeuvres(mission.scenario)
    if needs and needs.fits(vehicle) and path.turn <= turn_limit(leader.limits) * (1 + 1e-9):
        reserved = leader.limits._replace(speed_min=leader.speed)
        return Holding(TRACKING, needs.tube, reserved, needs.law)
    if mission.disturbed:
        raise NoGuaranteeError(shortfall(vehicle, bounds, dt, leader.speed, path))
    limits = vehicle._replace(speed_max=leader.speed)
    return Holding(EXACT, drift_tube(vehicle, world.path, dt), limits, _NO_FEEDBACK)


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
    """Turn that heading as an action will."""
    if holding.kind == TRACKING:
        terms.heading = wrap(terms.heading + to_control(world.vehicle, action).turn * world.dt)
