"""The least error known for a world: a whole flight, worked out beforehand with its wind known."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from magk_baselines.nmpc.problem import Task, Tracking, improve, predict
from magk_baselines.planner import Planner, PlannerSettings
from magk_baselines.ppo.policy import SHIPPED, Ppo
from magk_env import Flight, Mission, Scenario, Snapshot, Toolkit, fly, parallel_env
from magk_env.jit import Floats
from magk_env.mission import agent_name
from magk_env.policies.protocol import Policy
from magk_safety import NoGuaranteeError, SafetyFilter

WIDE = PlannerSettings(width=3000, horizon=math.inf, replan=math.inf, margin=0.01)
INTERVALS, PASSES = 150, 3  # of a whole flight; and how often its planes are found anew
MARGINS = 0.02, 0.008, 0.004  # turn radii, for each round of optimising


class Hindsight(Planner):
    """Simulates the flight with its seed, improves it, and flies that. It keeps no margin.

    Its error is the best known, and no proven bound. Once a filter or another weather has taken it
    off the simulated flight, it is the planner.

    Args:
        flight_seed: The seed of the environment's reset, which no policy's own `reset` is given.
    """

    def __init__(self, flight_seed: int = 0) -> None:
        super().__init__()
        self.flight_seed = flight_seed

    def reset(self, mission: Mission, seed: int) -> None:
        super().reset(mission, seed)
        self._kit = Toolkit(mission)
        flight = min(map(self._improved, self._starts()), key=_rank_key)
        self._states, self._open_loop, self._on_plan = flight.states, flight.actions(), True
        self.counts = {}

    def act(self, team: Snapshot) -> Floats:
        self._step, near = team.step, self._kit.noise[0] + 1e-6 * self._kit.turn_radius
        self._on_plan &= team.step < len(self._open_loop) and np.allclose(
            team.states[:, :3], self._states[team.step, :, :3], 0, near, equal_nan=True
        )
        if self._on_plan:
            return np.array(self._open_loop[team.step])
        self.counts.setdefault("dead ends", 0)
        return super().act(team)

    def plan(self, steps: int) -> Floats:
        if self._on_plan:
            return self._open_loop[self._step + 1 :][:steps].swapaxes(0, 1)
        return super().plan(steps)

    def _starts(self) -> list[Flight]:
        """Optimising keeps the side on which each thing is passed, so it needs several starts."""
        planned = self._simulate(Planner())
        if planned.violations:
            with suppress(NoGuaranteeError):
                planned = self._simulate(Planner(), SafetyFilter)
        learners = map(Ppo, sorted(SHIPPED.glob("hard-*.safetensors")))
        others = [min(map(self._simulate, learners), key=_rank_key)]
        # A search that never looks again cannot hold its course in wind.
        if not self._mission.disturbed:
            others.append(self._simulate(Planner(WIDE)))
        return [planned, *(each for each in others if not each.violations)]

    def _improved(self, flight: Flight) -> Flight:
        for margin in () if self._mission.scenario.changes else MARGINS:
            flight = min(flight, self._optimised(flight, margin), key=_rank_key)
        return flight

    def _simulate(self, policy: Policy, filter: type | None = None) -> Flight:
        mission = self._mission
        options: Any = {"dt": mission.dt, "fixed_speed": mission.fixed_speed, "filter": filter}
        return fly(parallel_env(mission.scenario, **options), policy, self.flight_seed)

    def _optimised(self, flight: Flight, margin: float) -> Flight:
        """Each follower in turn, around the others. One that is then unsafe flies as before."""
        mission = self._mission
        kit = _among_true_tracks(flight) if mission.straying else self._kit
        edges = np.linspace(0, mission.steps, min(INTERVALS, mission.steps) + 1).round().astype(int)
        steps, times = np.diff(edges), edges[1:] * mission.dt
        winds = np.zeros(flight.controls.shape) if flight.wind is None else flight.wind
        means, winds = (
            np.add.reduceat(each, edges[:-1]) / steps[:, None, None]
            for each in (flight.controls, winds)
        )
        team = np.hstack([flight.states[edges[1:]], mission.leader.states(times)[:, None]])
        places = team[..., :3]
        margins = np.tile(np.multiply([1, 1, 2], margin * kit.turn_radius), (len(steps), 1))
        actions, slots = flight.actions(), kit.slots(times)[..., :3]
        before = actions.copy()
        for follower, start in enumerate(flight.states[0]):
            others = np.delete(places, follower, axis=1)
            task = Task(
                steps * mission.dt,
                winds[:, follower],
                slots[:, follower],
                others,
                margins,
                Tracking(effort=0.0, softness=0.005),
            )
            controls = means[:, follower]
            for _ in range(PASSES):
                if solution := improve(kit, 0.0, start, controls, task):
                    controls = solution.controls
            if solution and not solution.relaxed:
                actions[:, follower] = np.repeat(kit.actions(controls), steps, axis=0)
                places[:, follower] = predict(kit, start, controls, *task[:2])[:, -1, :3]

        names = {agent_name(follower): follower for follower in range(mission.followers)}
        while (tried := self._simulate(_OpenLoop(actions))).violations:
            first = tried.violations[0]
            involved = [first.follower, names.get(first.culprit, first.follower)]
            if np.array_equal(actions[:, involved], before[:, involved]):
                break
            actions[:, involved] = before[:, involved]
        return tried


def _among_true_tracks(flight: Flight) -> Toolkit:
    """With each intruder where it really flew. A chaser may fly otherwise next time."""
    table = flight.mission.scenario.to_dict()
    for index, track in enumerate(table["traffic"]):
        track |= {"points": flight.true_points(index).tolist(), "stray": 0, "stray_speed": None}
    return Toolkit(
        Mission(Scenario.from_dict(table), flight.mission.dt, flight.mission.fixed_speed)
    )


class _OpenLoop:
    def __init__(self, actions: Floats) -> None:
        self._actions = actions

    def reset(self, mission: Mission, seed: int) -> None:
        pass

    def act(self, team: Snapshot) -> Floats:
        return np.array(self._actions[team.step])


def _rank_key(flight: Flight) -> tuple[bool, float]:
    error = np.nanmean(np.linalg.norm((flight.states - flight.slots())[..., :3], axis=-1))
    return bool(flight.violations), float(error)
