"""Signed distance to convex solids.

One shape serves every obstacle: a box or a prism, widened sideways by `disc` and then all round by
`ball`. A cylinder is a vertical line with a disc, a sphere is a point with a ball, and a wall is a
box with five faces at infinity.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from magk_env.geometry.motion import Pose
from magk_env.geometry.polygons import Corner, to_polygon
from magk_env.jit import Record, Records, inline
from magk_env.jit.readonly import stays_readonly

SOLID = np.dtype(
    [
        ("low", float, 3),
        ("high", float, 3),
        ("disc", float),
        ("ball", float),
        ("sides", np.int32, 2),  # a prism's first, and their count; `low` and `high` enclose it
    ]
)


class Shape(NamedTuple):
    """A solid as it is described. A prism has an anticlockwise `outline`.

    A new field must be in `SOLID` too. `grown_surface` must then give its exact signed distance and
    gradient, it must stay inside its box for the index, and `is_flat` in crazyflie/site.py must
    know it.
    """

    low: Sequence[float]
    high: Sequence[float]
    disc: float = 0.0
    ball: float = 0.0
    outline: Sequence[Corner] = ()

    def moved(self, scale: float, shift: Sequence[float]) -> "Shape":
        low, high = (scale * np.array([self.low, self.high]) + shift).tolist()
        outline = [(scale * x + shift[0], scale * y + shift[1]) for x, y in self.outline]
        return Shape(low, high, scale * self.disc, scale * self.ball, outline)


@stays_readonly
class Scenery(NamedTuple):
    """A world's solids, as `arrange` lays them out."""

    solids: Records  # a solid's number is its place here
    sides: Records
    groups: Records  # the spatial index


class Surface(NamedTuple):
    """Metres to a solid (negative inside), and the unit vector in which that distance grows."""

    distance: float
    x: float
    y: float
    z: float


def walls(low: Sequence[float], high: Sequence[float]) -> list[Shape]:
    """The six half-spaces around a room, in the order low x, high x, low y, ..., high z."""
    corners = np.tile([[-np.inf], [np.inf]], (6, 1, 3))
    corners[[0, 2, 4], 1, [0, 1, 2]], corners[[1, 3, 5], 0, [0, 1, 2]] = low, high
    return [Shape(*pair) for pair in corners.tolist()]


@inline
def outline_of(solid: Record) -> slice:
    """Where a prism's sides are in its scenery."""
    return slice(solid.sides[0], solid.sides[0] + solid.sides[1])


@inline
def _beyond(value: float, low: float, high: float) -> tuple[float, float]:
    """Signed distance to an interval, and its slope."""
    below, above = low - value, value - high
    return max(below, above), 1.0 - 2.0 * (below > above)


@inline
def _corner(a: float, b: float) -> tuple[float, float, float]:
    """Signed distance to the quadrant a ≤ 0, b ≤ 0, and its slopes in a and b."""
    if a > 0 and b > 0:
        length = math.sqrt(a * a + b * b)
        return length, a / length, b / length
    return (a, 1.0, 0.0) if a > b else (b, 0.0, 1.0)


@inline
def surface(scenery: Scenery, solid: Record, pose: Pose) -> Surface:
    return grown_surface(scenery, solid, pose, 0.0, 0.0)


@inline
def grown_surface(scenery: Scenery, solid: Record, pose: Pose, wide: float, tall: float) -> Surface:
    """That of a solid which is grown by so many metres sideways, and up and down."""
    if solid.sides[1]:
        side, by_x, by_y = to_polygon(scenery.sides[outline_of(solid)], pose.x, pose.y)
    else:
        x, sign_x = _beyond(pose.x, solid.low[0], solid.high[0])
        y, sign_y = _beyond(pose.y, solid.low[1], solid.high[1])
        side, by_x, by_y = _corner(x, y)
        by_x, by_y = by_x * sign_x, by_y * sign_y
    z, sign_z = _beyond(pose.z, solid.low[2], solid.high[2])
    total, by_side, by_z = _corner(side - solid.disc - wide, z - tall)
    return Surface(total - solid.ball, by_side * by_x, by_side * by_y, by_z * sign_z)
