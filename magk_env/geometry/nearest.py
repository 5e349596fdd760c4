"""The nearest solids, and picking the six nearest of many things.

That takes no branches, whose misprediction would dominate. A key packs a distance above an index,
so keys sort by distance and a sorting network ranks them.
"""

import math
from typing import TypeAlias

import numpy as np

from magk_env.geometry.index import group_near, members_within, take
from magk_env.geometry.motion import Pose
from magk_env.geometry.obstacles import Scenery, surface
from magk_env.jit import inline, kernel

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
def gap_of(key: int) -> float:
    """In turn radii, rounded up."""
    return math.inf if key == _EMPTY else ((key >> _INDEX_BITS) - _ZERO + 2) * 1e-9


@inline
def nearest_solids(
    scenery: Scenery, pose: Pose, scale: float, sight: float = math.inf, after: int = FIRST_KEY
) -> Ranking:
    """`scale` is turn radii a metre. With the last key of a ranking as `after`, the next six.

    `sight` is a guess at the metres within which all six lie. A good one saves time.
    """
    while True:
        nearest, stop = NONE_YET, group_near(scenery.groups, pose.x, pose.y)
        row, within = stop - len(scenery.groups), sight
        while row < stop:
            group = scenery.groups[row]
            if len(scenery.groups) > 1 and surface(scenery, group, pose).distance > within:
                row += group.rows
                continue
            row, places = row + 1, members_within(group, pose.x, pose.y, within)
            while places != 0:
                place, places = take(places)
                number = group.members[place]
                key = _key(number, scale * surface(scenery, scenery.solids[number], pose).distance)
                nearest = _inserted(nearest, key if key > after else _EMPTY)
            within = min(within, gap_of(nearest[-1]) / scale)
        if not gap_of(nearest[-1]) / scale > sight:
            return nearest
        sight = math.inf


@kernel
def nearest_solid(scenery: Scenery, pose: Pose) -> tuple[float, int]:
    """Signed distance to the nearest solid, and its number; (inf, -1) if there is none."""
    least, nearest, stop = math.inf, -1, group_near(scenery.groups, pose.x, pose.y)
    row = stop - len(scenery.groups)
    while row < stop:
        group = scenery.groups[row]
        if not surface(scenery, group, pose).distance <= least:
            row += group.rows
            continue
        row += 1
        for place in range(group.count):
            number = int(group.members[place])
            gap = surface(scenery, scenery.solids[number], pose).distance
            if gap < least or (gap == least and number < nearest):
                least, nearest = gap, number
    return least, nearest
