"""The spatial index: a tree of boxes around ever smaller groups of solids, laid out flat.

Each group is followed by the groups within it, so a search is one loop that steps into a group or
over it. A smallest group keeps a circle around each member, side by side, so that a few vector
instructions rule out most of them. A small world is one such group, and the walls are another.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from magk_env.geometry.obstacles import SOLID, Scenery, Shape
from magk_env.geometry.polygons import sides_of
from magk_env.jit import Floats, Integers, Record, Records, inline
from magk_env.jit.intrinsics import trailing_zeros
from magk_env.jit.readonly import readonly

MEMBERS = 32  # of a group, at most

# A group is a solid too: the box around all that it holds. Circles are as seen from above.
GROUP = np.dtype(
    [
        ("rows", int),  # itself, and the groups within it
        ("count", int),  # of its own members
        ("circle", float, 3),  # x, y and radius
        *((name, float, MEMBERS) for name in ("x", "y", "radius")),
        ("members", np.int32, MEMBERS),
        *SOLID.descr,
    ]
)


class Corridor(NamedTuple):
    """Seen from above, all places within `width` of a line segment."""

    x: float  # its middle
    y: float
    cos: float
    sin: float
    half_length: float
    width: float


def arrange(shapes: Sequence[Shape], growth: float = 0.0) -> Scenery:
    """The shapes, numbered in order, and each grown by so many metres."""
    solids = np.zeros(len(shapes), SOLID)
    for field in ("low", "high", "disc", "ball"):
        values = [getattr(shape, field) for shape in shapes]
        solids[field] = np.reshape(values, solids[field].shape)
    counts = np.array([len(shape.outline) for shape in shapes], int)
    solids["sides"] = np.column_stack([counts.cumsum() - counts, counts])
    solids["ball"] += growth
    sides = sides_of([shape.outline for shape in shapes])
    return readonly(Scenery(solids, sides, _groups_of(solids)))


def grown(scenery: Scenery, wide: float, tall: float) -> Scenery:
    """With each solid grown by so many metres sideways, and up and down."""
    solids = scenery.solids.copy()
    solids["disc"] += wide
    solids["low"][:, 2] -= tall
    solids["high"][:, 2] += tall
    return readonly(Scenery(solids, scenery.sides, _groups_of(solids)))


def _circles(solids: Records) -> Floats:
    """A wall's is infinite."""
    low, high = solids["low"][:, :2], solids["high"][:, :2]
    radii = np.hypot(*(high - low).T) / 2 + solids["disc"] + solids["ball"]
    bounded = np.isfinite(radii)[:, None]
    middles = (np.where(bounded, low, 0) + np.where(bounded, high, 0)) / 2
    return np.column_stack([middles, radii + 1e-12 * (radii + abs(middles).sum(axis=1))])


def _groups_of(solids: Records) -> Records:
    circles = _circles(solids)
    bounded = np.isfinite(circles[:, 2])
    tree = [*_split(circles, np.flatnonzero(bounded)), *_split(circles, np.flatnonzero(~bounded))]

    # A little more than is needed, so that no rounding puts a group further off than its members.
    growth = np.tile(solids["ball"][:, None] + solids["disc"][:, None] * [1, 1, 0], 2)
    corners = np.hstack([-solids["low"], solids["high"]]) + growth
    corners += 1e-12 * (abs(corners) + growth)
    groups = np.zeros(len(tree), GROUP)
    for group, (rows, held) in zip(groups, tree, strict=True):
        box, own = corners[held].max(axis=0), held if rows == 1 else held[:0]
        group["low"], group["high"], group["rows"] = -box[:3], box[3:], rows
        group["count"] = len(own)
        for name, values in zip(
            ("x", "y", "radius", "members"), (*circles[own].T, own), strict=True
        ):
            group[name][: len(own)] = values
    groups["circle"] = _circles(groups)
    return groups


def _split(circles: Floats, held: Integers) -> list[tuple[int, Integers]]:
    """For a group and each one within it: the rows that it takes up, and all that it holds."""
    if len(held) <= MEMBERS:
        return [(1, held)] if len(held) else []
    parts = [held]
    for _ in range(2):
        parts = [half for part in parts for half in _halves(circles, part)]
    within = [row for part in parts for row in _split(circles, part)]
    return [(1 + len(within), held), *within]


def _halves(circles: Floats, held: Integers) -> list[Integers]:
    if len(held) <= MEMBERS:
        return [held]
    places, half = circles[held, :2], len(held) // 2
    held = held[places[:, np.ptp(places, axis=0).argmax()].argpartition(half)]
    return [held[:half], held[half:]]


@inline
def _reaches(corridor: Corridor, x: float, y: float, radius: float) -> bool:
    """Whether a circle reaches into it. One at NaN does."""
    x, y = x - corridor.x, y - corridor.y
    beyond = abs(x * corridor.cos + y * corridor.sin) - corridor.half_length
    beyond, aside = (beyond + abs(beyond)) / 2, y * corridor.cos - x * corridor.sin
    return not beyond * beyond + aside * aside > (corridor.width + radius) ** 2


@inline
def group_reaches(group: Record, corridor: Corridor) -> bool:
    return _reaches(corridor, group.circle[0], group.circle[1], group.circle[2])


@inline
def overlaps(solid: Record, corridor: Corridor, heights: tuple[float, float]) -> bool:
    """Whether the box around each does, which rules out most long solids. One at NaN does."""
    reach = corridor.width + solid.disc + solid.ball
    x, y = abs(corridor.cos) * corridor.half_length, abs(corridor.sin) * corridor.half_length
    return not (
        (corridor.x + x + reach < solid.low[0])
        | (corridor.x - x - reach > solid.high[0])
        | (corridor.y + y + reach < solid.low[1])
        | (corridor.y - y - reach > solid.high[1])
        | (heights[1] + solid.ball < solid.low[2])
        | (heights[0] - solid.ball > solid.high[2])
    )


@inline
def members_reaching(group: Record, corridor: Corridor) -> int:
    """A set of places among its members, as the bits of a number. `take` reads them."""
    places = 0
    for place in range(MEMBERS if group.count else 0):
        places |= _reaches(corridor, group.x[place], group.y[place], group.radius[place]) << place
    return int(places & ((1 << group.count) - 1))


@inline
def members_within(group: Record, x: float, y: float, metres: float) -> int:
    """Likewise, all that may be so near to a place."""
    places, metres = 0, max(metres, 0.0)
    for place in range(MEMBERS if group.count else 0):
        squared = (group.x[place] - x) ** 2 + (group.y[place] - y) ** 2
        places |= (squared <= (metres + group.radius[place]) ** 2) << place
    return int(places & ((1 << group.count) - 1))


@inline
def take(places: int) -> tuple[int, int]:
    """The first of a set, and the rest."""
    return trailing_zeros(places), places & (places - 1)


@inline
def group_near(groups: Records, x: float, y: float) -> int:
    """A smallest group near a place.

    A search that starts there and goes once round the index can step over most of the others.
    """
    row = 0
    while row < len(groups) and groups[row].rows > 1:
        least, inner, stop = math.inf, row + 1, row + groups[row].rows
        row = inner
        while inner < stop:
            apart = (groups[inner].circle[0] - x) ** 2 + (groups[inner].circle[1] - y) ** 2
            least, row = (apart, inner) if apart < least else (least, row)
            inner += groups[inner].rows
    return row
