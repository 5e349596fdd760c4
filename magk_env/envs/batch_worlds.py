"""The worlds in which the teams of a batch fly."""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from magk_env.envs.curriculum import Curriculum
from magk_env.envs.pool import Pool
from magk_env.envs.seeding import generator
from magk_env.files.storage import LOG
from magk_env.jit import Integers
from magk_env.mission import Mission
from magk_env.sim.packed_worlds import pack
from magk_env.sim.ragged import with_row

ResetOptions: TypeAlias = Sequence[Mapping[str, Any] | None]  # one a team

_QUIET = 10.0  # seconds of planning between two reports


class BatchWorlds:
    """For kernels they are `packed`: a row for each world, or if the suite is endless, each team.

    Attributes:
        missions: By their rows.
        numbers: Of each team's world in its suite.
        rows: Of each team's world in the packed arrays.
    """

    def __init__(self, pool: Pool, curriculum: Curriculum, teams: int) -> None:
        self._is_endless, self._curriculum = bool(pool.endless), curriculum
        self.examples = curriculum.draws.examples()
        for mission in self.examples:
            mission.start()  # now, so that no restart can fail
        self.packed = pack([mission.world for mission in self.examples])
        self.missions = {} if self._is_endless else dict(enumerate(self.examples))
        self.numbers = np.zeros(teams, np.int64)
        self.rows = np.arange(teams) if self._is_endless else self.numbers
        self.randoms: dict[int, np.random.Generator] = defaultdict(generator)

    def mission_of(self, team: int) -> Mission:
        return self.missions[int(self.rows[team])]

    def draw(self, teams: Integers, options: ResetOptions) -> dict[int, Mission]:
        """Give these teams their next worlds. Returns those that are new, by their rows."""
        drawn, due = [], time.monotonic() + _QUIET
        for team in teams.tolist():
            own = options[team] if options else None
            drawn.append(self._curriculum.draw(team, self.randoms[team], own))
            if self._is_endless and time.monotonic() > due:
                LOG.warning("planned the worlds of %d of %d teams", len(drawn), len(teams))
                due = time.monotonic() + _QUIET
        self.numbers[teams], new = drawn, {}
        for team in teams.tolist() if self._is_endless else ():
            mission = self._curriculum.draws.mission(team, self.numbers[team])
            if mission is not self.missions.get(team):
                self.packed = with_row(self.packed, len(self.rows), team, pack([mission.world]))
                self.missions[team] = new[team] = mission
        return new
