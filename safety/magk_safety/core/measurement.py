"""Taking in measured states, and watching whether the bounds on wind and noise still hold."""

import math

from magk_env.geometry.motion import Pose, flown, make_pose, pose_at, read_pose, wrap
from magk_env.geometry.track import motion_at
from magk_env.geometry.vehicle import to_control
from magk_env.jit import Floats, Record, inline, kernel
from magk_env.sim.world import World
from magk_env.tracking.tube import ROUNDING, TrackingLaw
from magk_safety.core.commitments import BLIND, DOUBTED, HELD, LAPSED, committed
from magk_safety.core.holding import Holding
from magk_safety.core.team import Team
from magk_safety.core.tracking_law import between

Error = tuple[float, float, float, float]  # in x, y, z and heading

_MOST_DOUBTS = 3  # after so many, a follower is better off with a poor measurement than with none


@inline
def take_in(
    world: World, holding: Holding, team: Team, follower: int, step: int, measured: Floats
) -> bool:
    """Replace a follower's expected state with the one measured. Returns whether it has lapsed.

    Its guarantee lapses on a state that wind and noise within their bounds cannot explain. Such a
    state is set aside, exactly as a NaN is, unless the one before bears it out. The guarantee holds
    again once the follower is surely inside its tube, or commits from a measured state.
    """
    terms, history, law = team.board.terms[follower], team.histories[follower], holding.feedback
    if not abs(measured[0]) + abs(measured[1]) + abs(measured[2]) + abs(measured[3]) < 1e10:
        terms.standing, history.missed, history.suspected = BLIND, history.missed + 1, False
        return True

    state, seen = team.states[follower], read_pose(measured)
    planned = motion_at(committed(world, team.board, follower), step * world.dt).pose
    expected = Pose(state[0], state[1], state[2] - history.snapped, terms.heading, 0.0, 0.0)
    explained = _surprise(world, law, _error(seen, expected), 1 + history.missed) <= 1
    if terms.standing == HELD:
        steered = make_pose(seen.x, seen.y, seen.z, terms.heading)
        explained &= _inside(law, planned, steered, world.disturbance.position)
    if explained:
        history.suspected = False
    elif not _is_borne_out(world, law, history, team.applied[follower], seen, expected):
        terms.standing = DOUBTED
        history.missed, history.doubts = history.missed + 1, history.doubts + 1
        return True

    if not explained or terms.standing != HELD:
        grown = -math.expm1(-holding.tube.rate * (step * world.dt - terms.since))
        aligned = abs(wrap(seen.heading - planned.heading)) <= law.crab * grown
        back = aligned and _inside(law, planned, seen, -world.disturbance.position)
        terms.heading, terms.standing = seen.heading, HELD if back else LAPSED
    state[0], state[1], state[2], state[3] = levelled(world, law, step, measured)[:4]
    history.missed, history.doubts, history.snapped = 0, 0, state[2] - seen.z
    return bool(not explained or terms.standing != HELD)


@inline
def levelled(world: World, law: TrackingLaw, step: int, state: Floats) -> Pose:
    """A measured state, at the leader's height if it is within the law's `snap` of that."""
    z = state[2]
    if law.snap:
        level = pose_at(world.path, step * world.dt).z
        z = level if abs(z - level) <= law.snap else z
    return make_pose(state[0], state[1], z, state[3])


@kernel
def _is_borne_out(
    world: World, law: TrackingLaw, history: Record, action: Floats, seen: Pose, expected: Pose
) -> bool:
    """Whether an unexplained state agrees with an unexplained one a step before. Notes it too.

    It does if it follows from that one, as after a shove, or has moved on alike, as in a storm.
    """
    suspected, before = history.suspected != 0, history.innovation
    if suspected:
        expected = flown(read_pose(history.suspect), to_control(world.vehicle, action), world.dt)
    x, y, z, heading = innovation = _error(seen, expected)
    change = x - before[0], y - before[1], z - before[2], wrap(heading - before[3])
    storm = _surprise(world, law, (before[0], before[1], before[2], before[3]), 1)
    follows = suspected and _surprise(world, law, innovation, 1) <= 1
    goes_on = suspected and _surprise(world, law, change, 1) <= 1 + storm / 2
    history.suspected = not follows
    for axis in range(4):
        history.suspect[axis], history.innovation[axis] = seen[axis], innovation[axis]
    return follows or goes_on or history.doubts >= _MOST_DOUBTS


@inline
def _error(seen: Pose, expected: Pose) -> Error:
    turned = wrap(seen.heading - expected.heading)
    return seen.x - expected.x, seen.y - expected.y, seen.z - expected.z, turned


@inline
def _surprise(world: World, law: TrackingLaw, error: Error, steps: int) -> float:
    """An error, as a multiple of what the bounds allow between measurements `steps` apart."""
    (x, y, z, heading), bounds, seconds = error, world.disturbance, steps * world.dt
    noise = 2 * bounds.position + ROUNDING * world.vehicle.speed_max * seconds
    return max(
        math.sqrt(x * x + y * y) / (law.drift * seconds + noise),
        abs(z) / (law.lift * seconds + noise),
        abs(heading) / (2 * (bounds.heading + ROUNDING)),
    )


@inline
def _inside(law: TrackingLaw, planned: Pose, pose: Pose, slack: float) -> bool:
    x, y, z = between(planned, pose, law.nose)
    return math.sqrt(x * x + y * y) <= law.nose_error + slack and abs(z) <= law.height_error + slack
