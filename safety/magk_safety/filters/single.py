"""Gatekeeper for one team, in any control loop."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from magk_env.filters.announcements import Answer, with_track
from magk_env.jit import Floats
from magk_env.mission import Mission, check_mission
from magk_safety.core.commitments import check_size
from magk_safety.core.renewal import GROUP
from magk_safety.filters.announcing import make_room
from magk_safety.filters.base import TeamFilter
from magk_safety.filters.batch import BatchedGatekeeper
from magk_safety.filters.lookahead import LookaheadLike, Nominal
from magk_safety.filters.step import Decider, Fallback, rule_for


class SafetyFilter(TeamFilter):
    """Gatekeeper for one flight of a mission, within its scenario's bounds on wind and noise.

    Args:
        mission: The world and the step length.
        lookahead: What follows the given action in the nominal: nothing, the built-in "tracker",
            or a policy, which is asked for its `plan` or else copied and rolled out.
        horizon: Seconds of look-ahead; by default 3 turn radii / top speed.
        fallback: What replaces a rejected action: the "commitment"'s own, as in the paper, or the
            "nearest" to the rejected one that is found valid.
        start: The first states (followers, 4), to be checked now; by default the slots. If
            `filter` is first given others, it starts from those. But with wind or noise, states
            that differ from a `start` that was given are set aside as false.

    Raises:
        NoGuaranteeError: The leader's path is no safe backup, or a follower cannot reach it.
    """

    def __init__(
        self,
        mission: Mission,
        lookahead: LookaheadLike = None,
        horizon: float | None = None,
        fallback: Fallback = "commitment",
        start: ArrayLike | None = None,
    ) -> None:
        check_mission(mission)
        rule, nominal = rule_for(fallback), Nominal.of(mission, lookahead, horizon)
        check_size(mission.followers + GROUP, segments := nominal.segments(mission))
        decider = Decider(rule, nominal.workspace(mission.followers, segments))
        super().__init__(mission, nominal, decider, start)

    @classmethod
    def batched(
        cls,
        missions: Sequence[Mission],
        teams: int,
        lookahead: LookaheadLike = None,
        horizon: float | None = None,
        fallback: Fallback = "commitment",
    ) -> BatchedGatekeeper:
        """The same filter, compiled for the teams of a batch."""
        return BatchedGatekeeper(missions, teams, lookahead, horizon, fallback)

    def filter(self, states: ArrayLike, actions: ArrayLike) -> Floats:
        applied = super().filter(states, actions)
        if self._nominal.lookahead:
            self._nominal.lookahead.show(self._team.board)
        return applied

    def announce(self, track: Mapping[str, Any]) -> Answer:
        """Add traffic in flight, between two steps. `track` is a table of the key `traffic`.

        It is accepted if the leader is clear of it, and each follower holds or can find a
        commitment that is. Otherwise nothing changes, and the answer says who is in the way and
        when. The guarantee covers it from the end of the step that was last filtered, and any
        earlier part of it is left out.
        """
        return self.take_traffic(with_track(self._mission, track, self._step * self._mission.dt))

    def take_traffic(self, mission: Mission) -> Answer:
        """Go on in the same mission among other traffic, if there is room."""
        answer, board = make_room(mission, self._backup, self._team, self._step, self._leaving)
        if answer:
            self._mission, self._team = mission, self._team._replace(board=board)
            if self._nominal.lookahead:
                self._nominal.lookahead.mission = mission
        return answer

    def _prepare(self, wanted: Floats) -> None:
        if (lookahead := self._nominal.lookahead) and lookahead.has_policy:
            plans, steps = self._decider.work.plans, self._nominal.steps
            plans[:, :steps] = lookahead.plans(self._step, self._team.states, wanted, steps)
            plans[:, steps] = np.nan
