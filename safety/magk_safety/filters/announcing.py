"""Making room for a track that is announced in flight."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from magk_env.errors import InputError
from magk_env.files.traffic import SHORTEST_LEG, checked_traffic
from magk_env.geometry.contact import NEVER
from magk_env.geometry.track import sample_track
from magk_env.jit import call, kernel
from magk_env.leader.routing import leader_berth
from magk_env.mission import Mission, agent_name
from magk_safety.core.backup import Backup
from magk_safety.core.commitments import NOBODY, Board, committed, track_on
from magk_safety.core.holding import keeps_reserve
from magk_safety.core.start import commit_from
from magk_safety.core.team import Team
from magk_safety.core.validation import VALID, Airspace, first_traffic


@dataclass(frozen=True)
class Answer:
    """To an announcement. It is true if the track was accepted.

    Attributes:
        blocker: Otherwise who is in the way: "the leader", or such as "follower_1".
        time: The seconds from the start at which it would first come too near the track.
    """

    blocker: str | None = None
    time: float | None = None

    @property
    def accepted(self) -> bool:
        return self.blocker is None

    def __bool__(self) -> bool:
        return self.accepted

    def __str__(self) -> str:
        if self.accepted:
            return "accepted"
        return f"refused: {self.blocker} is in the way at {self.time:.4g} s"


def with_track(mission: Mission, table: Mapping[str, Any], since: float) -> Mission:
    """The mission with one more track, of which all that comes before `since` is left out."""
    if not isinstance(table, Mapping):
        raise InputError(f"a track is a table with the key 'points', not {table!r:.60}")
    plain = {
        key: each.tolist() if isinstance(each, np.ndarray) else each for key, each in table.items()
    }
    (track,), source = checked_traffic([plain], "the announcement"), "with the announced track"
    points = np.array(track.points)
    if points[-1, 0] < since + SHORTEST_LEG:
        raise InputError(f"the track ends at {points[-1, 0]:g} s, and it is already {since:g} s")
    if points[0, 0] < since:
        coming = int(points[:, 0].searchsorted(since, "right"))
        cut = max(min(since, points[coming, 0] - 2 * SHORTEST_LEG), points[coming - 1, 0])
        first = tuple(float(np.interp(cut, points[:, 0], axis)) for axis in points.T[1:])
        track = track.model_copy(update={"points": ((float(cut), *first), *track.points[coming:])})
    return mission.with_traffic(checked_traffic([*mission.scenario.traffic, track], source))


def make_room(
    mission: Mission, backup: Backup, team: Team, step: int, leaving: set[int]
) -> tuple[Answer, Board]:
    """A board on which all are clear of the mission's traffic, unless the answer is no.

    Those that are in the way give up their commitments together, and then search in turn.
    Those that are `leaving` are in the air for this last instant, and cannot give way.
    """
    world, board, now = mission.world, copy.deepcopy(team.board), step * mission.dt
    time = mission.leader.first_meeting(world.traffic, leader_berth(mission.scenario), now)[0]
    if time < NEVER:
        return Answer("the leader", time), board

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
