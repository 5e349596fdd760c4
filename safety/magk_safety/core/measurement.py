"""Taking in measured states, and watching whether the bounds on wind and noise still hold."""

import math

from magk_env.geometry.motion import Pose, make_pose, pose_at, wrap
from magk_env.geometry.track import motion_at
from magk_env.jit import Floats, Record, inline
from magk_env.sim.world import World
from magk_env.tracking.tube import ROUNDING, TrackingLaw
from magk_safety.core.commitments import BLIND, DOUBTED, HELD, LAPSED, Board, committed
from magk_safety.core.holding import Holding
from magk_safety.core.tracking_law import between

_CONFIRMED = 3.0  # an unexplained state confirms a next one of up to so many times its surprise


@inline
def take_in(
    world: World,
    holding: Holding,
    board: Board,
    follower: int,
    step: int,
    measured: Floats,
    state: Floats,
) -> bool:
    """Replace an expected `state` with the one measured. Returns whether the guarantee has lapsed.

    It lapses on a state that wind and noise within their bounds cannot explain. Such a state is
    set aside, exactly as a NaN is, unless the one before it was unexplained too. The guarantee
    holds again once the follower is surely inside its tube, or commits from a measured state.
    """
    terms, law = board.terms[follower], holding.feedback
    if not abs(measured[0]) + abs(measured[1]) + abs(measured[2]) + abs(measured[3]) < 1e10:
        terms.standing, terms.missed = BLIND, terms.missed + 1
        return True
    seen = levelled(world, law, step, measured)
    planned = motion_at(committed(world, board, follower), step * world.dt).pose
    before, surprise = terms.surprise, _surprise(world, law, terms, state, seen)
    if terms.standing == HELD:
        steered = make_pose(seen.x, seen.y, seen.z, terms.heading)
        surprise = max(surprise, _share_of_tube(world, law, planned, steered, 1.0))
    terms.surprise = surprise
    if surprise > (_CONFIRMED * before if before > 1 else 1.0):
        terms.standing, terms.missed = DOUBTED, terms.missed + 1
        return True
    if surprise > 1 or terms.standing != HELD:
        grown = -math.expm1(-holding.tube.rate * (step * world.dt - terms.since))
        aligned = abs(wrap(seen.heading - planned.heading)) <= law.crab * grown
        back = aligned and _share_of_tube(world, law, planned, seen, -1.0) <= 1
        terms.heading, terms.standing = seen.heading, HELD if back else LAPSED
    state[0], state[1], state[2], state[3], terms.missed = seen.x, seen.y, seen.z, seen.heading, 0
    return bool(surprise > 1 or terms.standing != HELD)


@inline
def levelled(world: World, law: TrackingLaw, step: int, state: Floats) -> Pose:
    """A measured state, at the leader's height if it is within the law's `snap` of that."""
    z = state[2]
    if law.snap:
        level = pose_at(world.path, step * world.dt).z
        z = level if abs(z - level) <= law.snap else z
    return make_pose(state[0], state[1], z, state[3])


@inline
def _surprise(world: World, law: TrackingLaw, terms: Record, expected: Floats, seen: Pose) -> float:
    """How far a state is from the one expected, as a multiple of what the bounds allow."""
    bounds, seconds = world.disturbance, (1 + terms.missed) * world.dt
    noise = 2 * bounds.position + ROUNDING * world.vehicle.speed_max * seconds
    x, y, z = seen.x - expected[0], seen.y - expected[1], seen.z - expected[2]
    return float(
        max(
            math.sqrt(x * x + y * y) / (law.drift * seconds + noise),
            abs(z) / (law.lift * seconds + noise + 2 * law.snap),
            abs(wrap(seen.heading - terms.heading)) / (2 * (bounds.heading + ROUNDING)),
        )
    )


@inline
def _share_of_tube(world: World, law: TrackingLaw, planned: Pose, pose: Pose, side: float) -> float:
    """The nose's error as a multiple of its bound, with the noise added (`side` 1) or taken off."""
    (x, y, z), noise = between(planned, pose, law.nose), world.disturbance.position
    return max(
        math.sqrt(x * x + y * y) / (law.nose_error + side * noise),
        abs(z) / (law.height_error + side * (noise + law.snap)),
    )
