"""An environment's choice of how the tracks that stray behave, which may be a user's function."""

from collections import defaultdict
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from magk_env.envs.seeding import INTRUDER_STREAM, generator
from magk_env.errors import InputError
from magk_env.geometry.fixes import no_fixes
from magk_env.jit import Floats, Records
from magk_env.mission import Mission, as_numbers
from magk_env.sim.intruders import BEHAVIOURS, CHASE, GIVEN, MIXED, PILOT, IntruderState, begin

# From a time, the true states (followers, 4) a step before it and a seeded generator, to the
# offsets (tracks, 3) that the tracks make for by then.
StrayFunction: TypeAlias = Callable[[float, Floats, np.random.Generator], ArrayLike]
IntrudersLike: TypeAlias = str | StrayFunction


class Intruders:
    """Those of some teams. Its arrays reach to the last track that strays in any world."""

    def __init__(self, intruders: IntrudersLike, loss: float, teams: int) -> None:
        self._function = intruders if callable(intruders) else None
        kind = GIVEN if callable(intruders) else BEHAVIOURS.index(intruders)
        self.state = IntruderState(kind, float(loss), *_blank(teams, 0))
        self._seeds: dict[int, np.random.Generator] = defaultdict(generator)
        self._randoms: dict[int, np.random.Generator] = {}

    def __bool__(self) -> bool:
        return bool(self.state.pilots.size)

    @property
    def is_given(self) -> bool:
        return self._function is not None

    def seed(self, team: int, seed: int) -> None:
        self._seeds[team] = generator(seed, INTRUDER_STREAM)

    def begin(self, team: int, mission: Mission, states: Floats) -> None:
        self._make_room(mission)
        for array, blank in zip(self.state[2:], _blank(1, 1), strict=True):
            array[team] = blank[0, 0]
        if mission.straying:
            key = int(self._seeds[team].integers(2**63))
            if self._function:
                self._randoms[team] = np.random.default_rng(key)
                self.ask(team, mission, 0, states)
            begin(self.state, team, mission.world, key)

    def _make_room(self, mission: Mission) -> None:
        teams, tracks = self.state.pilots.shape
        if mission.straying > tracks:
            more = zip(self.state[2:], _blank(teams, mission.straying - tracks), strict=True)
            self.state = IntruderState(*self.state[:2], *(np.hstack(pair) for pair in more))

    def add(self, team: int, mission: Mission) -> None:
        """The mission's last track has just been announced. It begins at its planned place."""
        self._make_room(mission)
        if (track := mission.straying - 1) == len(mission.scenario.traffic) - 1:
            key, kind = int(self._seeds[team].integers(2**63)), self.state.kind
            chases = kind == CHASE or (kind == MIXED and key % 2 == 0)
            self.state.pilots[team, track] = key, chases, 0
            self.state.truth["error"][team, track] = 0
            self._randoms.setdefault(team, np.random.default_rng(key))

    def ask(self, team: int, mission: Mission, step: int, states: Floats) -> None:
        """Take from the user's function the offsets to make for by the start of `step`."""
        if self._function and mission.straying:
            answer = self._function(step * mission.dt, states.copy(), self._randoms[team])
            what, shape = "the intruders' offsets", (len(mission.scenario.traffic), 3)
            goals = as_numbers(answer, what)
            if goals.shape != shape or not (np.abs(goals) <= 1e9).all():
                raise InputError(f"{what} must be finite, of shape {shape}, not {answer!r:.60}")
            self.state.pilots["goal"][team, : mission.straying] = goals[: mission.straying]


def _blank(teams: int, tracks: int) -> tuple[Records, Records, Records]:
    return np.zeros((teams, tracks), PILOT), no_fixes(teams, tracks), no_fixes(teams, tracks)
