"""Making room for a track that is announced in flight."""

import copy

import numpy as np

from magk_env.filters.announcements import Answer, leaders_answer
from magk_env.geometry.contact import NEVER
from magk_env.geometry.track import sample_track
from magk_env.jit import call, kernel
from magk_env.mission import Mission, agent_name
from magk_safety.core.backup import Backup
from magk_safety.core.commitments import NOBODY, Board, committed, track_on
from magk_safety.core.holding import keeps_reserve
from magk_safety.core.start import commit_from
from magk_safety.core.team import FilterState
from magk_safety.core.validation import VALID, Airspace, first_traffic


def make_room(
    mission: Mission, backup: Backup, team: FilterState, step: int, leaving: set[int]
) -> tuple[Answer, Board]:
    """A board on which all are clear of the mission's traffic, unless the answer is no.

    Those that are in the way give up their commitments together, and then search in turn.
    Those that are `leaving` are in the air for this last instant, and cannot give way.
    """
    world, board, now = mission.world, copy.deepcopy(team.board), step * mission.dt
    if not (answer := leaders_answer(mission, now)):
        return answer, board

    def airspace(follower: int) -> Airspace:
        return Airspace(world, backup, board, follower, float(board.terms["since"][follower]))

    for follower in sorted(leaving):
        if call(_meeting, None, airspace(follower), now, now) < NEVER:
            return Answer(agent_name(follower), now), board
    flying = np.flatnonzero(board.terms["owner"][:-1] != NOBODY).tolist()
    meetings = [(call(_meeting, None, airspace(each), now, NEVER), each) for each in flying]
    in_the_way = sorted((time, each) for time, each in meetings if time < NEVER)
    board.terms["owner"][[each for _, each in in_the_way]] = NOBODY
    for time, follower in in_the_way:
        # In wind its state is not known until it is next measured. So it leaves from that of its
        # commitment, and goes on in the same tube.
        state, held = team.states[follower], team.board.terms[follower]
        if keeps_reserve(backup.holding):
            state = np.array(sample_track(track_on(world, team.board, follower), now)[:4])
        if commit_from(airspace(follower), step, state).verdict.cause != VALID:
            return Answer(agent_name(follower), time), board
        board.terms[["heading", "standing"]][follower] = held["heading"], held["standing"]
    return Answer(), board


@kernel
def _meeting(airspace: Airspace, now: float, end: float) -> float:
    return first_traffic(
        airspace, committed(airspace.world, airspace.board, airspace.follower), now, end
    )[0]
