"""Algorithms 1 and 2 of the paper. Algorithm 3 is in `validation`."""

from magk_env.geometry.contact import NEVER
from magk_env.geometry.motion import Control, Pose, advance, locate, read_pose
from magk_env.geometry.vehicle import as_flown, to_control
from magk_env.jit import Floats, Record, Records, inline, kernel
from magk_env.sim.world import World, is_flying
from magk_safety.core.backup import Backup
from magk_safety.core.commitments import BLIND, HELD, LAPSED, commit, committed, sample_row
from magk_safety.core.holding import Holding, follow, keeps_reserve, steering_pose
from magk_safety.core.joins import DIRECT, LOOPING, Breadth, Stem, hold, plan_join_to_backup
from magk_safety.core.nominal import propagate_nominal, switch_grid
from magk_safety.core.speeds import limit_speeds
from magk_safety.core.team import FilterState
from magk_safety.core.validation import (
    NO_JOIN,
    NO_STATE,
    NOT_FINITE,
    OUTLIER,
    TOO_SUDDEN,
    VALID,
    Airspace,
    Verdict,
    first_conflict,
)

BISECTIONS = 5  # so the nearest action is found to a sixteenth of the way on each axis


@kernel
def multi_agent_gatekeeper(
    world: World,
    backup: Backup,
    team: FilterState,
    step: int,
    plans: Floats,
    nearest: bool,
    scratch: Records,
) -> None:
    """Algorithm 1, for each follower in turn, each against the others' newest commitments.

    `plans` (followers, steps, 3) are the nominal actions from this step on. A rejected action
    gives way to the commitment's or, with `nearest`, to a valid one between the two.
    """
    board, states, _, applied, verdicts = team
    for follower in range(len(states)):
        pose, plan, action = read_pose(states[follower]), plans[follower], applied[follower]
        if not is_flying(states[follower]):
            verdicts[follower].cause = VALID
            action[0] = action[1] = action[2] = 0.0
            continue
        airspace = Airspace(world, backup, board, follower, step * world.dt)
        terms = board.terms[follower]
        asked = plan[0, 2]  # before the limit on acceleration
        verdict = Verdict(NO_STATE if terms.standing == BLIND else OUTLIER, -1)
        if terms.standing <= LAPSED:
            likely = _likely_switch(world, terms, step, plan)
            verdict = construct_candidate(airspace, step, pose, plan, 1, likely, scratch)
        if verdict.cause == NOT_FINITE and terms.standing == LAPSED:
            _commit_join(airspace, Stem(scratch, 0, step * world.dt, pose), DIRECT)
        if verdict.cause != VALID:
            fly_commitment(world, backup.holding, team, follower, step)
        if VALID < verdict.cause <= NO_JOIN:  # the action was judged, and rejected
            if nearest and not same_control(world, action, plan[0]):
                move_nearer(
                    airspace, step, pose, plan[0], applied[follower : follower + 1], scratch
                )
            if same_control(world, action, plan[0]):
                verdict = Verdict(VALID, -1)
        sample_row(
            world, board, follower, committed(world, board, follower), step * world.dt, NEVER
        )
        if verdict.cause == VALID:
            for axis in range(3):
                action[axis] = as_flown(plan[0, axis])
            if plan[0, 2] != asked:
                verdict = Verdict(TOO_SUDDEN, -1)
        verdicts[follower].cause, verdicts[follower].culprit = verdict


@inline
def fly_commitment(
    world: World, holding: Holding, team: FilterState, follower: int, step: int
) -> None:
    """Apply the action that keeps a follower in its commitment's tube."""
    terms, track = team.board.terms[follower], committed(world, team.board, follower)
    pose = steering_pose(holding, terms, team.states[follower])
    follow(world, holding, track, step, pose, terms.standing == HELD, team.applied[follower])


@inline
def construct_candidate(
    airspace: Airspace,
    step: int,
    pose: Pose,
    plan: Floats,
    fewest: int,
    likely: int,
    scratch: Records,
) -> Verdict:
    """Algorithm 2: commit to the valid candidate with the latest switch, if there is one.

    Switches more than `likely` steps ahead are left until all others have failed. The verdict is
    VALID if the candidate flies at least the `fewest` actions, and else names what was in the way.
    The plan itself is first brought within the limit on acceleration.
    """
    dt, grid = airspace.world.dt, switch_grid(airspace.world)
    _limit(airspace, plan)
    planned, nominal = propagate_nominal(airspace, step, pose, plan, scratch)
    if planned < fewest:
        return Verdict(NOT_FINITE, -1)
    conflict, ahead = first_conflict(airspace, nominal, step * dt, (step + planned) * dt)
    # With a conflict in sight, leaving now by a direct join beats looping back later. But in wind
    # the nominal is only retraced, so the policy may well miss what it meets.
    may_loop = ahead.cause == VALID or keeps_reserve(airspace.backup.holding)
    verdict = Verdict(NO_JOIN, -1) if ahead.cause == VALID else ahead  # only a commitment is VALID
    for most, least in ((min(likely, planned), fewest - 1), (planned, likely)):
        if fewest <= least < most:  # joins were laid over it
            nominal = propagate_nominal(airspace, step, pose, plan, scratch)[1]
        for count in range(most, least, -1):
            time = (step + count) * dt
            if time > conflict or not (count in (fewest, planned) or (step + count) % grid == 0):
                continue
            stem = _cut(scratch, len(nominal), time, dt)
            found = _commit_join(
                airspace, stem, LOOPING if count == fewest and may_loop else DIRECT
            )
            if found.cause == VALID:
                return found
            nominal = scratch[: stem.used]
            if count == fewest and ahead.cause == VALID:
                verdict = found
    _commit_join(airspace, Stem(scratch, 0, step * dt, pose), DIRECT)
    return verdict


@inline
def _likely_switch(world: World, terms: Record, step: int, plan: Floats) -> int:
    """Steps ahead. Later switches than the one held have just failed, so they rest for a while."""
    if step % switch_grid(world) == 0:
        return len(plan)
    return max(round(terms.switch / world.dt) + 1 - step, 1)


@inline
def _cut(segments: Records, used: int, time: float, dt: float) -> Stem:
    """The first `used` segments, cut short at the end of a step."""
    used = locate(segments[:used], time - dt / 2) + 1
    last = segments[used - 1]
    last.end = time
    return Stem(segments, used, time, advance(last, time - last.start))


@kernel
def move_nearer(
    airspace: Airspace, step: int, pose: Pose, wanted: Floats, trial: Floats, scratch: Records
) -> bool:
    """Move the action `trial[0]` towards `wanted` by bisection, an axis at a time.

    To be valid, it must be held for all the steps of `trial`. Returns whether one was. If so, the
    follower is committed to it, and `trial` has it as it flies.
    """
    found = False
    for axis in (2, 1, 0):
        valid, invalid = trial[0, axis], as_flown(wanted[axis])
        tried = invalid
        for _ in range(BISECTIONS):
            if tried == valid:
                break
            _fill(airspace, trial, axis, tried)
            if _commit_whole(airspace, step, pose, trial, scratch):
                valid, found = tried, True
            else:
                invalid = tried
            tried = as_flown((valid + invalid) / 2)
        _fill(airspace, trial, axis, valid)
    return found


@inline
def _fill(airspace: Airspace, plan: Floats, axis: int, value: float) -> None:
    for action in plan:
        action[axis] = value
    _limit(airspace, plan)


@inline
def _limit(airspace: Airspace, plan: Floats) -> None:
    speed = airspace.board.terms[airspace.follower].speed
    limit_speeds(airspace.world.vehicle, airspace.backup.holding.speed_step, speed, plan)


@inline
def _commit_whole(
    airspace: Airspace, step: int, pose: Pose, plan: Floats, scratch: Records
) -> bool:
    dt = airspace.world.dt
    nominal, end = (
        propagate_nominal(airspace, step, pose, plan, scratch)[1],
        (step + len(plan)) * dt,
    )
    if first_conflict(airspace, nominal, step * dt, end)[1].cause != VALID:
        return False
    return _commit_join(airspace, _cut(scratch, len(nominal), end, dt), DIRECT).cause == VALID


@inline
def _commit_join(airspace: Airspace, stem: Stem, breadth: Breadth) -> Verdict:
    verdict, candidate = plan_join_to_backup(airspace, stem, breadth)
    if verdict.cause == VALID:
        commit(airspace.board, airspace.follower, airspace.follower, candidate, stem.time)
        terms = airspace.board.terms[airspace.follower]
        terms.since, terms.heading, terms.standing = airspace.since, candidate.own[0].heading, HELD
    return verdict


@kernel
def commit_manoeuvre(
    airspace: Airspace,
    step: int,
    state: Floats,
    control: Control,
    steps: int,
    breadth: Breadth,
    scratch: Records,
) -> tuple[int, int]:
    """Commit a follower to `steps` of `control` from `state`, and then a join."""
    here = Stem(scratch, 0, step * airspace.world.dt, read_pose(state))
    clear, stem = hold(airspace, here, control, steps)
    return (_commit_join(airspace, stem, breadth) if clear else Verdict(NO_JOIN, -1))[:]


@inline
def same_control(world: World, action: Floats, other: Floats) -> bool:
    return to_control(world.vehicle, action) == to_control(world.vehicle, other)
