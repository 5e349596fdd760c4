"""What the two filters share: each follower holds a flow that keeps clear of the others' flows.

Lengths are in turn radii, and times in turn radii / top speed.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from magk_baselines.backups.flow import OBSTACLE, TRAFFIC, Backup, Flow, Start, Surroundings, fill
from magk_baselines.common.units import Array
from magk_baselines.common.wind import disturbance_margin
from magk_env import InputError, Mission, Toolkit
from magk_env.kernels import call

ROUNDING = 1e-6  # by which a flow that was clear may seem not to be, a step later
NO_ACTIONS = np.empty((0, 3))
_LAGS = 0.0, 0.25, 0.5, 1.0  # shares of the setting `slack`, on top of a follower's present lag
_FAR_LAGS = 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0  # for one that has no clear backup otherwise
# Shares of its present offset to the left; heights above its present one; how long they are held.
_LANES = (0, 0, 0), (1, 0, 1), (1, 0, 2.5), (1, -0.4, 4), (1, 0.4, 4), (0, -0.4, 6), (0, 0.4, 6)
_FORESIGHT = 6.0  # for traffic
_GUST = 0.5  # in wind, the margin grows by its drift in this time


class BackupFilter(ABC):
    """Followers decide in turn. One whose flow is no longer clear takes the best that it finds."""

    def __init__(self, mission: Mission, margin: float, slack: float) -> None:
        self.mission, self.kit, self._slack = mission, Toolkit(mission), slack
        # Only the ends of steps are checked, and every place between is within half a step of one.
        margin = margin * self.kit.turn_radius + mission.dt * self.kit.highest[2] / 2
        self._leader = mission.leader.states(np.arange(mission.steps + 1) * mission.dt)
        places = np.full((mission.followers + 1, mission.steps + 1, 3), np.nan)
        places[-1] = self._leader[:, :3]
        margin += float(disturbance_margin(self.kit, _GUST))
        # Both aircraft move, and a flat separation is crossed sooner from above.
        apart = 2 * margin * float(self.kit.separation[0] / self.kit.separation.min())
        self.around = Surroundings(places, margin, apart, self.steps_in(_FORESIGHT))
        self._step, self._held = 0, dict[int, Flow]()
        self._reasons: list[str | None] = [None] * mission.followers
        self.counts = {"decisions with no clear backup": 0, "solver failures": 0}

    @abstractmethod
    def choose(self, start: Start, wanted: Array, held: Flow) -> Flow:
        """The flow to hold next, whose first action is flown."""

    def filter(self, states: ArrayLike, actions: ArrayLike) -> Array:
        if self._step >= self.mission.steps:
            raise InputError(f"this filter flies only the mission's {self.mission.steps} steps")
        states, actions = np.array(states, float), np.array(actions, float)
        is_flying = ~np.isnan(states[:, 0])
        self.around.places[:-1][~is_flying] = np.nan
        self._held = {each: flow for each, flow in self._held.items() if is_flying[each]}
        starts = [Start(i, self._step, states[i]) for i in np.flatnonzero(is_flying).tolist()]
        for start in starts:
            if start.follower not in self._held:
                self._hold(start, self._best(start, []))
        for start in starts:
            wanted, last = actions[start.follower], self._held[start.follower]
            flow = held = self.flow(start, last.actions[1 : last.given], last.backup)
            if held.gaps.min() < -ROUNDING:
                flow = held = self._best(start, [held])
            if np.isfinite(wanted).all():
                flow = self.choose(start, wanted := wanted.clip(-1, 1), held)
            self.counts["decisions with no clear backup"] += bool(flow.gaps.min() < -ROUNDING)
            is_changed = not np.array_equal(flow.actions[0], wanted)
            self._reasons[start.follower] = (
                self._threat(start, wanted, held) if is_changed else None
            )
            self._hold(start, flow)
            actions[start.follower] = flow.actions[0]
        self._step += 1
        return actions

    def reasons(self) -> list[str | None]:
        return self._reasons[:]

    def report(self, track: int, time: float, place: ArrayLike, error: float = 0.0) -> None:
        self.kit.report(track, time, place, error)

    def take_traffic(self, mission: Mission) -> bool:
        """It accepts any track, and avoids it as well as it can."""
        self.mission, self.kit = mission, Toolkit(mission)
        return True

    def steps_in(self, time: float) -> int:
        return max(round(time / float(self.kit.highest[0]) / self.mission.dt), 1)

    def flow(self, start: Start, actions: Array, backup: Backup) -> Flow:
        """These actions, and then the backup."""
        flow = self._empty(start, actions, backup)
        call(fill, None, self.kit.worst_world, self.around, start, flow, -math.inf)
        return flow

    def clear_flow(self, start: Start, actions: Array, first: Backup, floor: float) -> Flow | None:
        """These actions, and then `first` or another backup that keeps every gap above `floor`."""
        flow, world = self._empty(start, actions, first), self.kit.worst_world
        if call(fill, None, world, self.around, start, flow, floor):
            return flow
        if not flow.gaps[: flow.given].min() >= floor:
            return None
        for backup in self._backups(start.step + flow.given, flow.states[flow.given - 1], _LAGS):
            if call(fill, None, world, self.around, start, flow._replace(backup=backup), floor):
                return flow._replace(backup=backup)
        return None

    def _empty(self, start: Start, actions: Array, backup: Backup) -> Flow:
        rows = self.mission.steps - start.step
        given = min(len(actions), rows)
        flow = Flow(backup, given, *(np.full((rows, width), np.nan) for width in (3, 4, 3)))
        flow.actions[:given] = actions[:given]
        return flow

    def _backups(self, step: int, state: Array, lags: tuple[float, ...]) -> Iterator[Backup]:
        """Those that suit a follower in this state, beginning with those that lose least ground."""
        dt, unit, radius = self.mission.dt, 1 / float(self.kit.highest[0]), self.kit.turn_radius
        offsets = state[:3] - self._leader[:, :3]
        nearest = int(np.einsum("ij,ij->i", offsets, offsets).argmin())
        (x, y, z), heading = offsets[nearest].tolist(), self._leader[nearest, 3]
        cos, sin = math.cos(heading), math.sin(heading)
        lag = (step - nearest) * dt - (x * cos + y * sin) / self.mission.leader.speed
        for more in lags:
            for share, up, time in _LANES:
                lane = share * (y * cos - x * sin), share * z + up * radius
                yield Backup(lag + more * self._slack * unit, *lane, step * dt + time * unit)

    def _best(self, start: Start, known: list[Flow]) -> Flow:
        """The first that is clear, or else that whose faults are least and latest."""
        for backup in self._backups(start.step, start.state, _LAGS + _FAR_LAGS):
            known.append(self.flow(start, NO_ACTIONS, backup))
            if known[-1].gaps.min() >= 0:
                return known[-1]
        weights = 1 / np.arange(1, len(known[0].gaps) + 1) ** 2
        return max(known, key=lambda flow: float(weights @ np.minimum(flow.gaps, 0).sum(axis=1)))

    def _hold(self, start: Start, flow: Flow) -> None:
        self._held[start.follower] = flow
        self.around.places[start.follower, start.step] = start.state[:3]
        self.around.places[start.follower, start.step + 1 :] = flow.states[:, :3]

    def _threat(self, start: Start, wanted: Array, held: Flow) -> str | None:
        """What the backup would come nearest to, after the action that was asked for."""
        if not np.isfinite(wanted).all():
            return "an action that is not finite"
        flow, kit = self.flow(start, wanted[None], held.backup), self.kit
        row, kind = divmod(int(flow.gaps.argmin()), 3)
        place, step = flow.states[row, :3], start.step + row + 1
        if flow.gaps[row, kind] == 1:
            return None
        if kind == OBSTACLE:
            return kit.name(kit.nearest(place)[0])
        if kind == TRAFFIC:
            track = kit.traffic(place, step * self.mission.dt).tracks[0]
            return kit.track_name(track) if track >= 0 else None
        apart = np.linalg.norm((self.around.places[:, step] - place) / kit.separation, axis=1)
        apart[start.follower] = np.nan
        other = int(np.nanargmin(apart))
        return "the leader" if other == self.mission.followers else f"follower_{other}"
