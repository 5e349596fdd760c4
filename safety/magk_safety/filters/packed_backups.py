"""Many worlds' backup sets packed into a few arrays, so that a kernel can pick one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from magk_env.geometry.spacing import Spacing
from magk_env.geometry.vehicle import Vehicle
from magk_env.jit import Floats, Records, inline
from magk_env.sim.ragged import Ragged, ragged, span
from magk_env.tracking.tube import TrackingLaw, Tube
from magk_safety.core.backup import Backup, between_tubes
from magk_safety.core.holding import Holding

_TUBE = float, len(Tube._fields)
_NUMBERS = *Vehicle._fields, "speed_step", *TrackingLaw._fields
_HOLDING = np.dtype(
    [("kind", int), ("tube", *_TUBE), ("spread", *_TUBE), *((name, float) for name in _NUMBERS)]
)


class PackedBackups(NamedTuple):
    holdings: Records
    unsafe_lags: Ragged


def pack_backups(backups: Sequence[Backup]) -> PackedBackups:
    holdings = (backup.holding for backup in backups)
    rows = [(h.kind, h.tube, h.spread, *h.limits, h.speed_step, *h.feedback) for h in holdings]
    return PackedBackups(np.array(rows, _HOLDING), ragged([each.unsafe_lags for each in backups]))


@inline
def backup_at(backups: PackedBackups, index: int, spacing: Spacing) -> Backup:
    h = backups.holdings[index]
    limits = Vehicle(h.turn_radius, h.climb_min, h.climb_max, h.speed_min, h.speed_max)
    feedback = TrackingLaw(
        h.nose, h.crab, h.drift, h.correction, h.lift, h.nose_error, h.height_error, h.snap
    )
    holding = Holding(h.kind, _tube(h.tube), _tube(h.spread), limits, h.speed_step, feedback)
    lags = backups.unsafe_lags.items[span(backups.unsafe_lags, index)]
    return Backup(holding, between_tubes(spacing, holding.spread), lags)


@inline
def _tube(numbers: Floats) -> Tube:
    return Tube(numbers[0], numbers[1], numbers[2], numbers[3], numbers[4])
