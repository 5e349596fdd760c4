"""The ground between the footprints that give it, and boxes that hold it. Lengths are metres."""

import math
from collections.abc import Sequence
from heapq import heappop, heappush

import numpy as np
import shapely
from numpy.typing import ArrayLike
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from magk_env.city.elevations import Level
from magk_env.files.obstacles import Box
from magk_env.jit import Floats

_SPACING, _MOST_SPACES = 10, 400  # between samples of the ground, and along a side of the map
_STEP, _MOST_TERRACES = 2, 2_000  # by which the ground may vary under a terrace, if so many will do
_BEYOND = 1e6  # the outer terraces reach past any wall
_RARE = 0.1  # the share of footprints at exactly 0, under which that may stand for no value


class Ground:
    """It may be level with the nearest footprint, or slope evenly from one to the next.

    Attributes:
        elevation: Of z = 0, which is the lowest ground, above sea level. None if it is all level.
    """

    def __init__(self, footprints: Sequence[BaseGeometry], levels: Sequence[Level]) -> None:
        self.elevation: float | None = None
        if len({each for level in levels for each in level}) < 2:
            return
        self.elevation = math.floor(100 * min(level.low for level in levels)) / 100
        self._footprints = shapely.STRtree(footprints)
        self._levels = _doubting_zeros(footprints, np.array(levels)) - self.elevation
        self._extent = shapely.total_bounds(footprints).reshape(2, 2)
        outlines = shapely.simplify(shapely.convex_hull(footprints), _SPACING / 2)
        self._corners, owners = shapely.get_coordinates(outlines, return_index=True)
        self._slope = LinearNDInterpolator(self._corners, self._levels[owners])

    def at(self, places: ArrayLike) -> Floats:
        """For each x, y, its lowest and highest z. Past the map it goes on as at the edge."""
        places = np.reshape(places, (-1, 2))
        if self.elevation is None:
            return np.zeros_like(places, float)
        places = places.clip(*self._extent)
        place, nearest = self._footprints.query_nearest(shapely.points(places))
        low, high = self._slope(places).T
        np.fmin.at(low, place, self._levels[nearest, 0])
        np.fmax.at(high, place, self._levels[nearest, 1])
        return np.column_stack([low, high])

    def under(self, footprint: BaseGeometry, level: Level | None, is_sample: bool) -> Level:
        """As z, for a solid that may give its own `level`, and be one of those that shape it."""
        if self.elevation is None:
            return Level(0.0, 0.0)
        levels = np.reshape(level or (), (-1, 2)) - self.elevation
        if not (is_sample and level and level.high):
            outline = shapely.get_coordinates(footprint.segmentize(_SPACING))
            within = self._levels[self._footprints.query(footprint, "intersects")]
            levels = np.vstack([levels, self.at(outline), within])
        return Level(float(levels.min()), float(levels.max()))

    def terraces(self) -> list[Box]:
        """Side by side. The one whose ground varies most is halved, again and again."""
        if self.elevation is None:
            return []
        xs, ys, low, high = self._sampled()
        xs[[0, -1]] = ys[[0, -1]] = -_BEYOND, _BEYOND
        queue: list[tuple[float, int, int, int, int]] = []

        def add(west: int, east: int, south: int, north: int) -> None:
            block = np.s_[west : east + 1, south : north + 1]
            can_be_halved = max(east - west, north - south) > 1
            variation = can_be_halved * max(np.ptp(low[block]), np.ptp(high[block]))
            heappush(queue, (-variation, west, east, south, north))

        add(0, len(xs) - 1, 0, len(ys) - 1)
        while -queue[0][0] > _STEP and len(queue) < _MOST_TERRACES:
            _, west, east, south, north = heappop(queue)
            if east - west >= north - south:
                add(west, middle := (west + east) // 2, south, north)
                add(middle, east, south, north)
            else:
                add(west, east, south, middle := (south + north) // 2)
                add(west, east, middle, north)
        boxes = []
        for west, east, south, north in sorted(each[1:] for each in queue):
            block = np.s_[west : east + 1, south : north + 1]
            top, least = math.ceil(100 * high[block].max()), math.floor(100 * low[block].min())
            near, far = (xs[west], ys[south], -1), (xs[east], ys[north], top / 100)
            boxes.append(Box(low=near, high=far, ground=max(least, 0) / 100))
        return boxes

    def _sampled(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The x and the y of a grid, and the lowest and the highest ground at its nodes."""
        xs, ys = (
            np.linspace(first, last, min(math.ceil((last - first) / _SPACING), _MOST_SPACES) + 1)
            for first, last in self._extent.T
        )
        nodes = np.stack(np.meshgrid(xs, ys, indexing="ij"), axis=-1).reshape(-1, 2)
        (low, high), (least, most) = self.at(nodes).T, self.at(self._corners).T
        nearest = KDTree(nodes).query(self._corners)[1]  # so that no footprint falls between them
        np.minimum.at(low, nearest, least)
        np.maximum.at(high, nearest, most)
        return xs.round(3), ys.round(3), low.reshape(len(xs), -1), high.reshape(len(xs), -1)


def _doubting_zeros(footprints: Sequence[BaseGeometry], levels: Floats) -> Floats:
    """A rare 0 may also be as high as the nearest ground that is not."""
    shapes, is_zero = np.array(footprints), levels[:, 1] == 0
    if 0 < is_zero.mean() < _RARE:
        _, nearest = shapely.STRtree(shapes[~is_zero]).query_nearest(
            shapes[is_zero], all_matches=False
        )
        levels[is_zero, 1] = levels[~is_zero][nearest, 1].clip(0)
    return levels
