"""Algorithms 1 and 2 of the paper. Algorithm 3 is in `validation`."""

import numpy as np

from magk_env.compiled import Floats, Records, inline, kernel
from magk_env.geometry.motion import Pose, advance, lay, read_pose
from magk_env.geometry.vehicle import as_flown, is_finite, to_control, turn_limit
from magk_env.sim.world import World
from magk_safety.backup import Backup
from magk_safety.commitments import Board, commit, committed, follow
from magk_safety.joins import DIRECT, EXHAUSTIVE, LOOPING, Stem, plan_join_to_backup
from magk_safety.validation import NOT_FINITE, VALID, Airspace, Verdict, first_conflict

VERDICT = np.dtype([("cause", int), ("culprit", int)])
SWITCH_GRID = 0.3  # turn radii / top speed between the switch times that are tried


@kernel
def multi_agent_gatekeeper(
    world: World,
    backup: Backup,
    board: Board,
    step: int,
    states: Floats,
    plans: Floats,
    scratch: Records,
    applied: Floats,
    verdicts: Records,
) -> None:
    """Algorithm 1, for each follower in turn, each against the others' newest commitments.

    `plans` (followers, steps, 3) are the nominal actions from this step on. Fills in the actions
    to fly now, and why each that differs from its nominal does.
    """
    for follower in range(len(states)):
        pose, plan, action = read_pose(states[follower]), plans[follower], applied[follower]
        airspace = Airspace(world, backup, board, follower)
        verdict = construct_candidate(airspace, step, pose, plan, scratch)
        if verdict.cause != VALID:
            follow(world, committed(world, board, follower), step, pose, action)
            if verdict.cause != NOT_FINITE and _same_control(world, action, plan[0]):
                verdict = Verdict(VALID, -1)
        if verdict.cause == VALID:
            for axis in range(3):
                action[axis] = as_flown(plan[0, axis])
        verdicts[follower].cause, verdicts[follower].culprit = verdict


@kernel
def construct_candidate(
    airspace: Airspace, step: int, pose: Pose, plan: Floats, scratch: Records
) -> Verdict:
    """Algorithm 2: commit to the valid candidate with the latest switch, if there is one.

    The verdict is VALID if that candidate flies the plan's first action. Otherwise it names
    what stood in the way.
    """
    world, dt = airspace.world, airspace.world.dt
    planned = _propagate_nominal(world, step, pose, plan, scratch)
    if planned == 0:
        return Verdict(NOT_FINITE, -1)
    conflict, ahead = first_conflict(airspace, scratch[:planned], step * dt, (step + planned) * dt)
    grid = max(round(SWITCH_GRID / turn_limit(world.vehicle) / dt), 1)
    verdict = ahead
    for count in range(planned, -1, -1):
        time = (step + count) * dt
        on_grid = count <= 1 or count == planned or (step + count) % grid == 0
        if time > conflict or not on_grid:
            continue
        stem = Stem(scratch, count, time, advance(scratch[count - 1], dt) if count else pose)
        # With a conflict in sight, leaving now by a direct join beats looping back later.
        breadth = LOOPING if count == 1 and ahead.cause == VALID else DIRECT
        found, candidate = plan_join_to_backup(airspace, stem, breadth)
        if found.cause == VALID:
            commit(airspace.board, airspace.follower, airspace.follower, candidate, time)
            return found if count else verdict
        if count == 1 and ahead.cause == VALID:
            verdict = found
    return verdict


@kernel
def first_commitment(airspace: Airspace, step: int, state: Floats, scratch: Records) -> Verdict:
    """Commit a follower that has no commitment yet to a join from where it is."""
    stem = Stem(scratch, 0, step * airspace.world.dt, read_pose(state))
    verdict, candidate = plan_join_to_backup(airspace, stem, EXHAUSTIVE)
    if verdict.cause == VALID:
        commit(airspace.board, airspace.follower, airspace.follower, candidate, stem.time)
    return verdict


@inline
def _propagate_nominal(world: World, step: int, pose: Pose, plan: Floats, segments: Records) -> int:
    """Lay a segment for each action, up to the first that is not finite. Returns their number."""
    for count in range(len(plan)):
        if not is_finite(plan[count]):
            return count
        control = to_control(world.vehicle, plan[count])
        pose = lay(segments[count], (step + count) * world.dt, world.dt, pose, control)
    return len(plan)


@inline
def _same_control(world: World, action: Floats, other: Floats) -> bool:
    return to_control(world.vehicle, action) == to_control(world.vehicle, other)
