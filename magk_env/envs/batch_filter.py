"""A filter as the stage of a batch's step: compiled for all its teams, or called team by team."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from magk_env.envs.batch_worlds import BatchWorlds
from magk_env.envs.seeding import FILTER_STREAM, generator
from magk_env.errors import InputError
from magk_env.filters.protocol import Lapsing, Sketching
from magk_env.filters.stage import FilterSpec, Stage, compare
from magk_env.jit import Floats, Integers, Records, call, kernel
from magk_env.mission import Mission, agent_name, as_numbers
from magk_env.protocols import provides
from magk_env.sim.packed_worlds import PackedWorlds, world_at
from magk_env.sim.ragged import with_row


class Airborne(NamedTuple):
    """A batch as its filter sees it."""

    progress: Records  # each team's `world` (a row), `step`, and `terminated` or `truncated`
    states: Floats  # (teams, followers, 4), as measured
    reports: Records  # (teams, tracks): the last of each track that strays, as `Reports.fixes`
    packed: Any  # what the filter packed, with a row for each world
    worlds: PackedWorlds
    threads: int


class BatchFilter(Protocol):
    """What a filter's class method `batched(missions, teams, **settings)` returns.

    It may also have `check(mission)`; `lapsed()`, for (teams, followers); and
    `sketch(team, mission, step)`.
    """

    def pack(self, missions: Sequence[Mission]) -> Any:
        """What it needs of these worlds: an array or a named tuple of them, with a row for each."""

    def restart(self, air: Airborne, teams: Integers) -> None:
        """These teams have begun new episodes."""

    def filter(self, air: Airborne, actions: Floats) -> ArrayLike:
        """The actions (teams, followers, 3) to fly. Those of a team that has ended are not used."""


class TeamByTeam:
    """A `BatchFilter` that makes a plain filter for each episode."""

    def __init__(self, spec: FilterSpec, worlds: BatchWorlds) -> None:
        self._spec, self._worlds = spec, worlds
        self.seeds: dict[int, np.random.Generator] = defaultdict(generator)
        self._stages: dict[int, Stage] = {}

    def pack(self, missions: Sequence[Mission]) -> tuple[()]:
        return ()

    def restart(self, air: Airborne, teams: Integers) -> None:
        for team in teams.tolist():
            mission = self._worlds.mission_of(team)
            self._stages[team] = self._spec.begin(mission, air.states[team], self.seeds[team])

    def filter(self, air: Airborne, actions: Floats) -> Floats:
        applied = np.zeros(actions.shape)
        for team in np.flatnonzero(~ended(air.progress)).tolist():
            if (mission := self._worlds.mission_of(team)).straying:
                self._stages[team].tell(
                    int(air.progress["step"][team]) * mission.dt, air.reports[team]
                )
            applied[team] = self._stages[team].answer(air.states[team], actions[team])
        return applied

    def lapsed(self) -> list[ArrayLike] | None:
        gates = [self._stages[team].filter for team in range(len(self._stages))]
        return [gate.lapsed() for gate in gates] if provides(gates[0], Lapsing) else None

    def sketch(self, team: int, mission: Mission, step: int) -> Floats | None:
        gate = self._stages[team].filter
        return gate.sketch(step) if provides(gate, Sketching) else None


class BatchStage:
    """It measures the interventions, as `Stage` does for one team.

    Attributes:
        applied: The actions of the last step, as they flew.
    """

    def __init__(self, spec: FilterSpec, worlds: BatchWorlds, shape: tuple[int, int]) -> None:
        self._worlds = worlds
        self.filter: Any = (
            # Not one that it inherits, which would fly the parent's method in place of its own.
            spec.kind.batched(worlds.examples, shape[0], **spec.settings)
            if "batched" in getattr(spec.kind, "__dict__", {})
            else TeamByTeam(spec, worlds)
        )
        self._packed = self.filter.pack(worlds.examples)
        self.applied, self._sizes = np.zeros((*shape, 3)), np.zeros(shape)
        self._flew = np.zeros(shape[0], bool)

    def seed(self, seeds: Mapping[int, int]) -> None:
        """By team, as they were given to `reset`."""
        if isinstance(self.filter, TeamByTeam):
            self.filter.seeds |= {team: generator(seeds[team], FILTER_STREAM) for team in seeds}

    def seeing(self, progress: Records, measured: Floats, heard: Records, threads: int) -> Airborne:
        return Airborne(progress, measured, heard, self._packed, self._worlds.packed, threads)

    def load(self, row: int, mission: Mission) -> None:
        """Put a new world of an endless suite in its row."""
        self._packed = with_row(self._packed, len(self._flew), row, self.filter.pack([mission]))

    def restart(self, air: Airborne, teams: Integers) -> None:
        self.applied[teams], self._sizes[teams], self._flew[teams] = 0, 0, False
        self.filter.restart(air, teams)

    def apply(self, air: Airborne, states: Floats, wanted: Floats) -> Floats:
        """The actions to fly. The true `states` say only who is in the air."""
        answer = as_numbers(self.filter.filter(air, wanted.copy()), "the filter's actions")
        if answer.shape != wanted.shape:
            raise InputError(
                f"the filter's actions must have shape {wanted.shape}, not {answer.shape}"
            )
        call(_compare_teams, None, air.worlds, air.progress, states, wanted, answer, self._sizes)
        self._flew = ~ended(air.progress)
        if np.isinf(self._sizes).any():
            team, follower = np.argwhere(np.isinf(self._sizes))[0]
            name = agent_name(follower)
            raise InputError(f"the filter's action for {name} in team {team} is not finite")
        np.copyto(self.applied, answer, where=self._flew[:, None, None])
        return self.applied

    def flags(self, disturbed: bool) -> dict[str, NDArray[np.bool_]]:
        """New arrays for the infos that say whether something happened at the last step."""
        flags = {"intervened": self._sizes != 0}
        if disturbed and provides(self.filter, Lapsing):
            lapsed = self.filter.lapsed()
            if lapsed is not None:
                flags["lapsed"] = np.asarray(lapsed, bool) & self._flew[:, None]
        return flags

    def sketch(self, team: int, step: int) -> Floats | None:
        mission, sketch = self._worlds.mission_of(team), getattr(self.filter, "sketch", None)
        return sketch(team, mission, step) if sketch else None


def ended(progress: Records) -> NDArray[np.bool_]:
    return np.asarray(progress["terminated"] | progress["truncated"])


@kernel
def _compare_teams(
    worlds: PackedWorlds,
    progress: Records,
    states: Floats,
    wanted: Floats,
    applied: Floats,
    sizes: Floats,
) -> None:
    for team, now in enumerate(progress):
        if now.terminated or now.truncated:
            sizes[team] = 0.0
        else:
            vehicle = world_at(worlds, now.world).vehicle
            compare(vehicle, states[team], wanted[team], applied[team], sizes[team])
