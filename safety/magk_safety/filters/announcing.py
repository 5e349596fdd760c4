"""Making room for a track that is announced in flight."""

import copy

import numpy as np

from magk_env.filters.announcements import Answer, leaders_answer, newest
from magk_env.geometry.contact import NEVER
from magk_env.geometry.track import sample_track
from magk_env.jit import call, kernel
from magk_env.mission import Mission, agent_name
from magk_env.sim.world import World
from magk_safety.core.backup import Backup
from magk_safety.core.commitments import NOBODY, Board, committed, track_on
from magk_safety.core.holding import keeps_reserve
from magk_safety.core.start import commit_from
from magk_safety.core.team import FilterState
from magk_safety.core.validation import VALID, Airspace, first_traffic


def in_the_way(world: World, backup: Backup, board: Board, now: float) -> dict[int, float]:
    """The followers whose commitments meet the world's traffic from `now` on, and when."""
    flying = np.flatnonzero(board.terms["owner"][:-1] != NOBODY).tolist()
    times = {each: _meets(world, backup, board, each, now, NEVER) for each in flying}
    return {each: time for each, time in times.items() if time < NEVER}


def check_flown(mission: Mission, backup: Backup, board: Board, since: float, now: float) -> Answer:
    """Whether the step between those times is clear of the newest track. None can give way."""
    if not (answer := leaders_answer(mission, since)):
        return answer
    world, owners = newest(mission), board.terms["owner"][:-1].tolist()
    for follower, owner in enumerate(owners):
        has_flown = owner != NOBODY and board.segments["start"][follower, 0] < now
        if has_flown and (time := _meets(world, backup, board, follower, since, now)) < NEVER:
            return Answer(agent_name(follower), time)
    return answer


def make_room(
    mission: Mission, world: World, backup: Backup, team: FilterState, step: int, leaving: set[int]
) -> tuple[Answer, Board]:
    """A board on which all are clear of the mission's newest track, unless the answer is no.

    Those that are in the way give up their commitments together, and then search in turn.
    Those that are `leaving` are in the air for this last instant, and cannot give way.
    """
    new, board, now = newest(mission), copy.deepcopy(team.board), step * mission.dt
    if not (answer := leaders_answer(mission, now)):
        return answer, board
    for follower in sorted(leaving):
        if _meets(new, backup, board, follower, now, now) < NEVER:
            return Answer(agent_name(follower), now), board
    meetings = in_the_way(new, backup, board, now)
    board.terms["owner"][[*meetings]] = NOBODY
    for time, follower in sorted((time, each) for each, time in meetings.items()):
        # In wind its state is not known until it is next measured. So it leaves from that of its
        # commitment, and goes on in the same tube.
        state, held = team.states[follower], team.board.terms[follower]
        if keeps_reserve(backup.holding):
            state = np.array(sample_track(track_on(world, team.board, follower), now)[:4])
        airspace = _airspace(world, backup, board, follower)
        if commit_from(airspace, step, state).verdict.cause != VALID:
            return Answer(agent_name(follower), time), board
        board.terms[["heading", "standing"]][follower] = held["heading"], held["standing"]
    return Answer(), board


def _airspace(world: World, backup: Backup, board: Board, follower: int) -> Airspace:
    return Airspace(world, backup, board, follower, float(board.terms["since"][follower]))


def _meets(
    world: World, backup: Backup, board: Board, follower: int, start: float, end: float
) -> float:
    return call(_meeting, None, _airspace(world, backup, board, follower), start, end)


@kernel
def _meeting(airspace: Airspace, now: float, end: float) -> float:
    return first_traffic(
        airspace, committed(airspace.world, airspace.board, airspace.follower), now, end
    )[0]
