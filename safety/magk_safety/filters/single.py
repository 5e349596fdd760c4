"""Gatekeeper for one team, in any control loop."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

from numpy.typing import ArrayLike

from magk_env.errors import InputError
from magk_env.jit import Floats
from magk_env.mission import Mission, check_mission
from magk_safety.core.commitments import segments_needed
from magk_safety.filters.announcing import Answer, make_room, with_track
from magk_safety.filters.base import TeamFilter
from magk_safety.filters.step import COMMITMENT, NEAREST, new_decider
from magk_safety.lookahead.rollout import Lookahead, Nominal

Fallback: TypeAlias = Literal["commitment", "nearest"]


class SafetyFilter(TeamFilter):
    """Gatekeeper for one flight of a mission, within its scenario's bounds on wind and noise.

    Args:
        mission: The world and the step length.
        lookahead: What follows the given action in the nominal: nothing, the built-in "tracker",
            or a policy, which is asked for its `plan` or else copied and rolled out. If that
            fails, the tracker takes over, with a warning.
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
        lookahead: Lookahead = None,
        horizon: float | None = None,
        fallback: Fallback = "commitment",
        start: ArrayLike | None = None,
    ) -> None:
        check_mission(mission)
        rule, nominal = rule_for(fallback), Nominal(mission, lookahead, horizon)
        segments = segments_needed(mission, nominal.steps)
        decider = new_decider(rule, nominal.tracks, mission.followers, nominal.steps, segments)
        super().__init__(mission, nominal, decider, start)

    def decide(self, states: Floats, wanted: Floats) -> Floats:
        applied = super().decide(states, wanted)
        self.nominal.show(self._team.board)
        return applied

    def announce(self, track: Mapping[str, Any]) -> Answer:
        """Add traffic in flight, between two steps. `track` is a table of the key `traffic`.

        It is accepted if the leader is clear of it, and each follower holds or can find a
        commitment that is. Otherwise nothing changes, and the answer says who is in the way and
        when. The guarantee covers it from the end of the step that was last filtered, and any
        earlier part of it is left out.
        """
        return self._move_to(with_track(self._mission, track, self._step * self._mission.dt))

    def _move_to(self, mission: Mission) -> Answer:
        """Go on in the same mission among other traffic, if there is room."""
        answer, board = make_room(mission, self._backup, self._team, self._step, self._leaving)
        if answer:
            self._mission, self._team = mission, self._team._replace(board=board)
            self.nominal.move_to(mission)
        return answer

    def _prepare(self, wanted: Floats) -> None:
        if self.nominal.policy:
            self.nominal.complete(self._step, self._team.states, wanted, self._decider.plans)
            if self.nominal.tracks:  # the policy has just given way
                self._decider = self._decider._replace(tracks=True)


def rule_for(fallback: Fallback) -> int:
    if fallback not in ("commitment", "nearest"):
        raise InputError(f"fallback is 'commitment' or 'nearest', not {fallback!r}")
    return NEAREST if fallback == "nearest" else COMMITMENT
