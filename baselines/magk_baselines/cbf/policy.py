"""CBF-QP: the least change to an action that keeps every barrier, by a QP in CVXPY.

Like `nmpc`, it uses only the project's public names, so it shows how to write your own.
"""

import importlib
import warnings
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from magk_baselines.cbf.barriers import Barrier, aircraft_rows, control_units, obstacle_rows
from magk_baselines.common.reference import Reference
from magk_baselines.common.wind import Array, WindEstimate
from magk_baselines.simple import Tracker
from magk_env import InputError, Mission, Snapshot, Toolkit
from magk_safety import Filtered

OBSTACLES, AIRCRAFT = 8, 4  # the tightest so many constraints of each kind enter the QP
IN_SIGHT = 30  # the nearest obstacles, from which those are chosen
PENALTY = 1e3  # for each unit by which a constraint gives way; ten times that for an obstacle
_ALWAYS = (0.0, 0.0, 0.0, 1.0)  # a constraint that always holds


class CbfSettings(NamedTuple):
    """Lengths in turn radii, times in turn radii / top speed. scripts/tune.py chose them."""

    reach: float = 0.24
    decay: float = 1.2
    margin: float = 0.08
    aircraft_reach: float = 0.5
    aircraft_decay: float = 2.0
    aircraft_margin: float = 0.031
    climb_weight: float = 4.0  # against the turn's 1
    speed_weight: float = 10.0


# On its own reference it meets obstacles at a glance, so its barriers can be far less wary.
GUIDED = CbfSettings(0.12, 15.0, 0.03, 0.5, 4.0, 0.03, 4.0, 10.0)
REFERENCE_MARGIN = 0.15  # turn radii


class CbfFilter:
    """A `Filter`. Each follower solves its own QP in turn, knowing the actions already chosen.

    It guarantees nothing: with bounded controls, its constraints can be infeasible.
    """

    def __init__(self, mission: Mission, settings: CbfSettings | None = None) -> None:
        self._mission, self._kit = mission, Toolkit(mission)
        self._settings, self._step = settings or CbfSettings(), 0
        self._reasons: list[str | None] = [None] * mission.followers
        self.counts = {"relaxations": 0, "solver failures": 0}

    def filter(self, states: ArrayLike, actions: ArrayLike) -> Array:
        kit, settings = self._kit, self._settings
        states, actions = np.array(states, float), np.array(actions, float)
        flying = np.flatnonzero(~np.isnan(states[:, 0]))
        if not np.isfinite(actions[flying]).all():
            raise InputError("the cbf-qp filter has no action of its own to fly in place of NaN")
        leader, leading = self._leader()
        controls, self._reasons = kit.controls(actions), [None] * len(states)
        for follower in flying:
            state, control = states[follower], controls[follower]
            others = flying[flying != follower]
            near = kit.nearest(state[:3], IN_SIGHT)
            near = near[near >= 0]
            team = np.vstack([leader, states[others]]), np.vstack([leading, controls[others]])
            obstacles = obstacle_rows(kit, Barrier(*settings[:3]), state, control, near)
            aircraft = aircraft_rows(kit, Barrier(*settings[3:6]), state, control, *team)
            spare = np.concatenate([obstacles[:, 3], aircraft[:, 3]])
            if spare.min() < 0:  # otherwise the action itself is the QP's optimum
                control += self._correction(control, obstacles, aircraft)
                actions[follower] = kit.actions(control)
                names = [*map(kit.name, near), "the leader", *(f"follower_{i}" for i in others)]
                self._reasons[follower] = names[spare.argmin()]
        self._step += 1
        return np.asarray(actions.clip(-1, 1))

    def reasons(self) -> list[str | None]:
        return self._reasons[:]

    def _leader(self) -> tuple[Array, Array]:
        """Its state, and its mean control over the coming step."""
        leader, dt = self._mission.leader, self._mission.dt
        now, then = leader.states(dt * np.array([self._step, self._step + 1]))
        turn = (then[3] - now[3] + np.pi) % (2 * np.pi) - np.pi
        rise = np.clip((then[2] - now[2]) / dt / leader.speed, -1, 1)
        return now, np.array([turn / dt, np.arcsin(rise), leader.speed])

    def _correction(self, control: Array, obstacles: Array, aircraft: Array) -> Array:
        kit, units = self._kit, control_units(self._kit)
        rows = np.vstack([_tightest(obstacles, OBSTACLES), _tightest(aircraft, AIRCRAFT)])
        weights = 1.0, self._settings.climb_weight, self._settings.speed_weight
        low, high = (kit.lowest - control) / units, (kit.highest - control) / units
        change = least_change(rows, low, high, weights)
        if change is None:
            self.counts["solver failures"] += 1
            return np.zeros(3)
        self.counts["relaxations"] += bool((rows[:, :3] @ change + rows[:, 3]).min() < -1e-4)
        return change * units


def _tightest(rows: Array, count: int) -> Array:
    """Padded to `count` rows."""
    chosen = np.tile(_ALWAYS, (count, 1))
    chosen[: len(rows)] = rows[np.argsort(rows[:, 3], kind="stable")[:count]]
    return chosen


def least_change(rows: Array, low: Array, high: Array, weights: tuple[float, ...]) -> Array | None:
    """The penalty is linear and heavy, so a constraint gives way only if not all can be kept."""
    from cvxpy.error import SolverError

    problem = _problem(weights)
    for name, value in {"rows": rows, "low": low, "high": high}.items():
        problem.param_dict[name].value = value
    with warnings.catch_warnings(action="ignore"):  # an inaccurate solution counts as none
        try:
            problem.solve(solver="CLARABEL", warm_start=False, enforce_dpp=True)
        except SolverError:
            return None
    return problem.var_dict["change"].value if problem.status == "optimal" else None


@cache
def _problem(weights: tuple[float, ...]) -> Any:
    """Compiled once in each process. It is no part of a policy, so policies still pickle."""
    cp: Any = importlib.import_module("cvxpy")
    change, rows = cp.Variable(3, name="change"), cp.Parameter((OBSTACLES + AIRCRAFT, 4), "rows")
    penalties = np.repeat([10 * PENALTY, PENALTY], [OBSTACLES, AIRCRAFT])
    cost = np.array(weights) @ cp.square(change)
    cost += penalties @ cp.neg(rows[:, :3] @ change + rows[:, 3])
    limits = [change >= cp.Parameter(3, name="low"), change <= cp.Parameter(3, name="high")]
    return cp.Problem(cp.Minimize(cost), limits)


class CbfWrapper(Filtered[CbfFilter]):
    """The CBF-QP around any policy: `Filtered(env, CbfFilter)`."""

    def __init__(self, env: Any) -> None:
        super().__init__(env, CbfFilter)


class CbfQp:
    """Pursuit of a `Reference` behind the CBF-QP, as one policy."""

    def __init__(self, settings: CbfSettings | None = None) -> None:
        self._settings, self._tracker = settings or GUIDED, Tracker()

    def reset(self, mission: Mission, seed: int) -> None:
        self._mission, self._kit, self._wind = mission, Toolkit(mission), WindEstimate(mission)
        self._reference = Reference(mission, REFERENCE_MARGIN)
        self._filter = CbfFilter(mission, self._settings)
        self.counts = self._filter.counts
        self._tracker.reset(mission, seed)

    def act(self, team: Snapshot) -> Array:
        self._reference.update(team)
        self._tracker.act(team)
        time, winds = team.step * self._mission.dt, self._wind.update(team)
        controls = [
            self._kit.highest
            if np.isnan(state[0])
            else self._reference.pursue(i, time, state, wind)
            for i, (state, wind) in enumerate(zip(team.states, winds, strict=True))
        ]
        return self._filter.filter(team.states, self._kit.actions(controls))

    def plan(self, steps: int) -> Array:
        """It only reacts. The tracker's plan at least shows gatekeeper where it is bound."""
        return self._tracker.plan(steps)
