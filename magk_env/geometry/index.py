"""The spatial index: a tree of boxes around ever smaller groups of solids, laid out flat.

Each group's box is a solid too, and is followed by all that it holds. So every search is one loop
over the rows that steps into a group, or over it. The walls, and the solids of a small world,
belong to no group.
"""

from collections.abc import Sequence

import numpy as np

from magk_env.compiled import Floats, Integers, Record, Records, inline
from magk_env.geometry.obstacles import SOLID, Scenery, Shape
from magk_env.geometry.polygons import sides_of
from magk_env.sealing import sealed

_UNGROUPED = 32  # so many solids are quicker to try in turn
_LARGEST_GROUP = 12
_GROUP = -1  # in place of a solid's number


def arrange(shapes: Sequence[Shape], growth: float = 0.0) -> Scenery:
    """The shapes, numbered in order, and each grown by so many metres."""
    solids = np.zeros(len(shapes), SOLID)
    for field in ("low", "high", "disc", "ball"):
        values = [getattr(shape, field) for shape in shapes]
        solids[field] = np.reshape(values, solids[field].shape)
    counts = np.array([len(shape.outline) for shape in shapes], int)
    solids["sides"] = np.column_stack([counts.cumsum() - counts, counts])
    solids["ball"] += growth
    solids["rows"], solids["number"] = 1, np.arange(len(shapes))
    _encircle(solids)
    sides = sides_of([shape.outline for shape in shapes])
    return sealed(Scenery(solids, sides, _index_of(solids)))


def _encircle(solids: Records) -> None:
    low, high = solids["low"][:, :2], solids["high"][:, :2]
    solids["reach"] = np.hypot(*(high - low).T) / 2 * (1 + 1e-12) + solids["disc"] + solids["ball"]
    bounded = np.isfinite(solids["reach"])
    solids["middle"][bounded] = (low[bounded] + high[bounded]) / 2


def _index_of(solids: Records) -> Records:
    bounded = np.isfinite(solids["reach"])
    if bounded.sum() <= _UNGROUPED:
        return solids
    rows = _grouped(solids["middle"], np.flatnonzero(bounded))
    numbers, sizes = np.array([*rows, *((wall, 1) for wall in np.flatnonzero(~bounded))]).T
    index, groups = solids[numbers], np.flatnonzero(numbers == _GROUP)
    index[groups] = 0
    index["number"], index["rows"] = numbers, sizes

    # A little more than is needed, so that no rounding puts a group further off than its members.
    growth = index["ball"][:, None] + index["disc"][:, None] * [1, 1, 0]
    corners = np.hstack([growth - index["low"], growth + index["high"]])
    corners += 1e-12 * (abs(corners) + np.tile(growth, 2))
    for row in groups[::-1].tolist():
        corners[row] = corners[row + 1 : row + sizes[row]].max(axis=0)
    index["low"][groups], index["high"][groups] = -corners[groups, :3], corners[groups, 3:]
    _encircle(index)
    return index


def _grouped(middles: Floats, members: Integers) -> list[tuple[int, int]]:
    """Each row's number, and the rows that it takes up."""
    if len(members) <= _LARGEST_GROUP:
        return [(member, 1) for member in members.tolist()]
    rows = []
    for half in _halves(middles, members):
        for quarter in _halves(middles, half) if len(half) > _LARGEST_GROUP else [half]:
            inside = _grouped(middles, quarter)
            rows += [(_GROUP, 1 + len(inside)), *inside]
    return rows


def _halves(middles: Floats, members: Integers) -> tuple[Integers, Integers]:
    places, half = middles[members], len(members) // 2
    members = members[places[:, np.ptp(places, axis=0).argmax()].argpartition(half)]
    return members[:half], members[half:]


@inline
def is_group(solid: Record) -> bool:
    return bool(solid.rows > 1)


@inline
def part_of(scenery: Scenery, rows: Records) -> Scenery:
    """To be searched among these rows alone: whole groups of the index, or some of the solids."""
    return Scenery(scenery.solids, scenery.sides, rows)
