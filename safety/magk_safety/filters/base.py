"""What the filters for one team share: its commitments, its states, and who is in the air."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from magk_env.errors import InputError
from magk_env.jit import Floats, call
from magk_env.mission import Mission, agent_name, as_numbers
from magk_safety.core.backup import backup_set
from magk_safety.core.commitments import NOBODY
from magk_safety.core.start import commit_newcomer, opening_board
from magk_safety.core.team import new_team
from magk_safety.core.validation import VALID, Airspace, Verdict, explain
from magk_safety.errors import NoGuaranteeError
from magk_safety.filters.commitment import Commitment, commitments_on
from magk_safety.filters.step import Decider, begin_step, finish_step, first_strayed
from magk_safety.lookahead.rollout import Nominal

ADMISSION = range(40)  # the manoeuvres tried; a follower that is refused can ask again later


class TeamFilter(ABC):
    """A `Filter` that runs the filter's step for one team. A subclass says how to `_prepare` it."""

    def __init__(
        self, mission: Mission, nominal: Nominal, decider: Decider, start: ArrayLike | None
    ) -> None:
        self._mission, self._backup = mission, backup_set(mission)
        self.nominal, self._decider = nominal, decider
        self._step = self._lapses = 0
        self._open(mission.start(start))

    @property
    def mission(self) -> Mission:
        """The one being flown, with any traffic that was announced."""
        return self._mission

    def _open(self, states: Floats) -> None:
        board = opening_board(self._mission, states, self._decider.plans.shape[1])
        self._team = new_team(board, states)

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
        mission, step = self._mission, self._step
        if mission.disturbed or states.tobytes() != self._team.states.tobytes():
            self._take_in(states)
        self._prepare(wanted)
        world, team = mission.world_at(step), self._team
        call(finish_step, None, world, self._backup, team, step, wanted, self._decider)
        self._step += 1
        return team.applied

    @abstractmethod
    def _prepare(self, wanted: Floats) -> None:
        """Do what needs Python between `begin_step` and `finish_step`."""

    def _take_in(self, states: Floats) -> None:
        mission, step = self._mission, self._step
        if step == 0 and first_strayed(mission.world, states, self._team.states) >= 0:
            if not ((np.abs(states) <= 1e9) == np.isfinite(self._team.states)).all():
                raise InputError(
                    "the first states must be finite, for the followers in the air alone"
                )
            self._open(states.copy())
        refused = call(begin_step, None, mission.world, self._backup, self._team, step, states)
        if refused >= 0 and mission.disturbed:
            raise InputError(f"{agent_name(refused)} has a state, but was not admitted")
        if refused >= 0:
            raise NoGuaranteeError(
                f"{agent_name(refused)} is at {states[refused]} at step {step}, but the filtered "
                f"actions lead to {self._team.states[refused]}. Fly them unchanged, for one step "
                "each; or if your model or states are not exact, give the scenario bounds on wind "
                "and noise, with magk_env.with_wind or magk_safety.fit_bounds"
            )
        self._lapses += sum(self.lapsed())

    def admit(self, follower: int, state: ArrayLike) -> bool:
        """Let a follower into the air in `state` now, if it can be given a commitment there."""
        mission, state = self._mission, as_numbers(state, "a state")
        if state.shape != (4,) or not (np.abs(state) <= 1e9).all():
            raise InputError(f"a state is four finite numbers within ±1e9, not {state}")
        if not (0 <= follower < mission.followers and np.isnan(self._team.states[follower, 0])):
            raise InputError(f"follower {follower} is already in the air, or has no slot")
        if admitted := self._commit_newcomer(follower, state):
            self._team.states[follower], self._team.histories[follower] = state, 0
        return admitted

    def _commit_newcomer(self, follower: int, state: Floats) -> bool:
        world, step = self._mission.world, self._step
        airspace = Airspace(world, self._backup, self._team.board, follower, step * world.dt)
        return commit_newcomer(airspace, step, state, ADMISSION).verdict.cause == VALID

    def release(self, follower: int) -> None:
        """Forget a follower that has left the airspace. From now on its state is NaN."""
        if not 0 <= follower < self._mission.followers:
            raise InputError(f"there is no follower {follower}")
        self._team.states[follower] = np.nan
        self._team.board.terms["owner"][follower] = NOBODY

    @property
    def counts(self) -> dict[str, float]:
        """What a result should record of this flight."""
        lapses = {"steps with the guarantee lapsed": self._lapses}
        return {**self.nominal.counts, **(lapses if self._mission.disturbed else {})}

    def reasons(self) -> list[str | None]:
        """For each follower, why its last action was changed, or None if it was not.

        A reason names an obstacle, a wall, an aircraft or a track, or one of a few other causes.
        """
        return [
            None if cause == VALID else explain(self._mission, Verdict(cause, culprit))
            for cause, culprit, _ in self._team.verdicts.tolist()
        ]

    def lapsed(self) -> list[bool]:
        """For each follower, whether the last states showed its guarantee to have lapsed.

        The others are then no longer sure to be clear of it. A wind or noise that is only a little
        past its bound may not show.
        """
        return [bool(lapsed) for lapsed in self._team.verdicts["lapsed"].tolist()]

    def commitments(self) -> list[Commitment | None]:
        """Each follower's present commitment, or None if it is not in the air."""
        return commitments_on(self._team.board, self._mission.world, self._backup)
