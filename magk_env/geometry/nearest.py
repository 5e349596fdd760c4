"""The nearest solids, and picking the six nearest of many things.

That takes no branches, whose misprediction would dominate. A key packs a distance above an index,
so keys sort by distance and a sorting network ranks them.
"""

import math
from typing import TypeAlias

import numpy as np

from magk_env.compiled import Records, inline, kernel
from magk_env.geometry.index import is_group
from magk_env.geometry.motion import Pose
from magk_env.geometry.obstacles import Scenery, surface

Ranking: TypeAlias = tuple[int, int, int, int, int, int]

_INDEX_BITS = 17  # more than the obstacles or followers that a scenario may have
_DEEPEST, _FURTHEST, _ZERO = -3e4, 1e5, -35 * 10**12  # so that keys fill 64 bits
_EMPTY = 2**63 - 1
FIRST_KEY = -_EMPTY
NONE_YET: Ranking = (_EMPTY, _EMPTY, _EMPTY, _EMPTY, _EMPTY, _EMPTY)


@inline
def _key(index: int, gap: float) -> int:
    if gap < _FURTHEST:
        return ((int(np.int64(max(gap, _DEEPEST) * 1e9)) + _ZERO) << _INDEX_BITS) + index
    return _EMPTY


@inline
def _inserted(ranking: Ranking, key: int) -> Ranking:
    a, b, c, d, e, f = ranking
    a, key = min(a, key), max(a, key)
    b, key = min(b, key), max(b, key)
    c, key = min(c, key), max(c, key)
    d, key = min(d, key), max(d, key)
    return a, b, c, d, min(e, key), min(f, max(e, key))


@inline
def ranked(ranking: Ranking, index: int, gap: float) -> Ranking:
    """With one more candidate, `gap` turn radii away. One at NaN, or very far, is left out."""
    return _inserted(ranking, _key(index, gap))


@inline
def index_of(key: int) -> int:
    """The candidate's index, or -1 for an empty place."""
    return -1 if key == _EMPTY else key & ((1 << _INDEX_BITS) - 1)


@inline
def nearest_solids(scenery: Scenery, pose: Pose, scale: float, after: int = FIRST_KEY) -> Ranking:
    """`scale` is turn radii a metre. With the last key of a ranking as `after`, the next six."""
    nearest, stop = NONE_YET, _group_at(scenery.index, pose)
    row = stop - len(scenery.index)
    while row < stop:
        solid = scenery.index[row]
        key = _key(max(solid.number, 0), scale * surface(scenery, solid, pose).distance)
        row += 1
        if not is_group(solid):
            nearest = _inserted(nearest, key if key > after else _EMPTY)
        elif key >= nearest[-1]:
            row += solid.rows - 1
    return nearest


@kernel
def nearest_solid(scenery: Scenery, pose: Pose) -> tuple[float, int]:
    """Signed distance to the nearest solid, and its number; (inf, -1) if there is none."""
    least, nearest, stop = math.inf, -1, _group_at(scenery.index, pose)
    row = stop - len(scenery.index)
    while row < stop:
        solid = scenery.index[row]
        gap = surface(scenery, solid, pose).distance
        row += 1 if gap <= least else solid.rows
        if not is_group(solid) and (gap < least or (gap == least and solid.number < nearest)):
            least, nearest = gap, solid.number
    return least, nearest


@inline
def _group_at(index: Records, pose: Pose) -> int:
    """The first row in a smallest group that is near.

    A search that starts there and goes once round the index can step over most other groups.
    """
    row, stop = 0, len(index)
    while row < stop and is_group(index[row]):
        least, nearest = math.inf, row
        while row < stop and is_group(index[row]):
            apart = (index[row].middle[0] - pose.x) ** 2 + (index[row].middle[1] - pose.y) ** 2
            least, nearest = (apart, row) if apart < least else (least, nearest)
            row += index[row].rows
        row, stop = nearest + 1, nearest + index[nearest].rows
    return row
