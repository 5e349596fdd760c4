"""Convex polygons: the outlines of prisms, seen from above."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from magk_env.jit import Floats, Records, kernel

Corner: TypeAlias = tuple[float, float]

# From (x, y) along (cos, sin), with the inside on its left.
SIDE = np.dtype([(name, float) for name in ("x", "y", "cos", "sin", "length")])


def _turn(a: Corner, b: Corner, c: Corner) -> float:
    """Positive to the left. The sign is exact, or a tiny side could cut through its polygon."""
    one, other = (b[0] - a[0]) * (c[1] - a[1]), (b[1] - a[1]) * (c[0] - a[0])
    if abs(one - other) >= 1e-14 * abs(one):
        return one - other
    ax, ay, bx, by, cx, cy = map(Fraction, (*a, *b, *c))
    return float((bx - ax) * (cy - ay) - (by - ay) * (cx - ax))


def area(corners: Sequence[Corner]) -> float:
    return abs(sum(_turn(corners[0], *corners[i - 1 : i + 1]) for i in range(2, len(corners)))) / 2


def convex_hull(corners: Iterable[Corner]) -> list[Corner]:
    """Anticlockwise, by Andrew's monotone chain. Qhull's set-up would dominate a city's loading."""
    ordered, hull = sorted(set(corners)), []
    for points in (ordered, ordered[::-1]):
        chain: list[Corner] = []
        for point in points:
            while len(chain) > 1 and _turn(chain[-2], chain[-1], point) <= 0:
                chain.pop()
            chain.append(point)
        hull += chain[:-1]
    return hull


def sides_of(outlines: Sequence[Sequence[Corner]]) -> Records:
    """The sides of anticlockwise polygons, one polygon after another."""
    starts = np.reshape([corner for outline in outlines for corner in outline], (-1, 2))
    ends = np.reshape([corner for each in outlines for corner in (*each[1:], *each[:1])], (-1, 2))
    lengths = np.hypot(*(ends - starts).T)[:, None]
    rows: Floats = np.hstack([starts, (ends - starts) / lengths, lengths])
    return rows.view(SIDE)[:, 0]


@kernel
def to_polygon(sides: Records, x: float, y: float) -> tuple[float, float, float]:
    """Signed distance, and its slopes in x and y."""
    least, nearest, beyond, outside = math.inf, 0, 0.0, False
    for index in range(len(sides)):
        side = sides[index]
        along = (x - side.x) * side.cos + (y - side.y) * side.sin
        right = (x - side.x) * side.sin - (y - side.y) * side.cos
        past = along - min(max(along, 0.0), side.length)
        # Inside, the nearest point is never a corner; so rounding cannot put a far place there.
        outside |= right > 0
        if not past * past + right * right >= least:  # NaN too
            least, nearest, beyond = past * past + right * right, index, past
    side, gap = sides[nearest], math.sqrt(least)
    if gap == 0 or not outside:
        return -gap, side.sin, -side.cos
    right = (x - side.x) * side.sin - (y - side.y) * side.cos
    return (
        gap,
        (beyond * side.cos + right * side.sin) / gap,
        (beyond * side.sin - right * side.cos) / gap,
    )
