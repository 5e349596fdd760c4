"""A backup control barrier function, after Gurriet et al. 2018 and Chen et al. 2021.

The barrier h is the least gap along the backup policy's flow. At each step it may lose only a share
of its value. The backup's own action keeps every gap as it is, so the QP is always feasible.
"""

import math
from typing import NamedTuple

import numpy as np

from magk_baselines.backups.base import ROUNDING, BackupFilter
from magk_baselines.backups.flow import Flow, Start
from magk_baselines.cbf.qp import PENALTY, least_change, tightest
from magk_baselines.common.settings import checked
from magk_baselines.common.units import Array
from magk_env import Mission

_ROWS = 32  # the tightest so many gaps enter the QP
_NUDGE = 0.25  # of an action, for derivatives by finite differences


class BackupCbfSettings(NamedTuple):
    """Lengths in turn radii, times in turn radii / top speed. scripts/tune.py chose them."""

    margin: float = 0.0019
    slack: float = 0.38  # by which a backup may fall further behind the leader
    decay: float = 6.4
    band: float = 0.05  # h is at most this, so the filter ignores what is further off
    climb_weight: float = 1.0  # against the turn's 1
    speed_weight: float = 4.0


class BackupCbfFilter(BackupFilter):
    """A `Filter` that changes the action as little as keeps its backup policy safe, by a CVXPY QP.

    Args:
        settings: `margin`, `slack`, `decay`, `band`, `climb_weight` and `speed_weight`.
    """

    def __init__(self, mission: Mission, **settings: float) -> None:
        self._settings = own = checked(BackupCbfSettings(), settings, "backup-cbf")
        super().__init__(mission, own.margin, own.slack)
        self._kept = math.exp(-own.decay * mission.dt * self.kit.highest[0])

    def choose(self, start: Start, wanted: Array, held: Flow) -> Flow:
        barrier = float(held.gaps.min())
        floor = self._kept * min(max(barrier, 0.0), self._settings.band)
        if flow := self.clear_flow(start, wanted[None], held.backup, floor):
            return flow
        if barrier < -ROUNDING:
            return held
        action = self._solve(start, wanted, held, floor)
        for _ in range(3):  # the QP is linear and the flow is not, so its answer is checked
            flow = self.flow(start, action[None], held.backup)
            if flow.gaps.min() >= 0:
                return flow
            action = (action + held.actions[0]) / 2
        return held

    def _solve(self, start: Start, wanted: Array, held: Flow, floor: float) -> Array:
        own: Array = held.actions[0]
        nudges = np.copysign(_NUDGE, wanted - own)
        nudges[abs(own + nudges) > 1] *= -1
        moved = [self.flow(start, each[None], held.backup).gaps for each in own + np.diag(nudges)]
        slopes = (np.stack(moved, axis=-1) - held.gaps[..., None]).reshape(-1, 3) / nudges
        spare = np.maximum(held.gaps.ravel() - floor, 0) + slopes @ (wanted - own)
        # In units of action, so that the rows that rule out most come first.
        rows = np.column_stack([slopes, spare])
        rows /= np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-5)
        weights = 1.0, self._settings.climb_weight, self._settings.speed_weight
        limits = -1 - wanted, 1 - wanted
        change = least_change(tightest(rows, _ROWS), (PENALTY,) * _ROWS, *limits, weights)
        self.counts["solver failures"] += change is None
        return own if change is None else np.clip(wanted + change, -1, 1)
