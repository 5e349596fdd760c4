"""The filter's step, which every form runs: `begin_step`, and then `finish_step`.

It takes in the measurement, completes the nominal, decides, and moves the believed states on. It
comes in two halves so that Python can work between them, to roll out a policy or pass messages.
"""

import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from magk_env.errors import InputError
from magk_env.geometry.motion import SEGMENT, wrap
from magk_env.geometry.vehicle import is_finite
from magk_env.jit import Floats, Records, inline, kernel
from magk_env.sim.world import World, is_flying, move_team
from magk_safety.core.algorithm import fly_commitment, multi_agent_gatekeeper, same_control
from magk_safety.core.backup import Backup
from magk_safety.core.holding import reckon
from magk_safety.core.measurement import take_in
from magk_safety.core.nominal import switch_grid
from magk_safety.core.team import FilterState
from magk_safety.core.validation import AGREED, VALID
from magk_safety.lookahead.tracker import track

# How a step decides: by Algorithm 1 with one of its two fallbacks, or not at all, because the
# commitments on the board were agreed in advance.
COMMITMENT, NEAREST, AS_AGREED = range(3)

Fallback: TypeAlias = Literal["commitment", "nearest"]

_MISMATCH = 1e-7  # of a step's length, and radians: rounding in the caller's own arithmetic


class Decider(NamedTuple):
    """How to decide, and the arrays to do it in. Each thread needs its own."""

    rule: int
    tracks: bool  # whether the built-in tracker completes the plans; else they are given
    plans: Floats  # (followers, steps, 3): the nominal actions from this step on
    scratch: Records


def rule_for(fallback: Fallback) -> int:
    if fallback not in ("commitment", "nearest"):
        raise InputError(f"fallback is 'commitment' or 'nearest', not {fallback!r}")
    return NEAREST if fallback == "nearest" else COMMITMENT


def new_decider(rule: int, tracks: bool, followers: int, steps: int, segments: int) -> Decider:
    """For nominals of so many `steps`, and candidates of so many `segments`."""
    scratch = np.empty(max(segments, followers), SEGMENT)
    return Decider(rule, tracks, np.zeros((followers, steps, 3)), scratch)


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
    rule, tracks, plans, scratch = decider
    if rule == AS_AGREED:
        _fly_as_agreed(world, backup, team, step, wanted)
    else:
        for follower in range(len(plans)):
            for axis in range(3):
                plans[follower, 0, axis] = wanted[follower, axis]
        if tracks:
            track(world, step, team.states, plans, 1, switch_grid(world))
        multi_agent_gatekeeper(world, backup, team, step, plans, rule == NEAREST, scratch)
    for follower, action in enumerate(team.applied):
        reckon(world, backup.holding, team.board.terms[follower], action)
    move_team(world, step, team.states, team.applied, scratch)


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
