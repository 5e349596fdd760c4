"""Algorithm 2 of the paper, by which one follower commits. Algorithm 3 is in `validation`."""

from typing import NamedTuple

from magk_env.geometry.motion import Control, Pose, advance, locate, read_pose
from magk_env.geometry.vehicle import as_flown, to_control
from magk_env.jit import Floats, Records, inline, kernel
from magk_env.sim.world import World
from magk_safety.core.commitments import HELD, commit, committed
from magk_safety.core.holding import Holding, follow, keeps_reserve, steering_pose
from magk_safety.core.joins import (
    DIRECT,
    LOOPING,
    Breadth,
    Stem,
    hold,
    note_hindrance,
    plan_join_to_backup,
)
from magk_safety.core.nominal import propagate_nominal, switch_grid
from magk_safety.core.speeds import limit_speeds
from magk_safety.core.team import FilterState
from magk_safety.core.validation import (
    NO_JOIN,
    NOT_FINITE,
    VALID,
    Airspace,
    Verdict,
    first_conflict,
)

BISECTIONS = 5  # so the nearest action is found to a sixteenth of the way on each axis


class Switches(NamedTuple):
    """Which to try, in steps from now."""

    fewest: int
    likely: int  # later ones usually failed a step ago, so they wait until all others have failed
    far: int  # from here on a join may loop, since there is time to find a better one


@inline
def fly_commitment(
    world: World, holding: Holding, team: FilterState, follower: int, step: int
) -> None:
    """Apply the action that keeps a follower in its commitment's tube."""
    terms, track = team.board.terms[follower], committed(world, team.board, follower)
    pose = steering_pose(holding, terms, team.states[follower])
    follow(world, holding, track, step, pose, terms.standing == HELD, team.applied[follower])


@kernel
def construct_candidate(
    airspace: Airspace, step: int, pose: Pose, plan: Floats, switches: Switches, scratch: Records
) -> Verdict:
    """Algorithm 2: commit to the valid candidate with the latest switch, if there is one.

    The verdict is VALID if the candidate flies at least the fewest actions, and else names what
    was in the way. The plan itself is first brought within the limit on acceleration.
    """
    dt, grid, (fewest, likely, far) = airspace.world.dt, switch_grid(airspace.world), switches
    _limit(airspace, plan)
    planned, nominal = propagate_nominal(airspace, step, pose, plan, scratch)
    if planned < fewest:
        return Verdict(NOT_FINITE, -1)
    conflict, ahead = first_conflict(airspace, nominal, step * dt, (step + planned) * dt)
    note_hindrance(airspace, ahead)
    # With a conflict in sight, leaving now by a direct join beats looping back later. But in wind
    # the nominal is only retraced, so the policy may well miss what it meets.
    terms = airspace.board.terms[airspace.follower]
    terms.may_loop = ahead.cause == VALID or keeps_reserve(airspace.backup.holding)
    verdict = Verdict(NO_JOIN, -1) if ahead.cause == VALID else ahead  # only a commitment is VALID
    for most, least in ((min(likely, planned), fewest - 1), (planned, likely)):
        if fewest <= least < most:  # joins were laid over it
            nominal = propagate_nominal(airspace, step, pose, plan, scratch)[1]
        for count in range(most, least, -1):
            time = (step + count) * dt
            if time > conflict or not (count in (fewest, planned) or (step + count) % grid == 0):
                continue
            stem = _cut(scratch, len(nominal), time, dt, time)
            loops = terms.may_loop != 0 if count == fewest else count >= far
            found = _commit_join(airspace, stem, LOOPING if loops else DIRECT)
            if found.cause == VALID:
                return found
            nominal = scratch[: stem.used]
            if count == fewest and ahead.cause == VALID:
                verdict = found
    commit_backup(airspace, step, pose, scratch)
    return verdict


@inline
def commit_backup(airspace: Airspace, step: int, pose: Pose, scratch: Records) -> None:
    """Commit to a direct join that leaves at once, if there is one."""
    now = step * airspace.world.dt
    _commit_join(airspace, Stem(scratch, 0, now, pose, now), DIRECT)


@inline
def _cut(segments: Records, used: int, time: float, dt: float, checked: float) -> Stem:
    """The first `used` segments, cut short at the end of a step."""
    used = locate(segments[:used], time - dt / 2) + 1
    last = segments[used - 1]
    last.end = time
    return Stem(segments, used, time, advance(last, time - last.start), checked)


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
            if commit_whole(airspace, step, pose, trial, DIRECT, scratch).cause == VALID:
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


@kernel
def commit_whole(
    airspace: Airspace, step: int, pose: Pose, plan: Floats, breadth: Breadth, scratch: Records
) -> Verdict:
    """Commit to all of a plan, if it has a join after it."""
    dt = airspace.world.dt
    _limit(airspace, plan)
    nominal, end = (
        propagate_nominal(airspace, step, pose, plan, scratch)[1],
        (step + len(plan)) * dt,
    )
    return _commit_join(airspace, _cut(scratch, len(nominal), end, dt, step * dt), breadth)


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
    now = step * airspace.world.dt
    stem = hold(airspace, Stem(scratch, 0, now, read_pose(state), now), control, steps)
    return _commit_join(airspace, stem, breadth)[:]


@inline
def same_control(world: World, action: Floats, other: Floats) -> bool:
    return to_control(world.vehicle, action) == to_control(world.vehicle, other)
