"""From the heights of a file's tracks to a scenario's z. Lengths are metres."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from magk_env.errors import InputError
from magk_env.files.obstacles import Box
from magk_env.jit import Floats

_GROUND = "--traffic-ground (ground= in Python)"


class Datum:
    """A scenario's `elevation` and `terraces`, and the `ground` that was declared for the files."""

    def __init__(
        self,
        elevation: float | None,
        terraces: Sequence[Box],
        ground: float | Literal["sea"] | None,
    ) -> None:
        self._elevation, self._ground = elevation, ground
        self._levels = np.array([(each.ground, each.high[2]) for each in terraces], float)
        self._terraces = shapely.STRtree(
            [shapely.box(*each.low[:2], *each.high[:2]) for each in terraces]
        )

    def heights(
        self, places: Floats, above: Literal["ground", "sea"] | None, separation: float
    ) -> tuple[Floats, float]:
        """The z of rows of x, y and height, and by how much the track may be above or below it."""
        if above == "ground" or (above is None and self._ground == 0):
            return self._over_the_ground(places)
        heights = places[:, 2] - self._zero(above)
        if heights.max() + separation < 0 and not (above and self._elevation is not None):
            raise InputError(
                f"would be {-heights.max():,.0f} m or more under the ground; check {_GROUND}"
            )
        return heights, 0.0

    def span(
        self, area: BaseGeometry, height: float, above: Literal["ground", "sea"] | None
    ) -> tuple[float, float]:
        """The least and the greatest z that a height has anywhere over an area."""
        if not (above == "ground" or (above is None and self._ground == 0)):
            return (z := height - self._zero(above)), z
        if not len(self._levels):
            return height, height
        low, high = self._levels[self._terraces.query_nearest(area)].T
        return height + low.min(), height + high.max()

    def _zero(self, above: str | None) -> float:
        """The file's height of z = 0."""
        fault = "has heights above sea level" if above else "may be above sea level"
        if self._elevation is not None and (above or self._ground == "sea"):
            return self._elevation
        if len(self._levels):
            raise InputError(
                f"{fault}, and the scenario's ground is not level. Give {_GROUND} as sea if its "
                "heights are above sea level, or as 0 if they are above the ground beneath"
            )
        if self._ground is None or self._ground == "sea":
            raise InputError(
                f"{fault}, and this scenario's heights are above the ground. Give the file's "
                f"height of the ground as {_GROUND}: 0 if its heights are above that"
            )
        return self._ground

    def _over_the_ground(self, places: Floats) -> tuple[Floats, float]:
        """Between two positions it may fly straight, or follow the ground."""
        if not len(self._levels):
            return places[:, 2], 0.0
        ends = np.stack([places[:-1, :2], places[1:, :2]], axis=1)
        legs = np.asarray(shapely.convex_hull(shapely.multipoints(ends)))  # a point, if it hovers
        leg, terrace = self._terraces.query_nearest(legs)  # all that it crosses, if any
        low, high = np.full(len(places), np.inf), np.full(len(places), -np.inf)
        for end in leg, leg + 1:
            np.minimum.at(low, end, self._levels[terrace, 0])
            np.maximum.at(high, end, self._levels[terrace, 1])
        return places[:, 2] + (low + high) / 2, math.ceil(500 * (high - low).max()) / 1000
