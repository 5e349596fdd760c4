"""One follower's turn: choosing how far to look ahead, and then Algorithm 2."""

import math
from typing import NamedTuple

import numpy as np

from magk_env.geometry.contact import NEVER
from magk_env.geometry.motion import SEGMENT, Pose, distance, pose_at, read_pose
from magk_env.jit import Floats, Integers, Records, inline, kernel
from magk_env.sim.world import slot_of
from magk_safety.core.algorithm import Switches, commit_backup, commit_whole, construct_candidate
from magk_safety.core.commitments import LAPSED, Board, committed, empty_board, sample_row
from magk_safety.core.joins import DIRECT, LOOPING
from magk_safety.core.nominal import planned_steps, switch_grid
from magk_safety.core.tracker import track_one
from magk_safety.core.validation import AIRCRAFT, LAG, NO_JOIN, NOT_FINITE, VALID, Airspace, Verdict

GROUP = 8  # followers that commit together, at most
BY_FOLLOWERS = 1 << AIRCRAFT | 1 << LAG  # of a commitment's `hindrances`
_LOOPING_REST = 4  # switch times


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
    verdict, terms.hindrances, looks = Verdict(NO_JOIN, -1), 0, True
    if 0 < given < work.horizon and not work.always:
        is_lost = given == 1 and _is_lost(airspace, pose, work.horizon)
        terms.may_loop = is_lost or (terms.may_loop != 0 and not afresh)
        if afresh or held < given or is_lost:
            breadth = LOOPING if terms.may_loop and given == 1 else DIRECT
            verdict = commit_whole(airspace, step, pose, plan[:given], breadth, work.scratch)
            looks = not is_lost and (afresh or given > 1 or step >= terms.rests_until)
    if verdict.cause != VALID and looks:
        verdict = _look_ahead(airspace, step, pose, work, afresh)
    elif verdict.cause != VALID:
        commit_backup(airspace, step, pose, work.scratch)
    # A rejection would only send it round a loop at once, unless others may yet free a lag for it.
    is_looped = terms.detour > DIRECT.detour and not terms.hindrances >> LAG & 1
    if VALID < verdict.cause <= NO_JOIN and is_looped and not terms.may_loop:
        terms.may_loop = 1
        if commit_whole(airspace, step, pose, plan[:1], LOOPING, work.scratch).cause == VALID:
            verdict = Verdict(VALID, -1)
    if verdict.cause == NOT_FINITE and terms.standing == LAPSED:
        commit_backup(airspace, step, pose, work.scratch)
    sample_row(world, board, follower, committed(world, board, follower), now, NEVER)
    return verdict


@inline
def _is_lost(airspace: Airspace, pose: Pose, horizon: int) -> bool:
    """Whether its slot is beyond the horizon. The tracker is then no forecast of its policy."""
    world, _, _, follower, now = airspace
    slot = slot_of(pose_at(world.path, now), world.offsets[follower])
    return distance(pose, slot) > horizon * world.dt * world.vehicle.speed_max


@inline
def _look_ahead(
    airspace: Airspace, step: int, pose: Pose, work: Workspace, afresh: bool
) -> Verdict:
    """Algorithm 2 on the plan, which the tracker completes if it is short."""
    world, _, board, follower, _ = airspace
    plan, terms, grid = work.plans[follower], board.terms[follower], switch_grid(world)
    given, held = planned_steps(plan), round(terms.switch / world.dt) - step
    is_short = 0 < given < work.horizon
    nominal = plan[: work.horizon if is_short else max(given, 1)]
    if is_short:
        track_one(world, follower, step, pose, nominal, given, grid)
    likely = len(nominal) if afresh else max(held + 1, 1)
    switches = Switches(1, likely, len(plan) if is_short else max(work.horizon, 2))
    verdict = construct_candidate(airspace, step, pose, nominal, switches, work.scratch)
    plan[max(given, 1), 0] = math.nan
    # What only obstacles hid will not show by the next step, or soon to one that needs a loop.
    was_futile = is_short and terms.switch < (step + 1.5) * world.dt
    is_looping = terms.may_loop != 0 and terms.detour > DIRECT.detour
    rest = (step // grid + (_LOOPING_REST if is_looping else 1)) * grid
    terms.rests_until = rest * (was_futile and not terms.hindrances & BY_FOLLOWERS)
    return verdict


@inline
def share_held(airspace: Airspace, work: Workspace, cause: int) -> float:
    """How much of its plan a follower's commitment flies, up to 1; or 0 if it was rejected."""
    world, _, board, follower, now = airspace
    if cause != VALID:
        return 0.0
    steps = (board.terms[follower].switch - now) / world.dt
    return float(min(steps / planned_steps(work.plans[follower]), 1.0))
