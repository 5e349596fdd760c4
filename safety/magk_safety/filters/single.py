"""Gatekeeper for one team, in any control loop."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from magk_env.filters.announcements import Answer, with_track
from magk_env.jit import Floats
from magk_env.mission import Mission, Reports, check_mission
from magk_env.reports import HeldReports
from magk_env.sim.world import World
from magk_safety.core.commitments import Board, check_size
from magk_safety.core.renewal import GROUP
from magk_safety.filters.announcing import check_flown, in_the_way, make_room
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
        self._reports = HeldReports()
        self._is_shaken = False  # whether a commitment may rest on a report that proved false,
        self.shaken_until = -math.inf  # and the end of the last step that may have flown one
        self._flying: Board | None = None  # the commitments of the last step, if since replaced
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
        applied, self._flying = super().filter(states, actions), None
        if self._is_shaken:
            self.shaken_until = now = self._step * self._mission.dt
            self._lapses += sum(self.lapsed()) - sum(super().lapsed())
            exposed = in_the_way(self._world(), self._backup, self._team.board, now)
            self._is_shaken = bool(self._reports.astray or exposed)
        if (lookahead := self._nominal.lookahead) and lookahead.has_policy:
            lookahead.show(self._team.board)
        return applied

    def accepts(self, states: ArrayLike, actions: ArrayLike) -> list[bool]:
        """For each follower, whether `filter` would pass its action. Nothing changes."""
        twin = copy.copy(self)
        twin._team, twin._leaving = copy.deepcopy(self._team), set()
        if self._nominal.copied:  # its rollout moves on with each step
            twin._nominal = copy.deepcopy(self._nominal, {id(self._mission): self._mission})
        TeamFilter.filter(twin, states, actions)
        return [reason is None for reason in twin.reasons()]

    def report(self, track: int, time: float, place: ArrayLike, error: float = 0.0) -> None:
        """Say that `traffic[track]` was within `error` metres of `place` at `time`.

        Reports may be late, out of order or missing. One that is not finite, or is from when the
        track is absent, is passed over. One outside the track's bounds shows in `lapsed`.
        """
        self._reports.take(self._mission, self._step * self._mission.dt, track, time, place, error)
        self._is_shaken |= bool(self._reports.astray)

    @property
    def reports(self) -> Reports:
        """What it has been told of the traffic, for `Mission.snapshot`."""
        return Reports(self._mission, self._reports.fixes)

    def lapsed(self) -> list[bool]:
        """For each follower, whether the last states or reports showed that its guarantee lapsed.

        The others are then no longer sure to be clear of it. A wind, noise or stray that is only a
        little past its bound may not show.
        """
        if self._is_shaken or self.shaken_until == self._step * self._mission.dt:
            return [*map(bool, ~np.isnan(self._team.states[:, 0]))]
        return super().lapsed()

    @property
    def counts(self) -> dict[str, float]:
        """What a result should record of this flight."""
        return super().counts | (
            {"steps with the guarantee lapsed": self._lapses} if self._lapses else {}
        )

    def announce(self, track: Mapping[str, Any]) -> Answer:
        """Add traffic in flight, between two steps. `track` is a table of the key `traffic`.

        It is accepted if the leader is clear of it, and each follower holds or can find a
        commitment that is. Otherwise nothing changes, and the answer says who is in the way and
        when. The step that was last filtered may still be in flight and cannot give way, so it must
        be clear too. Any earlier part of the track is left out.
        """
        now, since = (max(self._step - back, 0) * self._mission.dt for back in (0, 1))
        mission, board = with_track(self._mission, track, since), self._flying or self._team.board
        answer = check_flown(mission, self._backup, board, since, now)
        return answer and self.take_traffic(mission)

    def release(self, follower: int) -> None:
        """Forget a follower that has left the airspace. From now on its state is NaN.

        Its last place stays taken for this instant, so a newcomer there must wait for a step.
        """
        self._flying = self._flying or copy.deepcopy(self._team.board)
        super().release(follower)

    def take_traffic(self, mission: Mission) -> Answer:
        """Go on in the same mission among other traffic, if there is room."""
        answer, board = make_room(
            mission,
            self._reports.seen_in(mission.world),
            self._backup,
            self._team,
            self._step,
            self._leaving,
        )
        if answer:
            self._flying = self._flying or self._team.board
            self._mission, self._team = mission, self._team._replace(board=board)
            if self._nominal.lookahead:
                self._nominal.lookahead.mission = mission
        return answer

    def _world(self) -> World:
        return self._reports.seen_in(self._mission.world_at(self._step))

    def _prepare(self, wanted: Floats) -> None:
        if (lookahead := self._nominal.lookahead) and lookahead.has_policy:
            plans, steps = self._decider.work.plans, self._nominal.steps
            plans[:, :steps] = lookahead.plans(self._step, self._team.states, wanted, steps)
            plans[:, steps] = np.nan
