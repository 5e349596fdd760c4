"""The CBF-QP as a filter: the least change to an action that keeps every barrier."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from magk_baselines.cbf.barriers import Barrier, aircraft_rows, obstacle_rows, traffic_rows
from magk_baselines.cbf.qp import PENALTY, least_change, tightest
from magk_baselines.common.settings import checked
from magk_baselines.common.units import Array, control_units
from magk_env import InputError, Mission, Toolkit

NEAREST = 30  # the nearest obstacles, from which the QP's are chosen
OBSTACLES, AIRCRAFT = 8, 4  # the tightest so many of each enter the QP; tracks count as aircraft
PENALTIES = (10 * PENALTY,) * OBSTACLES + (PENALTY,) * AIRCRAFT
TRAFFIC = Barrier(reach=0.8, decay=4.0, margin=0.06)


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


class CbfFilter:
    """A `Filter`. Each follower solves its own QP in turn, knowing the actions already chosen.

    It guarantees nothing: with bounded controls, its constraints can be infeasible.

    Args:
        settings: `reach`, `decay` and `margin` of the barriers for obstacles; `aircraft_reach`,
            `aircraft_decay` and `aircraft_margin`; and `climb_weight` and `speed_weight`.
    """

    def __init__(self, mission: Mission, **settings: float) -> None:
        self._mission, self.kit = mission, Toolkit(mission)
        self._settings, self._step = checked(CbfSettings(), settings, "cbf-qp"), 0
        self._reasons: list[str | None] = [None] * mission.followers
        self.counts = {"relaxations": 0, "solver failures": 0}

    def filter(self, states: ArrayLike, actions: ArrayLike) -> Array:
        kit, settings = self.kit, self._settings
        states, actions = np.array(states, float), np.array(actions, float)
        flying = np.flatnonzero(~np.isnan(states[:, 0]))
        if not np.isfinite(actions[flying]).all():
            raise InputError("the cbf-qp filter has no action of its own to fly in place of NaN")
        leader, leading = self._leader()
        controls, self._reasons = kit.controls(actions), [None] * len(states)
        for follower in flying:
            state, control = states[follower], controls[follower]
            others = flying[flying != follower]
            near = kit.nearest(state[:3], NEAREST)
            near = near[near >= 0]
            team = np.vstack([leader, states[others]]), np.vstack([leading, controls[others]])
            obstacles = obstacle_rows(kit, Barrier(*settings[:3]), state, control, near)
            aircraft = aircraft_rows(kit, Barrier(*settings[3:6]), state, control, *team)
            tracks = np.empty(0, int)
            if kit.track_count:
                time = self._step * self._mission.dt
                traffic, tracks = traffic_rows(kit, TRAFFIC, state, control, time)
                aircraft = np.vstack([aircraft, traffic])
            spare = np.concatenate([obstacles[:, 3], aircraft[:, 3]])
            if spare.min() < 0:  # otherwise the action itself is the QP's optimum
                control += self._correction(control, obstacles, aircraft)
                actions[follower] = kit.actions(control)
                names = [*map(kit.name, near), "the leader", *(f"follower_{i}" for i in others)]
                self._reasons[follower] = [*names, *map(kit.track_name, tracks)][spare.argmin()]
        self._step += 1
        return np.asarray(actions.clip(-1, 1))

    def reasons(self) -> list[str | None]:
        return self._reasons[:]

    def report(self, track: int, time: float, place: ArrayLike, error: float = 0.0) -> None:
        self.kit.report(track, time, place, error)

    def take_traffic(self, mission: Mission) -> bool:
        """It accepts any track, and avoids it as well as it can."""
        self._mission, self.kit = mission, Toolkit(mission)
        return True

    def _leader(self) -> tuple[Array, Array]:
        """Its state, and its mean control over the coming step."""
        leader, dt = self._mission.leader, self._mission.dt
        now, then = leader.states(dt * np.array([self._step, self._step + 1]))
        turn = (then[3] - now[3] + np.pi) % (2 * np.pi) - np.pi
        rise = np.clip((then[2] - now[2]) / dt / leader.speed, -1, 1)
        return now, np.array([turn / dt, np.arcsin(rise), leader.speed])

    def _correction(self, control: Array, obstacles: Array, aircraft: Array) -> Array:
        kit, units = self.kit, control_units(self.kit)
        rows = np.vstack([tightest(obstacles, OBSTACLES), tightest(aircraft, AIRCRAFT)])
        weights = 1.0, self._settings.climb_weight, self._settings.speed_weight
        low, high = (kit.lowest - control) / units, (kit.highest - control) / units
        change = least_change(rows, PENALTIES, low, high, weights)
        if change is None:
            self.counts["solver failures"] += 1
            return np.zeros(3)
        self.counts["relaxations"] += bool((rows[:, :3] @ change + rows[:, 3]).min() < -1e-4)
        return change * units
