"""What the filters for one team share: its commitments, its states, and who is in the air."""

from abc import ABC, abstractmethod
from contextlib import suppress
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike, NDArray

from magk_env.errors import InputError
from magk_env.geometry.motion import read_pose
from magk_env.jit import Floats, call
from magk_env.mission import Mission, agent_name, as_numbers
from magk_env.sim.world import World
from magk_safety.core.backup import backup_set
from magk_safety.core.commitments import LAPSED, NOBODY
from magk_safety.core.measurement import bears_out, short_run
from magk_safety.core.start import commit_newcomer, opening_board
from magk_safety.core.team import new_team
from magk_safety.core.validation import VALID, Airspace, Verdict, explain, is_beside
from magk_safety.errors import NoGuaranteeError
from magk_safety.filters.commitment import Commitment, commitments_on, sketch
from magk_safety.filters.lookahead import Nominal
from magk_safety.filters.step import Decider, begin_step, finish_step, first_strayed

ADMISSION = range(40)  # the manoeuvres tried; a follower that is refused can ask again later


class TeamFilter(ABC):
    """A `Filter` that runs the filter's step for one team. A subclass says how to `_prepare` it."""

    def __init__(
        self, mission: Mission, nominal: Nominal, decider: Decider, start: ArrayLike | None
    ) -> None:
        self._mission, self._backup = mission, backup_set(mission)
        self._nominal, self._decider = nominal, decider
        self._step = self._lapses = 0
        self._leaving: set[int] = set()  # released since the last step, whose end they still share
        self._start_is_assumed = start is None
        self._from_slots: Floats | None = None  # where those first seen elsewhere would be by now
        self._open(mission.start(start))

    @property
    def mission(self) -> Mission:
        """The one being flown, with any traffic that was announced."""
        return self._mission

    @staticmethod
    def check(mission: Mission) -> None:
        """Raise unless a team that starts in its slots has first commitments."""
        opening_board(mission, mission.start())

    def _world(self) -> World:
        """As it is known at this step."""
        return self._mission.world_at(self._step)

    def _open(self, states: Floats) -> None:
        board = opening_board(self._mission, states, self._decider.work.kept.segments.shape[1])
        self._team = new_team(board, states)

    def filter(self, states: ArrayLike, actions: ArrayLike) -> Floats:
        """The actions to fly for the coming step. Call it once a step, and fly what it returns.

        `states` (followers, 4) are as measured, and `actions` are (followers, 3). With no wind or
        noise in the scenario, the states must be exactly those that `Mission.advance` gives.
        """
        mission, step = self._mission, self._step
        states = mission.team_array(states, 4, "states")
        wanted = mission.team_array(actions, 3, "actions")
        if mission.disturbed or states.tobytes() != self._team.states.tobytes():
            self._take_in(states)
        self._prepare(wanted)
        world, team = self._world(), self._team
        call(finish_step, None, world, self._backup, team, step, wanted, self._decider)
        self._step += 1
        self._leaving.clear()
        return team.applied.astype(np.float32)

    @abstractmethod
    def _prepare(self, wanted: Floats) -> None:
        """Do what needs Python between `begin_step` and `finish_step`."""

    def _take_in(self, states: Floats) -> None:
        mission, step = self._mission, self._step
        if step == 0 and first_strayed(mission.world, states, self._team.states) >= 0:
            self._open_at(states)
        elif self._from_slots is not None:
            self._recant(self._from_slots, states)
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
        self._lapses += int(self._team.verdicts["lapsed"].sum())

    def _open_at(self, measured: Floats) -> None:
        """Commit from the first states. With wind or noise, one far from the start may be false."""
        start = self._team.states.copy()
        if not self._mission.disturbed:
            if not ((np.abs(measured) <= 1e9) == np.isfinite(start)).all():
                raise InputError(
                    "the first states must be finite, for the followers in the air alone"
                )
            self._open(measured.copy())
            return
        is_near = self._bears_out(start, measured)
        is_elsewhere = ~is_near & (np.abs(start + measured) <= 1e9).all(axis=1)
        if self._start_is_assumed and is_elsewhere.any():
            with suppress(NoGuaranteeError):  # as from inside an obstacle, where none can be
                self._open(np.where((is_near | is_elsewhere)[:, None], measured, start))
                self._from_slots = np.where(is_elsewhere[:, None], start, np.nan)
                return
        self._open(np.where(is_near[:, None], measured, start))

    def _recant(self, from_slots: Floats, measured: Floats) -> None:
        """A follower that turns up where its slot would have led it had false first fixes."""
        mission, team = self._mission, self._team
        from_slots = mission.advance(from_slots, team.applied)
        was_false = self._bears_out(from_slots, measured) & ~self._bears_out(team.states, measured)
        team.states[was_false], from_slots[was_false] = measured[was_false], np.nan
        terms = team.board.terms[:-1]
        terms["standing"][was_false], terms["heading"][was_false] = LAPSED, measured[was_false, 3]
        self._from_slots = from_slots if self._step < short_run(mission.world) else None

    def _bears_out(self, expected: Floats, measured: Floats) -> NDArray[np.bool_]:
        given = self._mission.world, self._backup.holding.feedback, 1 + self._step
        return np.array([bears_out(*given, *pair) for pair in zip(expected, measured, strict=True)])

    def admit(self, follower: int, state: ArrayLike) -> bool:
        """Let a follower into the air in `state` now, if it can be given a commitment there."""
        mission, state = self._mission, as_numbers(state, "a state")
        if state.shape != (4,) or not (np.abs(state) <= 1e9).all():
            raise InputError(f"a state is four finite numbers within ±1e9, not {state}")
        self._check_index(follower)
        if not np.isnan(self._team.states[follower, 0]):
            raise InputError(f"follower {follower} is already in the air")
        around = mission.world, self._backup, self._team.board
        here, now = read_pose(state), self._step * mission.dt
        if any(is_beside(*around, each, here, now) for each in self._leaving - {follower}):
            return False
        if admitted := self._commit_newcomer(follower, state):
            self._team.states[follower], self._team.histories[follower] = state, 0
            self._leaving.discard(follower)
        return admitted

    def _commit_newcomer(self, follower: int, state: Floats) -> bool:
        world, step = self._world(), self._step
        airspace = Airspace(world, self._backup, self._team.board, follower, step * world.dt)
        return commit_newcomer(airspace, step, state, ADMISSION).verdict.cause == VALID

    def release(self, follower: int) -> None:
        self._check_index(follower)
        if not np.isnan(self._team.states[follower, 0]):
            self._leaving.add(follower)
        self._team.states[follower] = np.nan
        self._team.board.terms["owner"][follower] = NOBODY

    def _check_index(self, follower: int) -> None:
        if not (isinstance(follower, Integral) and 0 <= follower < self._mission.followers):
            last = self._mission.followers - 1
            raise InputError(f"there is no follower {follower!r:.40}: give 0 to {last}")

    @property
    def counts(self) -> dict[str, float]:
        """What a result should record of this flight."""
        return {"steps with the guarantee lapsed": self._lapses} if self._mission.disturbed else {}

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

    def sketch(self, step: int) -> Floats:
        return sketch(self.commitments(), self._mission, step)
