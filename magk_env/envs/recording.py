"""The flights of a batch that renders, kept so that they can be drawn."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from magk_env.envs.batch_kernels import Teams
from magk_env.errors import InputError
from magk_env.files.flight import Intervention
from magk_env.flight import Flight
from magk_env.jit import Floats, Records
from magk_env.mission import Mission
from magk_env.sim.weather import WeatherState

if TYPE_CHECKING:
    from magk_env.drawing.viewer import Viewer

MAX_TEAMS = 64


class _Log:
    """One team's episode so far."""

    def __init__(self, mission: Mission, start: Floats, truth: Records) -> None:
        self.mission, self.states, self.strays = mission, [start.copy()], [truth["offset"].copy()]
        self.controls: list[Any] = []
        self.winds: list[Floats] = []
        self.interventions: list[Intervention] = []

    def flight(self) -> Flight:
        shape = -1, self.mission.followers, 3
        wind = np.reshape(self.winds, shape) if self.mission.scenario.wind else None
        states, controls = np.array(self.states), np.reshape(self.controls, shape)
        flight = Flight(self.mission, states, controls, tuple(self.interventions), wind)
        if not (count := self.mission.straying):
            return flight
        strays = np.zeros((len(states), len(self.mission.scenario.traffic), 3))
        strays[:, :count] = [each[:count] for each in self.strays]
        return replace(flight, strays=strays)


class Recording:
    def __init__(self, teams: int) -> None:
        if teams > MAX_TEAMS:
            raise InputError(
                f"a batch that renders has at most {MAX_TEAMS} teams, not {teams:,}: "
                "record a smaller one beside it"
            )
        self._logs: dict[int, _Log] = {}
        self._viewers: dict[int, Viewer] = {}

    def begin(self, team: int, mission: Mission, states: Floats, truth: Records) -> None:
        self._logs[team] = _Log(mission, states, truth)

    def add(
        self,
        flew: NDArray[np.bool_],
        teams: Teams,
        weather: WeatherState | None,
        intervened: NDArray[np.bool_],
        truth: Records,
    ) -> None:
        """The step that the teams in the mask `flew` have just flown."""
        for team in np.flatnonzero(flew).tolist():
            log, changed = self._logs[team], np.flatnonzero(intervened[team]).tolist()
            log.interventions += [Intervention(len(log.controls), each, "") for each in changed]
            log.states.append(teams.states[team].copy())
            log.controls.append(teams.flown[["turn", "climb", "speed"]][team].tolist())
            log.strays.append(truth["offset"][team].copy())
            if weather:
                log.winds.append(weather.winds[team].copy())

    def frame(self, team: int, sketch: Floats | None) -> Any:
        from magk_env.drawing.viewer import Viewer

        if team not in self._viewers:
            self._viewers[team] = Viewer()
        return self._viewers[team].show(self._logs[team].flight(), sketch)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_viewers": {}}
