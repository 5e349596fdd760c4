"""Gatekeeper for any control loop."""

import math
from dataclasses import dataclass, field
from numbers import Real
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from magk_env.compiled import Floats, Records, kernel
from magk_env.errors import InputError
from magk_env.geometry.motion import SEGMENT, distance, read_pose, states_at, wrap
from magk_env.geometry.vehicle import turn_limit
from magk_env.mission import Mission, agent_name
from magk_env.policy import Policy, PolicyLike, as_policy
from magk_env.sim.world import World, move_team
from magk_safety.algorithm import VERDICT, multi_agent_gatekeeper
from magk_safety.backup import Backup, NoGuaranteeError, backup_set
from magk_safety.commitments import Board
from magk_safety.lookahead import look_ahead
from magk_safety.start import opening_board
from magk_safety.tracker import track
from magk_safety.validation import VALID, Verdict, explain

Lookahead: TypeAlias = PolicyLike | Literal["tracker"] | None
Fallback: TypeAlias = Literal["commitment", "nearest"]

HORIZON = 3.0  # turn radii / top speed: 30 s in the paper's world
MAX_HORIZON_STEPS = 20_000
_MISMATCH = 1e-7  # of a step's length, and radians: rounding, which the drift bound allows for


@dataclass(frozen=True)
class Commitment:
    """What a follower flies if no later candidate is valid. Times are seconds from the start.

    Attributes:
        switch_time: Until then, the nominal.
        merge_time: Until then, the join. After it, the leader's path.
        lag: Seconds behind the leader, once on its path.
        margin: The follower stays within this many metres of `states`.
    """

    switch_time: float
    merge_time: float
    lag: float
    margin: float
    _own: Records = field(repr=False, compare=False)
    _path: Records = field(repr=False, compare=False)

    def states(self, times: ArrayLike) -> Floats:
        """Rows of (x, y, z, heading) at `times`, from when the commitment was made onwards."""
        times = np.ravel(np.asarray(times, float))
        before, after = states_at(self._own, times), states_at(self._path, times - self.lag)
        return np.where(times[:, None] < self.merge_time, before, after)


class SafetyFilter:
    """Gatekeeper for one flight of a mission, which starts with the followers in their slots.

    Args:
        mission: The world and the step length.
        lookahead: What follows the given action in the nominal: nothing, the built-in "tracker",
            or a policy, which is asked for its `plan` or else copied and rolled out.
        horizon: Seconds of look-ahead; by default 3 turn radii / top speed.
        fallback: What replaces a rejected action: the "commitment"'s own, as in the paper, or the
            "nearest" to the rejected one that is found valid.

    Raises:
        NoGuaranteeError: The leader's path is no safe backup, or a follower cannot reach it.
    """

    def __init__(
        self,
        mission: Mission,
        lookahead: Lookahead = None,
        horizon: float | None = None,
        fallback: Fallback = "commitment",
    ) -> None:
        self._nearest = seeks_nearest(fallback)
        self._mission, self._backup = mission, backup_set(mission)
        self._lookahead = checked_lookahead(lookahead, horizon)
        steps = 1 if lookahead is None else horizon_steps(mission, horizon)
        self._board = opening_board(mission, steps)
        self._step, self._expected = 0, mission.slots()
        self._plans = np.zeros((mission.followers, steps, 3))
        self._verdicts = np.zeros(mission.followers, VERDICT)
        self._scratch = np.zeros(max(self._board.segments.shape), SEGMENT)

    def filter(self, states: ArrayLike, actions: ArrayLike) -> Floats:
        """The actions to fly for the coming step. Call it once a step, and fly what it returns.

        `states` are (followers, 4) and `actions` (followers, 3). The states must be those that
        `Mission.advance` gives for the actions last returned: the guarantee is for that model.
        """
        mission, plans, step = self._mission, self._plans, self._step
        states = mission.team_array(states, 4, "states")
        plans[:, 0] = mission.team_array(actions, 3, "actions")
        if isinstance(self._lookahead, str):
            track(mission.world, step, states, plans, 1, self._scratch)
        elif self._lookahead is not None and plans.shape[1] > 1:
            look_ahead(self._lookahead, mission, step, states, plans)
        if hasattr(self._lookahead, "heed"):
            self._lookahead.heed(self._board)
        applied = np.empty((len(states), 3))
        strayed = _filter_step(
            mission.world,
            self._backup,
            self._board,
            step,
            states,
            plans,
            self._nearest,
            self._scratch,
            applied,
            self._verdicts,
            self._expected,
        )
        if strayed >= 0:
            raise NoGuaranteeError(
                f"{agent_name(strayed)} is at {states[strayed]} at step {step}, but the filtered "
                f"actions lead to {self._expected[strayed]}; fly them unchanged, for one step each"
            )
        self._step += 1
        return applied.astype(np.float32)

    def reasons(self) -> list[str | None]:
        """For each follower, why its last action was changed, or None if it was not.

        A reason names an obstacle, a wall or an aircraft, or is "no join" or "action not finite".
        """
        return [
            None if cause == VALID else explain(self._mission, Verdict(cause, culprit))
            for cause, culprit in self._verdicts.tolist()
        ]

    def commitments(self) -> list[Commitment]:
        """Each follower's present commitment."""
        rows = zip(self._board.terms[:-1].tolist(), self._board.segments, strict=False)
        margin, path = self._backup.margin, self._mission.world.path
        return [
            Commitment(switch, merge, lag, margin, segments[:count].copy(), path)
            for (_, count, switch, merge, lag), segments in rows
        ]


def checked_lookahead(lookahead: Lookahead, horizon: float | None) -> Policy | str | None:
    if horizon is not None and not (isinstance(horizon, Real) and 0 <= float(horizon) < math.inf):
        raise InputError(f"horizon is a number of seconds from 0 up, not {horizon!r}")
    if lookahead is None and horizon:
        raise InputError("a horizon needs a lookahead: a policy, or 'tracker'")
    if isinstance(lookahead, str) and lookahead != "tracker":
        raise InputError(f"lookahead is a policy, 'tracker' or None, not {lookahead!r}")
    return lookahead if lookahead is None or isinstance(lookahead, str) else as_policy(lookahead)


def seeks_nearest(fallback: Fallback) -> bool:
    if fallback not in ("commitment", "nearest"):
        raise InputError(f"fallback is 'commitment' or 'nearest', not {fallback!r}")
    return fallback == "nearest"


def horizon_steps(mission: Mission, horizon: float | None) -> int:
    seconds = HORIZON / turn_limit(mission.world.vehicle) if horizon is None else horizon
    steps = max(round(seconds / mission.dt), 1)
    if steps > MAX_HORIZON_STEPS:
        raise InputError(f"a horizon of {steps:,} steps is past the limit of {MAX_HORIZON_STEPS:,}")
    return steps


@kernel
def _filter_step(
    world: World,
    backup: Backup,
    board: Board,
    step: int,
    states: Floats,
    plans: Floats,
    nearest: bool,
    scratch: Records,
    applied: Floats,
    verdicts: Records,
    expected: Floats,
) -> int:
    """Returns -1; or, having changed nothing, a follower that is not where it is expected."""
    for follower in range(len(states)):
        given, pose = read_pose(states[follower]), read_pose(expected[follower])
        off = distance(given, pose) / (world.vehicle.speed_max * world.dt)
        if not off + abs(wrap(given.heading - pose.heading)) <= _MISMATCH:
            return follower
    multi_agent_gatekeeper(
        world, backup, board, step, expected, plans, nearest, scratch, applied, verdicts
    )
    move_team(world, step, expected, applied, scratch)
    return -1
