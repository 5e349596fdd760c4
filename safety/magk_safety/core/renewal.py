"""One follower's turn: choosing how far to look ahead, and then Algorithm 2."""

import math
from typing import NamedTuple

import numpy as np

from magk_env.geometry.contact import NEVER
from magk_env.geometry.motion import SEGMENT, read_pose
from magk_env.jit import Floats, Integers, Records, inline, kernel
from magk_safety.core.algorithm import Switches, commit_backup, commit_whole, construct_candidate
from magk_safety.core.commitments import LAPSED, Board, committed, empty_board, sample_row
from magk_safety.core.joins import DIRECT, LOOPING
from magk_safety.core.nominal import planned_steps, switch_grid
from magk_safety.core.tracker import track_one
from magk_safety.core.validation import LAG, NO_JOIN, NOT_FINITE, VALID, Airspace, Verdict

GROUP = 8  # followers that commit together, at most


class Workspace(NamedTuple):
    """How to look ahead, and the arrays to work in. Each thread needs its own."""

    plans: Floats  # (followers, steps + 1, 3): the actions from this step on, until a NaN
    horizon: int  # the steps to which the tracker completes a shorter plan,
    always: bool  # at every step, or else only when the plan has no direct join after it
    scratch: Records
    kept: Board  # a group's commitments, while it tries for better ones
    group: Integers  # rows of a follower, and the cause and the culprit of its new verdict


def new_workspace(
    followers: int, steps: int, segments: int, horizon: int = 1, always: bool = False
) -> Workspace:
    """For plans of so many `steps`, and candidates of so many `segments`."""
    plans, size = np.full((followers, steps + 1, 3), np.nan), min(followers, GROUP)
    scratch, kept = np.empty(max(segments, followers), SEGMENT), empty_board(size, segments)
    return Workspace(plans, horizon, always, scratch, kept, np.empty((size, 3), int))


@kernel
def renew(airspace: Airspace, step: int, state: Floats, work: Workspace, afresh: bool) -> Verdict:
    """Commit a follower to as much of its plan as it can. The plan is left as it was given.

    Unless it searches `afresh`, it skips what the last such search found to fail.
    """
    world, _, board, follower, now = airspace
    pose, plan, terms = read_pose(state), work.plans[follower], board.terms[follower]
    given, held = planned_steps(plan), round(terms.switch / world.dt) - step
    verdict, is_short, terms.hindrances = Verdict(NO_JOIN, -1), 0 < given < work.horizon, 0
    if is_short and not work.always and (afresh or held < given):
        terms.may_loop &= not afresh
        breadth = LOOPING if terms.may_loop and given == 1 else DIRECT
        if commit_whole(airspace, step, pose, plan[:given], breadth, work.scratch):
            verdict = Verdict(VALID, -1)
    if verdict.cause != VALID:
        nominal = plan[: work.horizon if is_short else max(given, 1)]
        if is_short:
            track_one(world, follower, step, pose, nominal, given, switch_grid(world))
        likely = len(nominal) if afresh else max(held + 1, 1)
        switches = Switches(1, likely, len(plan) if is_short else max(work.horizon, 2))
        verdict = construct_candidate(airspace, step, pose, nominal, switches, work.scratch)
        plan[max(given, 1), 0] = math.nan
    # A rejection would only send it round a loop at once, unless others may yet free a lag for it.
    is_looped = terms.detour > DIRECT.detour and not terms.hindrances >> LAG & 1
    if VALID < verdict.cause <= NO_JOIN and is_looped and not terms.may_loop:
        terms.may_loop = 1
        if commit_whole(airspace, step, pose, plan[:1], LOOPING, work.scratch):
            verdict = Verdict(VALID, -1)
    if verdict.cause == NOT_FINITE and terms.standing == LAPSED:
        commit_backup(airspace, step, pose, work.scratch)
    sample_row(world, board, follower, committed(world, board, follower), now, NEVER)
    return verdict


@inline
def share_held(airspace: Airspace, work: Workspace, cause: int) -> float:
    """How much of its plan a follower's commitment flies, up to 1; or 0 if it was rejected."""
    world, _, board, follower, now = airspace
    if cause != VALID:
        return 0.0
    steps = (board.terms[follower].switch - now) / world.dt
    return float(min(steps / planned_steps(work.plans[follower]), 1.0))
