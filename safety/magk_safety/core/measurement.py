"""Taking in measured states, and watching whether the bounds on wind and noise still hold.

A measured state is a *fix*. Its *surprise* is its distance from the state that was expected, as a
multiple of what the bounds allow. For those above 1:

- If a wind of 2.5 times the bounds explains it, the first is set aside. If the next bears it out,
  both are believed to be wind.
- If it has jumped further, all are set aside for a short run. Then one is believed if the vehicle
  could have flown to it in that time.
- One that comes after a gap may be a little false. It is steered by, but no commitment is made from
  it for a short run.
"""

import math

from magk_env.geometry.motion import Pose, make_pose, pose_at, read_pose, wrap
from magk_env.geometry.track import motion_at
from magk_env.geometry.vehicle import turn_limit
from magk_env.jit import Floats, Record, inline, kernel
from magk_env.sim.world import World
from magk_env.tracking.tube import ROUNDING, TrackingLaw
from magk_safety.core.commitments import BLIND, DOUBTED, HELD, LAPSED, WARY, committed
from magk_safety.core.holding import Holding
from magk_safety.core.team import FilterState
from magk_safety.core.tracking_law import between

Error = tuple[float, float, float, float]  # in x, y, z and heading

_GUST = 1.5  # the surprise that a real wind may add in one step; any more is a jump
_FEWEST_STEPS, _SHORT_RUN = 10, 0.5  # and turn radii / top speed


@inline
def short_run(world: World) -> int:
    """The steps for which false fixes are ridden out."""
    return max(round(_SHORT_RUN / turn_limit(world.vehicle) / world.dt), _FEWEST_STEPS)


@inline
def take_in(
    world: World, holding: Holding, team: FilterState, follower: int, step: int, measured: Floats
) -> bool:
    """Replace a follower's expected state with the one measured. Returns whether it has lapsed.

    Its guarantee lapses on a fix that wind and noise within their bounds cannot explain. Unless a
    stronger wind can, that fix is set aside, exactly as a NaN is. The guarantee holds again once
    the follower is surely inside its tube, or commits from a fix.
    """
    terms, history, law = team.board.terms[follower], team.histories[follower], holding.feedback
    if not _is_fix(measured):
        terms.standing, history.missed = BLIND, history.missed + 1
        return True

    state, seen = team.states[follower], read_pose(measured)
    planned = motion_at(committed(world, team.board, follower), step * world.dt).pose
    error = _error(
        seen, Pose(state[0], state[1], state[2] - history.snapped, terms.heading, 0.0, 0.0)
    )
    explained = _surprise(world, law, error, 1 + history.missed) <= 1
    if terms.standing == HELD:
        steered = make_pose(seen.x, seen.y, seen.z, terms.heading)
        explained &= _inside(law, planned, steered, world.disturbance.position)

    if not explained or terms.standing != HELD:
        if not _is_believed(world, law, history, step, error, explained):
            terms.standing = DOUBTED
            history.missed, history.doubts = history.missed + 1, history.doubts + 1
            return True
        grown = -math.expm1(-holding.tube.rate * (step * world.dt - terms.since))
        aligned = abs(wrap(seen.heading - planned.heading)) <= law.crab * grown
        back = aligned and _inside(law, planned, seen, -world.disturbance.position)
        terms.heading, terms.standing = seen.heading, HELD if back else LAPSED
        terms.standing = WARY if step < history.trusted_from else terms.standing
    state[0], state[1], state[2], state[3] = levelled(world, law, step, measured)[:4]
    history.missed, history.believed, history.snapped = 0, history.believed + 1, state[2] - seen.z
    if explained:
        history.doubts = history.stormy = 0
    return bool(not explained or terms.standing != HELD)


@kernel
def bears_out(
    world: World, law: TrackingLaw, steps: int, expected: Floats, measured: Floats
) -> bool:
    """Whether the bounds explain a fix, so many steps after the last that was believed."""
    error = _error(read_pose(measured), read_pose(expected))
    return _is_fix(measured) and _is_fix(expected) and _surprise(world, law, error, steps) <= 1


@inline
def levelled(world: World, law: TrackingLaw, step: int, state: Floats) -> Pose:
    """A measured state, at the leader's height if it is within the law's `snap` of that."""
    z = state[2]
    if law.snap:
        level = pose_at(world.path, step * world.dt).z
        z = level if abs(z - level) <= law.snap else z
    return make_pose(state[0], state[1], z, state[3])


@kernel
def _is_believed(
    world: World, law: TrackingLaw, history: Record, step: int, error: Error, explained: bool
) -> bool:
    """Whether to steer by a fix that shows a lapse, or comes during one. Notes it too."""
    steps, gust, before = 1 + history.missed, history.gust, history.error
    # What the bounds allow grows while fixes are missed, so in time it would cover any offset.
    repeats = min(history.missed, history.doubts) > 0 and _surprise(
        world, law, _less(error, before, 1), 1
    ) <= 1 < _surprise(world, law, error, 1)
    beyond = _surprise(world, law, _less(error, gust, steps * history.stormy), steps)
    is_sudden = not explained and beyond > 1 + _GUST / steps
    history.jumped = is_sudden or (repeats and history.jumped != 0)
    before[0], before[1], before[2], before[3] = error
    if history.jumped:
        # A start that no later fix has borne out may be the false one.
        is_possible = history.believed < 2 or _is_within_reach(world, error, steps)
        if not (history.doubts >= short_run(world) and is_possible):
            return False
        history.trusted_from = step

    is_alone = not (explained or history.stormy or history.jumped)
    gust[0], gust[1], gust[2] = error[0] / steps, error[1] / steps, error[2] / steps
    history.stormy = not explained
    # After a gap, a fix that is a little false can hardly be told from a true one.
    is_unsure = history.missed > 1 or (history.missed > 0 and (repeats or not explained))
    if is_unsure and not (is_alone or history.jumped) and step >= history.trusted_from:
        history.trusted_from = step + short_run(world)
    return not is_alone


@inline
def _less(error: Error, other: Floats, times: int) -> Error:
    x, y, z, heading = error
    return (
        x - times * other[0],
        y - times * other[1],
        z - times * other[2],
        heading - times * other[3],
    )


@inline
def _is_fix(measured: Floats) -> bool:
    return bool(abs(measured[0]) + abs(measured[1]) + abs(measured[2]) + abs(measured[3]) < 1e10)


@inline
def _is_within_reach(world: World, error: Error, steps: int) -> bool:
    """Whether the vehicle's own top speed and turn rate could cover an error in so many steps."""
    (x, y, z, heading), seconds = error, steps * world.dt
    is_near = math.sqrt(x * x + y * y + z * z) <= world.vehicle.speed_max * seconds
    return is_near and abs(heading) <= turn_limit(world.vehicle) * seconds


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
