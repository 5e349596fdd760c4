"""The filter's step, which every form runs: `begin_step`, and then `finish_step`.

It takes in the measurement, completes the nominal, decides, and moves the believed states on. It
comes in two halves so that Python can work between them, to roll out a policy or pass messages.
"""

import math
from typing import Literal, NamedTuple, TypeAlias

from magk_env.errors import InputError
from magk_env.geometry.contact import NEVER
from magk_env.geometry.motion import read_pose, wrap
from magk_env.geometry.vehicle import as_flown, is_finite
from magk_env.jit import Floats, inline, kernel
from magk_env.sim.world import World, is_flying, move_team
from magk_safety.core.algorithm import fly_commitment, move_nearer, same_control
from magk_safety.core.backup import Backup
from magk_safety.core.commitments import committed, sample_row
from magk_safety.core.holding import reckon
from magk_safety.core.measurement import take_in
from magk_safety.core.renewal import Workspace
from magk_safety.core.team import FilterState
from magk_safety.core.update import multi_agent_gatekeeper
from magk_safety.core.validation import AGREED, NO_JOIN, TOO_SUDDEN, VALID, Airspace

# How a step decides: by Algorithm 1 with one of its two fallbacks, or not at all, because the
# commitments on the board were agreed in advance.
COMMITMENT, NEAREST, AS_AGREED = range(3)

Fallback: TypeAlias = Literal["commitment", "nearest"]

_MISMATCH = 1e-7  # of a step's length, and radians: rounding in the caller's own arithmetic


class Decider(NamedTuple):
    rule: int
    work: Workspace


def rule_for(fallback: Fallback) -> int:
    if fallback not in ("commitment", "nearest"):
        raise InputError(f"fallback is 'commitment' or 'nearest', not {fallback!r}")
    return NEAREST if fallback == "nearest" else COMMITMENT


@kernel
def begin_step(world: World, backup: Backup, team: FilterState, step: int, measured: Floats) -> int:
    """Take in the measured states, and note whose guarantee has lapsed. Returns -1.

    Or it changes nothing, and returns a follower whose state cannot be taken in: one that is not
    in the air, or with no wind or noise, one that is not where it is expected.
    """
    states = team.states
    if max(world.disturbance) == 0:
        return first_strayed(world, measured, states)
    for follower in range(len(states)):
        if is_flying(measured[follower]) and not is_flying(states[follower]):
            return follower
    for follower, state in enumerate(states):
        team.verdicts[follower].lapsed = is_flying(state) and take_in(
            world, backup.holding, team, follower, step, measured[follower]
        )
    return -1


@kernel
def finish_step(
    world: World, backup: Backup, team: FilterState, step: int, wanted: Floats, decider: Decider
) -> None:
    """Fill in the team's actions and verdicts, given those `wanted`, and move its states on."""
    rule, work = decider
    if rule == AS_AGREED:
        _fly_as_agreed(world, backup, team, step, wanted)
    else:
        for follower, plan in enumerate(work.plans):
            plan[0, 0], plan[0, 1], plan[0, 2] = (
                wanted[follower, 0],
                wanted[follower, 1],
                wanted[follower, 2],
            )
        multi_agent_gatekeeper(world, backup, team, step, work)
        for follower in range(len(wanted)):
            airspace = Airspace(world, backup, team.board, follower, step * world.dt)
            _choose_action(airspace, team, step, wanted[follower], decider)
    for follower, action in enumerate(team.applied):
        reckon(world, backup.holding, team.board.terms[follower], action)
    move_team(world, step, team.states, team.applied, work.scratch)


@inline
def _choose_action(
    airspace: Airspace, team: FilterState, step: int, wanted: Floats, decider: Decider
) -> None:
    """A rejected action gives way to the commitment's, or to a valid one between the two."""
    (world, backup, board, follower, now), (rule, work) = airspace, decider
    action, nominal, verdict = (
        team.applied[follower],
        work.plans[follower, 0],
        team.verdicts[follower],
    )
    if not is_flying(team.states[follower]):
        action[0] = action[1] = action[2] = 0.0
        return
    if verdict.cause != VALID:
        fly_commitment(world, backup.holding, team, follower, step)
    if VALID < verdict.cause <= NO_JOIN:  # the action was judged, and rejected
        if rule == NEAREST and not same_control(world, action, nominal):
            pose, trial = read_pose(team.states[follower]), team.applied[follower : follower + 1]
            move_nearer(airspace, step, pose, nominal, trial, work.scratch)
            sample_row(world, board, follower, committed(world, board, follower), now, NEVER)
        if same_control(world, action, nominal):
            verdict.cause = VALID
    if verdict.cause == VALID:
        for axis in range(3):
            action[axis] = as_flown(nominal[axis])
        if nominal[2] != wanted[2]:
            verdict.cause = TOO_SUDDEN


@inline
def _fly_as_agreed(
    world: World, backup: Backup, team: FilterState, step: int, wanted: Floats
) -> None:
    """`team.applied` holds the nominal actions that were agreed, or NaN to fly the commitment."""
    for follower, action in enumerate(team.applied):
        if not is_flying(team.states[follower]):
            action[:], team.verdicts[follower].cause = 0.0, VALID
            continue
        if not is_finite(action):
            fly_commitment(world, backup.holding, team, follower, step)
        passed = is_finite(wanted[follower]) and same_control(world, action, wanted[follower])
        team.verdicts[follower].cause = VALID if passed else AGREED


@kernel
def first_strayed(world: World, states: Floats, expected: Floats) -> int:
    """A follower that is not where it is expected, or -1."""
    for follower in range(len(states)):
        one, other = states[follower], expected[follower]
        x, y, z = one[0] - other[0], one[1] - other[1], one[2] - other[2]
        steps = math.sqrt(x * x + y * y + z * z) / (world.vehicle.speed_max * world.dt)
        off = steps + abs(wrap(one[3] - other[3]))
        if (is_flying(one) or is_flying(other)) and not off <= _MISMATCH:
            return follower
    return -1
