"""The planner's edges: 3D Dubins curves between rows of (x, y, z, heading, climb)."""

import math
from typing import NamedTuple

import numpy as np

from magk_env.geometry.contact import meets_solid
from magk_env.geometry.dubins3d import MAX_ROWS, best_split, write_rows
from magk_env.geometry.motion import SEGMENT, lay_all
from magk_env.geometry.obstacles import Scenery
from magk_env.geometry.vehicle import Vehicle
from magk_env.jit import Floats, Records, kernel

_PRECISION = 5e-3  # of the search along each edge; finer gains centimetres


class _Scratch(NamedTuple):
    """The last edge that was laid."""

    rows: Floats
    segments: Records


class Edges:
    """An edge is clear if it keeps `margin` metres from every solid."""

    def __init__(self, vehicle: Vehicle, scenery: Scenery, margin: float) -> None:
        self.vehicle, self.scenery, self.margin = vehicle, scenery, margin
        self._scratch = _Scratch(np.empty((MAX_ROWS, 4)), np.zeros(MAX_ROWS, SEGMENT))

    def length(
        self, start: Floats, goal: Floats, limit: float = math.inf, detour: float = math.inf
    ) -> float:
        """Metres, plus `detour` if it is not clear. Infinite if the curve is not under `limit`."""
        length, _, clear = self._lay(start, goal, limit)
        return length if clear else length + detour

    def rows(self, start: Floats, goal: Floats) -> Floats:
        """Of (seconds, turn rate, climb)."""
        return self._scratch.rows[: self._lay(start, goal, math.inf)[1], :3].copy()

    def _lay(self, start: Floats, goal: Floats, limit: float) -> tuple[float, int, bool]:
        return _lay_edge(self.vehicle, self.scenery, self.margin, start, goal, limit, self._scratch)


@kernel
def _lay_edge(
    vehicle: Vehicle,
    scenery: Scenery,
    margin: float,
    start: Floats,
    goal: Floats,
    limit: float,
    scratch: _Scratch,
) -> tuple[float, int, bool]:
    """Its length, its number of rows, and whether it is clear."""
    rows, segments = scratch
    split = best_split(vehicle, start, goal, _PRECISION)
    count = write_rows(rows, vehicle, split, start[4]) if split.profile.length < limit else 0
    if count == 0:
        return math.inf, 0, False
    lay_all(segments, start, rows[:count], 0.0)
    end = segments[count - 1].end
    met = meets_solid(vehicle, scenery, segments[:count], 0.0, end, margin)
    return split.profile.length, count, not met
