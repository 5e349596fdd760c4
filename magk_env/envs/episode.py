"""One episode in progress, whatever interface drives it."""

from collections.abc import Callable
from itertools import compress

import numpy as np

from magk_env.envs.weather import Weather
from magk_env.errors import InputError
from magk_env.files.flight import Intervention
from magk_env.flight import Flight
from magk_env.geometry.motion import SEGMENT
from magk_env.geometry.vehicle import is_finite
from magk_env.jit import Floats, Records, call, kernel
from magk_env.mission import Mission, Snapshot, agent_name
from magk_env.sim.observation import SIZES, VERSIONS, observe_air, observe_around
from magk_env.sim.step import Team, fly_step, observe_team
from magk_env.sim.weather import WeatherState
from magk_env.sim.world import OUTCOME, World, is_flying

_CLEAN, _VIOLATED = -1, -2


class Episode:
    """`states` are true, and `measured` are what policies and filters are given."""

    def __init__(
        self, mission: Mission, start: Floats, weather: Weather, key: int, wind_scale: float
    ) -> None:
        self.mission, self._weather, self._weather_state = mission, weather, weather.state
        self.step = 0
        self.states, self._start = start.copy(), start
        weather.begin(0, key, wind_scale, self.states)
        self.observations = self._snapshot().observations
        self.outcomes = np.zeros(mission.followers, OUTCOME)
        # What the outermost filter was asked at this step, and whose action any filter changed.
        self.request: tuple[Floats, set[int]] | None = None
        self.interventions: list[Intervention] = []
        self.intervention_sizes: list[float] = []
        self.commitments: dict[int, Floats] = {}
        self.flown = np.zeros(mission.followers, SEGMENT)
        self._team = Team(self.states, self.flown, self.outcomes, np.zeros(mission.followers))
        shape = mission.steps, mission.followers
        self._log = np.full((*shape, 7), np.nan)  # a control, then a state
        self._winds = np.zeros((*shape, 3)) if mission.scenario.wind else None

    @property
    def measured(self) -> Floats:
        return self._weather_state.measured[0] if self._weather_state else self.states

    def shown(self, observations: Floats) -> Snapshot:
        team = Snapshot(self.step, self.measured.copy(), observations)
        return team.drifting(self._weather_state.drifts[0].copy()) if self._weather_state else team

    def advance(self, actions: Floats) -> bool:
        """Fly one step. Returns whether anyone violated a constraint during it."""
        mission, weather = self.mission, self._weather_state
        world, version = mission.world_at(self.step + 1), mission.observation_version
        observations = np.empty((len(actions), SIZES[version]), np.float32)
        fields = np.ndarray(len(actions), VERSIONS[version], observations)
        if weather:
            self._weather.ask(0, mission, self.step, self.states)
        kind, team = (weather is None, version), self._team
        result = call(_advance, kind, world, self.step, team, actions, weather, fields, self._log)
        if result >= 0:
            raise InputError(f"the action of {agent_name(result)} is not finite: {actions[result]}")
        if weather and version:
            observe_air(world, self.measured, weather.drifts[0], fields)
            if version >= 2:
                call(observe_around, version, world, self.step + 1, self.measured, fields)
        if weather and self._winds is not None:
            self._winds[self.step] = np.where(np.isnan(self.states[:, :1]), 0, weather.winds[0])
        self.step, self.observations = self.step + 1, observations
        return result == _VIOLATED

    def _snapshot(self) -> Snapshot:
        drift = self._weather_state.drifts[0] if self._weather_state else None
        return self.mission.snapshot(self.step, self.measured, drift)

    def change_team(self, admit: Callable[[int, Floats], bool]) -> tuple[list[int], list[int]]:
        """Let followers leave, and admit those that are due. Returns who left and who joined.

        One that is not admitted is offered again after the next step, in its slot as it is then.
        Those that leave and those that join share this instant, so they can violate each other.
        """
        mission, states = self.mission, self.states
        flying = set(np.flatnonzero(~np.isnan(states[:, 0])).tolist())
        due = mission.team_at(self.step)
        left, joined = sorted(flying - due), []
        last_seen, last_places = self.observations[left], states[left, :3]
        states[left] = self.measured[left] = np.nan
        for follower in sorted(due - flying):
            slot = mission.slots(self.step)[follower]
            if admit(follower, slot):
                states[follower] = self._log[self.step - 1, follower, 3:] = slot
                self.measured[follower], self.outcomes[follower] = slot, 0
                joined.append(follower)
                spacing = mission.world.spacing
                offsets = (last_places - slot[:3]) * [1, 1, spacing.stretch]
                for leaver in compress(left, np.linalg.norm(offsets, axis=1) < spacing.radius):
                    self.outcomes["cost"][[leaver, follower]] = 1.0
        self.observations = self._snapshot().observations
        self.observations[left] = last_seen
        return left, joined

    def flight(self) -> Flight:
        log = self._log[: self.step]
        states = np.concatenate([self._start[None], log[..., 3:]])
        wind = None if self._winds is None else self._winds[: self.step].copy()
        changes, sizes = tuple(self.interventions), np.array(self.intervention_sizes)
        controls, held = log[..., :3].copy(), self.commitments.copy()
        return Flight(self.mission, states, controls, changes, wind, sizes, held)


@kernel
def _advance(
    world: World,
    step: int,
    team: Team,
    actions: Floats,
    weather: WeatherState | None,
    observations: Records,
    log: Floats,
) -> int:
    """Returns `_CLEAN` or `_VIOLATED`; or, having changed nothing, whose action is not finite."""
    states, flown = team.states, team.flown
    for follower in range(len(states)):
        if not is_finite(actions[follower]):
            return follower
    violated = fly_step(world, step, team, actions, weather, 0)
    observe_team(world, step + 1, team, weather, 0, observations)
    for follower in range(len(states)):
        row, segment = log[step, follower], flown[follower]
        if not is_flying(states[follower]):
            continue
        row[0], row[1], row[2] = segment.turn, segment.climb, segment.speed
        for column in range(4):
            row[3 + column] = states[follower, column]
    return _VIOLATED if violated else _CLEAN
