"""A track that is announced in flight, and the answer to it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from magk_env.errors import InputError
from magk_env.files.traffic import MAX_TRACK_POINTS, MAX_TRACKS, SHORTEST_LEG, checked_traffic
from magk_env.geometry.contact import NEVER
from magk_env.leader.routing import leader_berth
from magk_env.mission import Mission
from magk_env.sim.world import World


@dataclass(frozen=True)
class Answer:
    """To an announcement. It is true if the track was accepted.

    Attributes:
        blocker: Otherwise who is in the way: "the leader", or such as "follower_1". It is "the
            filter" if that does not say.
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
        when = "" if self.time is None else f" at {self.time:.4g} s"
        return f"refused: {self.blocker} is in the way{when}"


def with_track(mission: Mission, table: Mapping[str, Any], since: float) -> Mission:
    """The mission with one more track, of which all that comes before `since` is left out."""
    if not isinstance(table, Mapping):
        raise InputError(f"a track is a table with the key 'points', not {table!r:.60}")
    plain = {
        key: each.tolist() if isinstance(each, np.ndarray) else each for key, each in table.items()
    }
    (track,), known = checked_traffic([plain], "the announcement"), len(mission.scenario.traffic)
    points = np.array(track.points)
    if points[-1, 0] < since + SHORTEST_LEG:
        raise InputError(f"the track ends at {points[-1, 0]:g} s, and it is already {since:g} s")
    if points[0, 0] < since:
        coming = int(points[:, 0].searchsorted(since, "right"))
        cut = max(min(since, points[coming, 0] - 2 * SHORTEST_LEG), points[coming - 1, 0])
        first = tuple(float(np.interp(cut, points[:, 0], axis)) for axis in points.T[1:])
        track = track.model_copy(update={"points": ((float(cut), *first), *track.points[coming:])})
    legs = np.count_nonzero(mission.world.traffic["rows"] == 1)
    if known >= MAX_TRACKS or known + legs + len(track.points) > MAX_TRACK_POINTS:
        raise InputError(
            f"with the announced track, the traffic is past the limit of {MAX_TRACKS:,} tracks "
            f"or {MAX_TRACK_POINTS:,} points"
        )
    return mission.with_tracks((track,))


def newest(mission: Mission) -> World:
    """Its world with only the track that was last announced."""
    return mission.world._replace(traffic=mission.scenario.legs(len(mission.scenario.traffic) - 1))


def leaders_answer(mission: Mission, now: float) -> Answer:
    """The leader gives way to nothing, so it must be clear of the newest track from `now` on."""
    berth = leader_berth(mission.scenario)
    time = mission.leader.first_meeting(newest(mission).traffic, berth, now)[0]
    return Answer("the leader", time) if time < NEVER else Answer()
