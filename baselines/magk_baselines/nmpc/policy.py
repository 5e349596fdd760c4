"""NMPC: each follower optimises its own coming path against the others' predicted ones."""

from typing import NamedTuple

import numpy as np

from magk_baselines.common.route import Route
from magk_baselines.common.units import Array
from magk_baselines.common.wind import WindEstimate, disturbance_margin
from magk_baselines.nmpc.problem import Task, Tracking, improve, passing, predict, solver
from magk_env import Mission, Snapshot, Toolkit

ROUTE_MARGIN, REPLAN_ERROR = 0.03, 0.004  # turn radii
PERIOD = 0.15  # turn radii / top speed


class NmpcSettings(NamedTuple):
    """Lengths in turn radii, times in turn radii / top speed. scripts/tune.py chose them."""

    intervals: int = 14
    interval: float = 0.5
    margin: float = 0.01
    aircraft_margin: float = 0.05
    effort: float = 0.0004
    gust: float = 0.5  # in wind, the margins grow by its drift until this far ahead


class Nmpc:
    """Nonlinear MPC along a route that keeps near the slot. Followers solve one after another.

    Each does so at intervals, and as soon as it strays from where it expected to be.
    The nodes stay fixed in time and the first interval shrinks, so the last solution is a good
    guess. A new interval's guess pursues the route, and so do all after a solution in which a
    constraint gave way. In wind, the model holds the present estimate of it.
    """

    def __init__(self, settings: NmpcSettings | None = None) -> None:
        self._settings = settings or NmpcSettings()

    def reset(self, mission: Mission, seed: int) -> None:
        self._mission, self._kit, settings = mission, Toolkit(mission), self._settings
        self._stride = max(round(settings.interval / self._kit.highest[0] / mission.dt), 1)
        self._route, self._wind = Route(mission, ROUTE_MARGIN), WindEstimate(mission)
        # One control an interval; NaN where there is no guess yet.
        self._controls = np.full((mission.followers, settings.intervals, 3), np.nan)
        self._step, self._stuck = 0, np.zeros(mission.followers, bool)
        self._period = max(round(PERIOD / self._kit.highest[0] / mission.dt), 1)
        self._expected = np.full((mission.followers, 4), np.nan)
        self.counts = {"relaxations": 0, "solver failures": 0}
        solver(settings.intervals, self._kit.track_count > 0, Tracking)

    def act(self, team: Snapshot) -> Array:
        if team.step // self._stride > self._step // self._stride:
            self._controls = np.roll(self._controls, -1, axis=1)
            self._controls[:, -1] = self._controls[self._stuck, 1:] = np.nan
        self._step, self._states = team.step, team.states.copy()
        self._seconds = np.full(self._settings.intervals, self._stride * self._mission.dt)
        self._seconds[0] -= team.step % self._stride * self._mission.dt
        self._times = team.step * self._mission.dt + np.cumsum(self._seconds)
        self._winds = np.repeat(self._wind.update(team)[:, None], len(self._times), axis=1)
        self._kit.update(team)
        self._route.update(team)

        flying = np.flatnonzero(~np.isnan(team.states[:, 0])).tolist()
        for follower in flying:
            self._guess(follower)
        error = np.linalg.norm((team.states - self._expected)[:, :3], axis=1)
        is_due = ~(error < REPLAN_ERROR * self._kit.turn_radius) | (team.step % self._period == 0)
        if due := [follower for follower in flying if is_due[follower]]:
            self._optimise_in_turn(due, flying)
            self._expected[due] = team.states[due]
        actions = self._kit.actions(self._controls[:, 0])
        self._expected = self._mission.advance(self._expected, np.nan_to_num(actions))
        self._expected[:, :3] += self._wind.winds * self._mission.dt
        return actions

    def plan(self, steps: int) -> Array:
        controls = self._in_still_air() if any(self._kit.wind) else self._controls
        each_step = np.repeat(self._kit.actions(controls), self._stride, axis=1)
        return each_step[:, self._step % self._stride + 1 :][:, :steps]

    def _nodes(self, follower: int) -> Array:
        """The predicted state at the end of each interval."""
        state, controls = self._states[follower], self._controls[follower]
        return predict(self._kit, state, controls, self._seconds, self._winds[follower])[:, -1]

    def _guess(self, follower: int) -> None:
        controls, wind = self._controls[follower], self._wind.winds[follower]
        for index in np.flatnonzero(np.isnan(controls[:, 0])):
            state = self._nodes(follower)[index - 1] if index else self._states[follower]
            time = self._times[index] - self._seconds[index]
            controls[index] = self._route.pursue(follower, time, state, wind)

    def _optimise_in_turn(self, due: list[int], flying: list[int]) -> None:
        def path_of(follower: int) -> Array:
            return np.vstack([self._states[follower], self._nodes(follower)])[:, :3]

        paths = {each: path_of(each) for each in flying}
        leader = self._mission.leader.states(np.append(self._step * self._mission.dt, self._times))
        for follower in due:
            others = [leader[:, :3], *(path for each, path in paths.items() if each != follower)]
            self._optimise(follower, paths[follower], np.stack(others, axis=1))
            paths[follower] = path_of(follower)

    def _optimise(self, follower: int, path: Array, others: Array) -> None:
        """`path` and `others` are the predicted places, now and at each node."""
        kit, settings = self._kit, self._settings
        room = disturbance_margin(
            kit, np.minimum(np.cumsum(self._seconds) * kit.highest[0], settings.gust)
        )
        margins = np.array([settings.margin, settings.margin, settings.aircraft_margin])
        margins = margins * kit.turn_radius + np.outer(room, [1, 1, 2])
        margins[:, 2] += passing(path[:, None] - others, kit.separation[0] + margins[:, 2])
        targets, others = self._route.states(self._times, follower)[:, :3], others[1:]
        objective = Tracking(settings.effort)
        task = Task(self._seconds, self._winds[follower], targets, others, margins, objective)
        time = self._step * self._mission.dt
        solution = improve(kit, time, self._states[follower], self._controls[follower], task)
        self._stuck[follower] = solution is None or solution.relaxed
        if solution is None:
            self.counts["solver failures"] += 1
        else:
            self._controls[follower] = solution.controls
            self.counts["relaxations"] += solution.relaxed

    def _in_still_air(self) -> Array:
        """The controls that would fly the same course over the ground, as gatekeeper assumes."""
        nodes = np.array([self._nodes(each) for each in range(len(self._states))])
        x, y, z, _ = np.diff(nodes, axis=1, prepend=self._states[:, None]).transpose(2, 0, 1)
        courses = np.unwrap(np.column_stack([self._states[:, 3], np.arctan2(y, x)]))
        courses[:, 1:-1] = (courses[:, 1:-1] + courses[:, 2:]) / 2
        level = np.hypot(x, y)
        turns, speeds = np.diff(courses) / self._seconds, np.hypot(level, z) / self._seconds
        return np.dstack([turns, np.arctan2(z, level), speeds])
