"""Covering a footprint with few convex pieces. Lengths are metres."""

import math
from typing import Any, TypeAlias

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely import Polygon
from shapely.geometry.base import BaseGeometry

from magk_env.files.obstacles import MAX_CORNERS
from magk_env.jit import Floats

Shapes: TypeAlias = NDArray[Any]

# Shares of a footprint's area. With the rounding, they stay under a tenth.
_FOR_FEWER_PIECES, _FOR_FEWER_CORNERS = 0.08, 0.01
_DIGITS = 3
_GRID = 10.0**-_DIGITS
_NOTCHES = 4  # the deepest of a part, at which cuts are tried
# The search for few pieces is quadratic, so a footprint with more corners is halved first.
_MANY_CORNERS = 64
_DIRECTIONS = 16  # evenly spread, and as many along walls, in which halving is tried


def convex_cover(footprint: BaseGeometry) -> list[Floats]:
    """The corners of convex pieces that hold all of a valid footprint, and up to a tenth more."""
    allowed = (1 + _FOR_FEWER_PIECES) * footprint.area
    corners = shapely.get_num_coordinates(footprint)
    if corners > _MANY_CORNERS and footprint.convex_hull.area > allowed:
        if len(parts := polygons_in(footprint)) == 1:
            parts = _best_cut(parts[0], *_halving_cut(parts[0]))
        if shapely.get_num_coordinates(parts).max() < corners:
            return [piece for part in parts for piece in convex_cover(part)]
    return [_corners(hull) for hull in _merged(_hulls(footprint, allowed), allowed)]


def polygons_in(shapes: BaseGeometry | Shapes) -> Shapes:
    """The parts that have an area."""
    parts = shapely.get_parts(shapely.get_parts(shapes))  # a collection may hold a MultiPolygon
    return np.asarray(parts[shapely.area(parts) > 0])


def _hulls(footprint: BaseGeometry, allowed: float) -> Shapes:
    """Cut the part whose hull wastes most, until the area of all hulls is `allowed`."""
    parts = polygons_in(footprint)
    hulls = shapely.convex_hull(parts)
    while shapely.area(hulls).sum() > allowed:
        worst = np.argmax(shapely.area(hulls) - shapely.area(parts))
        cut = _best_cut(parts[worst], *_cuts(parts[worst]))
        parts = np.append(np.delete(parts, worst), cut)
        hulls = np.append(np.delete(hulls, worst), shapely.convex_hull(cut))
    return hulls


def _best_cut(part: Polygon, through: Floats, along: Floats) -> Shapes:
    """The parts either side of the line that leaves their hulls the least area."""
    across = along @ [[0, 1], [-1, 0]]
    square = part.length * np.array([[(-1, 0), (1, 0), (1, side), (-1, side)] for side in (1, -1)])
    sides = through[:, None, None] + square @ np.stack([along, across], axis=1)[:, None]
    options = map(polygons_in, shapely.intersection(part, shapely.polygons(sides)))
    return min(options, key=lambda parts: shapely.area(shapely.convex_hull(parts)).sum())


def _halving_cut(part: Polygon) -> tuple[Floats, Floats]:
    """A point and a direction that part the corners evenly, and cross few walls."""
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(part)]
    starts, ends = np.vstack([ring[:-1] for ring in rings]), np.vstack([ring[1:] for ring in rings])
    walls = (ends - starts)[(ends != starts).any(axis=1)]
    angles = np.linspace(0, np.pi, _DIRECTIONS, endpoint=False)
    along = np.vstack(
        [
            np.column_stack([np.cos(angles), np.sin(angles)]),
            _unit(walls[:: len(walls) // _DIRECTIONS + 1]),
        ]
    )
    across = along @ [[0, 1], [-1, 0]]
    first, last = starts @ across.T, ends @ across.T
    left, right = np.quantile(first, [0.25, 0.75], axis=0)
    middle = (left + right) / 2
    crossed = ((first < middle) != (last < middle)).sum(axis=0)
    best = np.where(right - left > _GRID, crossed, np.inf).argmin()
    through = starts[0] + (middle[best] - first[0, best]) * across[best]
    return through[None], along[best, None]


def _cuts(part: Polygon) -> tuple[Floats, Floats]:
    """Points and unit directions: along both walls of each deep notch, and between them."""
    rings = shapely.get_rings(shapely.orient_polygons(shapely.remove_repeated_points(part)))
    corners = [shapely.get_coordinates(ring) for ring in rings]
    walls = [_unit(np.diff(ring, axis=0)) for ring in corners]
    at, after = np.vstack([ring[:-1] for ring in corners]), np.vstack(walls)
    before = np.vstack([np.roll(ring, 1, axis=0) for ring in walls])
    turns = before[:, 0] * after[:, 1] - before[:, 1] * after[:, 0]
    notches = np.flatnonzero(turns < 0)
    depths = shapely.distance(shapely.points(at[notches]), part.convex_hull.boundary)
    deepest = notches[np.argsort(-depths, kind="stable")[:_NOTCHES]]
    at, before, after = at[deepest], before[deepest], after[deepest]
    outwards = _unit(after - before)
    # Exactly along a wall, rounding would leave a sliver of it on the wrong side.
    beside = at + 1e-7 * part.length * outwards
    return np.vstack([beside, beside, at]), np.vstack([before, after, outwards])


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def _merged(hulls: Shapes, allowed: float) -> Shapes:
    """Join neighbours, the cheapest pair first, while the area of all is `allowed`."""
    while len(hulls) > 1:
        first, second = shapely.STRtree(hulls).query(hulls, "dwithin", _GRID)
        pairs = np.column_stack([first, second])[first < second]
        if not len(pairs):
            break
        joined = shapely.convex_hull(shapely.multipolygons(hulls[pairs]))
        areas = shapely.area(hulls)
        costs = shapely.area(joined) - areas[pairs].sum(axis=1)
        if areas.sum() + costs.min() > allowed:
            break
        hulls = np.append(np.delete(hulls, pairs[costs.argmin()]), joined[costs.argmin()])
    return hulls


def _corners(hull: Polygon) -> Floats:
    """Few corners, in whole millimetres, around all of `hull`."""
    tolerance = _FOR_FEWER_CORNERS * hull.area / hull.length
    while True:
        plain = hull.simplify(tolerance)
        lost = shapely.hausdorff_distance(hull, plain)
        # Rounding moves a corner by at most 0.71 of the grid.
        grown = shapely.get_coordinates(plain.buffer(lost + _GRID, join_style="mitre"))
        corners = shapely.get_coordinates(shapely.MultiPoint(grown.round(_DIGITS)).convex_hull)
        if len(corners) <= MAX_CORNERS + 1:
            return corners[:-1]
        tolerance *= math.sqrt(2)
