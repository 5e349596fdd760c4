"""Picking the six nearest of many things without branches, whose misprediction would dominate.

A key packs a distance above an index, so keys sort by distance and a sorting network ranks them.
"""

from typing import TypeAlias

import numpy as np

from magk_env.compiled import inline

Ranking: TypeAlias = tuple[int, int, int, int, int, int]

_INDEX_BITS = 14  # more than the obstacles or followers that a scenario may have
_EMPTY = 1 << 62
NONE_YET: Ranking = (_EMPTY, _EMPTY, _EMPTY, _EMPTY, _EMPTY, _EMPTY)


@inline
def ranked(ranking: Ranking, index: int, gap: float) -> Ranking:
    """With one more candidate, `gap` turn radii away. One at NaN, or very far, is left out."""
    key = (int(np.int64(max(gap, -1e5) * 1e9)) << _INDEX_BITS) + index if gap < 1e5 else _EMPTY
    a, b, c, d, e, f = ranking
    a, key = min(a, key), max(a, key)
    b, key = min(b, key), max(b, key)
    c, key = min(c, key), max(c, key)
    d, key = min(d, key), max(d, key)
    return a, b, c, d, min(e, key), min(f, max(e, key))


@inline
def index_of(key: int) -> int:
    """The candidate's index, or -1 for an empty place."""
    return -1 if key == _EMPTY else key & ((1 << _INDEX_BITS) - 1)
