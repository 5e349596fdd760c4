"""What each form of gatekeeper keeps over a flight: commitments, and the states that it expects."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from magk_env.errors import InputError
from magk_env.geometry.motion import SEGMENT, distance, read_pose, states_at, wrap
from magk_env.jit import Floats, Records, call, kernel
from magk_env.mission import Mission, agent_name, as_numbers
from magk_env.sim.world import is_flying
from magk_env.tracking.tube import Tube
from magk_safety.algorithm import VERDICT
from magk_safety.backup import NoGuaranteeError, backup_set
from magk_safety.commitments import NOBODY
from magk_safety.following import take_in
from magk_safety.lookahead import Nominal
from magk_safety.start import commit_newcomer, opening_board
from magk_safety.validation import VALID, Airspace, Verdict, explain

_ADMISSION_TRIES = 40  # manoeuvres; a follower that is refused can ask again a step later
_MISMATCH = 1e-7  # of a step's length, and radians: rounding in the caller's own arithmetic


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
    _tube: Tube = field(repr=False, compare=False)
    _since: float = field(repr=False, compare=False)

    def margins(self, times: ArrayLike) -> Floats:
        """The metres within which it stays at `times`. They may grow towards `margin`."""
        ages = np.maximum(np.ravel(np.asarray(times, float)) - self._since, 0)
        return np.asarray(self.margin - self._tube.growth * np.exp(-self._tube.rate * ages))

    def states(self, times: ArrayLike) -> Floats:
        """Rows of (x, y, z, heading) at `times`, from when the commitment was made onwards."""
        times = np.ravel(np.asarray(times, float))
        before, after = states_at(self._own, times), states_at(self._path, times - self.lag)
        return np.where(times[:, None] < self.merge_time, before, after)


class TeamFilter(ABC):
    """A `Filter` whose followers hold commitments, each of up to `steps` nominal actions."""

    def __init__(
        self, mission: Mission, nominal: Nominal, steps: int, start: ArrayLike | None
    ) -> None:
        self._mission, self._backup, self.nominal = mission, backup_set(mission), nominal
        self._plans = np.zeros((mission.followers, steps, 3))
        self._applied = np.zeros((mission.followers, 3))
        self._step, self._lapses, self._verdicts = 0, 0, np.zeros(mission.followers, VERDICT)
        self._open(mission.start(start))
        self._scratch = np.zeros(max(self._board.segments.shape), SEGMENT)

    def _open(self, states: Floats) -> None:
        self._board = opening_board(self._mission, states, self._plans.shape[1])
        self._expected = states

    def filter(self, states: ArrayLike, actions: ArrayLike) -> Floats:
        """The actions to fly for the coming step. Call it once a step, and fly what it returns.

        `states` (followers, 4) are as measured, and `actions` are (followers, 3). With no wind or
        noise in the scenario, the states must be exactly those that `Mission.advance` gives.
        """
        rows = self._mission.team_array
        return self.decide(rows(states, 4, "states"), rows(actions, 3, "actions")).astype(
            np.float32
        )

    def decide(self, states: Floats, wanted: Floats) -> Floats:
        """`filter`, for arrays of the right kind. It leaves them alone, and reuses its answer's."""
        if self._mission.disturbed or states.tobytes() != self._expected.tobytes():
            self._take_in(states)
        self._decide(wanted)
        self._step += 1
        return self._applied

    def _take_in(self, states: Floats) -> None:
        mission, step, expected = self._mission, self._step, self._expected
        strayed = _first_strayed(states, expected, mission.world.vehicle.speed_max * mission.dt)
        if strayed >= 0 and step == 0:
            if not ((np.abs(states) <= 1e9) == np.isfinite(expected)).all():
                raise InputError(
                    "the first states must be finite, for the followers in the air alone"
                )
            self._open(states.copy())
        elif strayed >= 0 and not mission.disturbed:
            raise NoGuaranteeError(
                f"{agent_name(strayed)} is at {states[strayed]} at step {step}, but the filtered "
                f"actions lead to {expected[strayed]}. Fly them unchanged, for one step each; or "
                "if your model or states are not exact, give the scenario bounds on wind and "
                "noise, with magk_env.with_wind or magk_safety.fit_bounds"
            )
        if mission.disturbed:
            tube, verdicts, expected = self._backup.tube, self._verdicts, self._expected
            stranger = call(
                take_in, None, mission.world, tube, self._board, step, states, expected, verdicts
            )
            if stranger >= 0:
                raise InputError(f"{agent_name(stranger)} has a state, but was not admitted")
            self._lapses += sum(self.lapsed())

    def admit(self, follower: int, state: ArrayLike) -> bool:
        """Let a follower into the air in `state` now, if it can be given a commitment there."""
        mission, state = self._mission, as_numbers(state, "a state")
        if state.shape != (4,) or not (np.abs(state) <= 1e9).all():
            raise InputError(f"a state is four finite numbers within ±1e9, not {state}")
        if not (0 <= follower < mission.followers and np.isnan(self._expected[follower, 0])):
            raise InputError(f"follower {follower} is already in the air, or has no slot")
        airspace = Airspace(
            mission.world, self._backup, self._board, follower, self._step * mission.dt
        )
        admitted = commit_newcomer(airspace, self._step, state, _ADMISSION_TRIES).cause == VALID
        if admitted:
            self._expected[follower] = state
        return admitted

    def release(self, follower: int) -> None:
        """Forget a follower that has left the airspace. From now on its state is NaN."""
        if not 0 <= follower < self._mission.followers:
            raise InputError(f"there is no follower {follower}")
        self._expected[follower], self._board.terms["owner"][follower] = np.nan, NOBODY

    @abstractmethod
    def _decide(self, wanted: Floats) -> None:
        """Fill in `_applied`, and move the expected states on by it."""

    @property
    def counts(self) -> dict[str, int]:
        """What a result should record of this flight."""
        lapses = {"steps with the guarantee lapsed": self._lapses}
        return self.nominal.counts | (lapses if self._mission.disturbed else {})

    def reasons(self) -> list[str | None]:
        """For each follower, why its last action was changed, or None if it was not.

        A reason names an obstacle, a wall or an aircraft, or else one of a few other causes.
        """
        return [
            None if cause == VALID else explain(self._mission, Verdict(cause, culprit))
            for cause, culprit, _ in self._verdicts.tolist()
        ]

    def lapsed(self) -> list[bool]:
        """For each follower, whether the last states showed its guarantee to have lapsed.

        The others are then no longer sure to be clear of it. A wind or noise that is only a little
        past its bound may not show.
        """
        return [bool(lapsed) for lapsed in self._verdicts["lapsed"].tolist()]

    def commitments(self) -> list[Commitment | None]:
        """Each follower's present commitment, or None if it is not in the air."""
        rows = zip(self._board.terms[:-1].tolist(), self._board.segments, strict=False)
        tube, path = self._backup.tube, self._mission.world.path
        return [
            Commitment(switch, merge, lag, tube.radius, own[:count].copy(), path, tube, since)
            if owner != NOBODY
            else None
            for (owner, count, switch, merge, lag, since, *_), own in rows
        ]


@kernel
def _first_strayed(states: Floats, expected: Floats, step_length: float) -> int:
    """A follower that is not where it is expected, or -1."""
    for follower in range(len(states)):
        given, pose = read_pose(states[follower]), read_pose(expected[follower])
        off = distance(given, pose) / step_length + abs(wrap(given.heading - pose.heading))
        if (is_flying(states[follower]) or is_flying(expected[follower])) and not off <= _MISMATCH:
            return follower
    return -1
