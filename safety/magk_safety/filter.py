"""Gatekeeper for any control loop."""

from typing import Literal, TypeAlias

from numpy.typing import ArrayLike

from magk_env.errors import InputError
from magk_env.jit import Floats, call, kernel
from magk_env.mission import Mission, check_mission
from magk_env.sim.world import World, move_team
from magk_safety.algorithm import Decision, multi_agent_gatekeeper
from magk_safety.backup import Backup
from magk_safety.commitments import Board
from magk_safety.lookahead import Lookahead, Nominal
from magk_safety.team import TeamFilter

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
            `filter` is first given others, it starts from those, or raises as below.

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
        nearest, nominal = seeks_nearest(fallback), Nominal(mission, lookahead, horizon)
        super().__init__(mission, nominal, nominal.steps, start)
        self._decision = Decision(
            self._plans, nearest, self._scratch, self._applied, self._verdicts
        )

    def _decide(self, wanted: Floats) -> None:
        world, step, states, board = self._mission.world, self._step, self._expected, self._board
        self.nominal.complete(step, states, wanted, self._plans)
        call(_filter_step, None, world, self._backup, board, step, states, self._decision)
        self.nominal.show(board)


def seeks_nearest(fallback: Fallback) -> bool:
    if fallback not in ("commitment", "nearest"):
        raise InputError(f"fallback is 'commitment' or 'nearest', not {fallback!r}")
    return fallback == "nearest"


@kernel
def _filter_step(
    world: World, backup: Backup, board: Board, step: int, states: Floats, decision: Decision
) -> None:
    multi_agent_gatekeeper(world, backup, board, step, states, decision)
    move_team(world, step, states, decision.applied, decision.scratch)
