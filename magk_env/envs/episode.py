"""One episode in progress, whatever interface drives it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress, product
from time import perf_counter
from typing import Any

import numpy as np

from magk_env.envs.intruders import Intruders
from magk_env.envs.weather import Weather
from magk_env.errors import InputError, NotRunningError
from magk_env.files.flight import Intervention
from magk_env.filters.announcements import Answer, leaders_answer, with_track
from magk_env.filters.protocol import (
    Admitting,
    Committing,
    Lapsing,
    Rerouting,
    Sketching,
    Trajectory,
)
from magk_env.filters.stage import FilterSpec, Stage
from magk_env.flight import Flight
from magk_env.geometry.fixes import viewed
from magk_env.geometry.motion import SEGMENT
from magk_env.geometry.vehicle import is_finite
from magk_env.jit import Floats, Records, call, kernel
from magk_env.mission import Mission, Reports, Snapshot, agent_name
from magk_env.protocols import Ability, provides
from magk_env.sim.intruders import move
from magk_env.sim.observation import SIZES, VERSIONS, observe_air, observe_around
from magk_env.sim.step import Team, fly_step, observe_team
from magk_env.sim.weather import WeatherState
from magk_env.sim.world import OUTCOME, World, is_flying

_CLEAN, _VIOLATED = -1, -2
_MOST_RECORDED = 6000  # commitments in a flight; a longer one has them at every few steps


class Episode:
    """`states` are true, and `measured` are what policies and filters are given."""

    def __init__(
        self,
        mission: Mission,
        start: Floats,
        weather: Weather,
        key: int,
        wind_scale: float,
        intruders: Intruders,
    ) -> None:
        self.mission, self._weather, self._weather_state = mission, weather, weather.state
        self.step = 0
        self.states, self._start = start.copy(), start
        weather.begin(0, key, wind_scale, self.states)
        self._intruders = intruders
        intruders.begin(0, mission, self.states)
        self._strays = [self._offsets()]  # at each step boundary
        self.observations = self._snapshot().observations
        self.outcomes = np.zeros(mission.followers, OUTCOME)
        self.stages: list[Stage] = []  # the filters, in the order in which an action meets them
        self.applied: Floats = np.zeros((mission.followers, 3))  # the last step's actions, as flown
        self.intervened: set[int] = set()  # whose a filter changed
        self.filter_seconds: list[float] = []
        self.records = False  # whether the flight is to keep the commitments
        self._is_cut_short = False
        self.interventions: list[Intervention] = []
        self.intervention_sizes: list[float] = []
        self._overruled: list[Floats] = []  # for each intervention, the policy's action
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
        weather = self._weather_state
        drift = weather.drifts[0].copy() if weather else np.zeros((len(self.states), 3))
        return Snapshot(self.step, self.measured.copy(), observations, drift, self._reports())

    def world(self, step: int) -> World:
        """With the traffic where it truly is."""
        world = self.mission.world_at(step)
        return (
            world._replace(fixes=viewed(self._intruders.state.truth[0]))
            if self.mission.straying
            else world
        )

    def _reports(self) -> Reports | None:
        if not self.mission.scenario.traffic:
            return None
        return Reports(self.mission, self._intruders.state.heard[0, : self.mission.straying].copy())

    def _offsets(self) -> Floats:
        """(tracks, 4): each one's true offset, and when it was last reported."""
        _, _, _, truth, heard = self._intruders.state
        times = np.where(heard["error"][0] == 0, heard["time"][0], np.nan)
        return np.column_stack([truth["offset"][0], times])[: self.mission.straying]

    def add_filter(self, spec: FilterSpec, seeds: np.random.Generator) -> Stage:
        """Put it before any others."""
        if self.step:
            raise InputError("a wrapper inside a filter takes steps in its reset: put it outside")
        stage = spec.begin(self.mission, self.measured, seeds)
        if self.stages and provides(stage.filter, Committing):
            raise InputError(
                "another filter would change the actions that this one has checked: put that "
                "filter outside it"
            )
        self.stages.insert(0, stage)
        return stage

    def advance(self, actions: Floats) -> bool:
        """Filter the actions, and fly one step. Returns whether anyone had a violation in it."""
        if self._is_cut_short:
            raise NotRunningError("a step failed, and the filter is ahead of it: call reset()")
        self.applied = self._filtered(actions) if self.stages else actions
        self._is_cut_short = bool(self.stages)
        violated = self._fly(self.applied)
        self._is_cut_short = False
        return violated

    def _filtered(self, wanted: Floats) -> Floats:
        began, self.intervened, actions = perf_counter(), set(), wanted
        for stage in self.stages:
            if stage.lookahead and stage.lookahead.may_copy:
                stage.lookahead.team = self.shown(self.observations.copy())
            if self.mission.straying:
                stage.tell(self.step * self.mission.dt, self._intruders.state.heard[0])
            actions = stage.apply(self.states, self.measured, actions)
            for follower, (reason, size) in stage.changes.items():
                self.intervened.add(follower)
                self.interventions.append(Intervention(self.step, follower, reason))
                self.intervention_sizes.append(size)
                self._overruled.append(wanted[follower].copy())
        self.filter_seconds.append(perf_counter() - began)
        if self.records:
            every = math.ceil(self.mission.steps * self.mission.followers / _MOST_RECORDED)
            if self.step % every == 0 and (sketch := self.sketch()) is not None:
                self.commitments[self.step] = sketch
        return actions

    def _fly(self, actions: Floats) -> bool:
        """Move, judge, measure and observe."""
        mission, weather = self.mission, self._weather_state
        world, version = self.world(self.step + 1), mission.observation_version
        observations = np.empty((len(actions), SIZES[version]), np.float32)
        fields = np.ndarray(len(actions), VERSIONS[version], observations)
        if weather:
            self._weather.ask(0, mission, self.step, self.states)
        if mission.straying and np.isfinite(actions).all():
            self._intruders.ask(0, mission, self.step + 1, self.states)
            call(move, None, self._intruders.state, 0, world, self.step, self.states)
        kind, team = (weather is None, version), self._team
        result = call(_advance, kind, world, self.step, team, actions, weather, fields, self._log)
        if result >= 0:
            raise InputError(f"the action of {agent_name(result)} is not finite: {actions[result]}")
        if weather and version:
            observe_air(world, self.measured, weather.drifts[0], fields)
            if version >= 2:
                if mission.straying:
                    world = world._replace(fixes=viewed(self._intruders.state.heard[0]))
                call(observe_around, version, world, self.step + 1, self.measured, fields)
        if weather and self._winds is not None:
            self._winds[self.step] = np.where(np.isnan(self.states[:, :1]), 0, weather.winds[0])
        self._strays.append(self._offsets() if mission.straying else self._strays[0])
        self.step, self.observations = self.step + 1, observations
        return result == _VIOLATED

    def _snapshot(self) -> Snapshot:
        drift = self._weather_state.drifts[0] if self._weather_state else None
        return self.mission.snapshot(self.step, self.measured, drift, self._reports())

    def change_team(self) -> tuple[list[int], list[int]]:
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
        gates = self._filters(Admitting)
        for gate, follower in product(gates, left):
            gate.release(follower)
        for follower in sorted(due - flying):
            slot = mission.slots(self.step)[follower]
            if _is_admitted(gates, follower, slot):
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

    def announce(self, track: Mapping[str, Any]) -> Answer:
        gates = self._filters(Rerouting)
        if not (gates and gates[-1] is self.stages[-1].filter):
            raise InputError(
                "all traffic must be in the scenario, since the last filter has no method "
                "take_traffic(mission). Over radio links, gatekeeper has none"
            )
        now = self.step * self.mission.dt
        mission = with_track(self.mission, track, now)
        if not (answer := leaders_answer(mission, now)):
            return answer
        for gate in reversed(gates):  # the last is likeliest to refuse
            if not (reply := gate.take_traffic(mission)):
                return reply if isinstance(reply, Answer) else Answer("the filter")
        self.mission = mission
        self._intruders.add(0, mission)
        for stage in self.stages:
            if stage.lookahead:
                stage.lookahead.mission = mission
        return answer

    def lapsed(self) -> list[bool] | None:
        """For each follower, what the last filter says of its promise, if it makes one."""
        last: Any = self.stages[-1].filter
        return [*map(bool, np.ravel(last.lapsed()))] if provides(last, Lapsing) else None

    def commitments_held(self) -> Sequence[Trajectory | None]:
        return next((gate.commitments() for gate in self._filters(Committing)), ())

    def sketch(self) -> Floats | None:
        return next((gate.sketch(self.step) for gate in self._filters(Sketching)), None)

    def _filters(self, ability: type[Ability]) -> list[Ability]:
        return [stage.filter for stage in self.stages if provides(stage.filter, ability)]

    def flight(self) -> Flight:
        log = self._log[: self.step]
        states = np.concatenate([self._start[None], log[..., 3:]])
        wind = None if self._winds is None else self._winds[: self.step].copy()
        changes, sizes = tuple(self.interventions), np.array(self.intervention_sizes)
        controls, held = log[..., :3].copy(), self.commitments.copy()
        asked = np.reshape(self._overruled, (-1, 3))
        asked = np.where(np.isfinite(asked), asked.clip(-1, 1), np.nan)
        flight = Flight(self.mission, states, controls, changes, wind, sizes, held, overruled=asked)
        if not self.mission.straying:
            return flight
        strays = np.full((len(states), len(self.mission.scenario.traffic), 4), [0, 0, 0, np.nan])
        for row, known in zip(strays, self._strays, strict=True):
            row[: len(known)] = known
        return replace(
            flight, strays=strays[..., :3], reported=strays[..., 3] == flight.times[:, None]
        )


def _is_admitted(gates: list[Admitting], follower: int, state: Floats) -> bool:
    for asked, gate in enumerate(gates):
        if not gate.admit(follower, state.copy()):
            for earlier in gates[:asked]:
                earlier.release(follower)
            return False
    return True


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
