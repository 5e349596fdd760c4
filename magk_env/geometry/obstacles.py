"""Signed distance to convex solids.

One shape serves every obstacle: a box, widened sideways by `disc` and then all round by `ball`.
A cylinder is a vertical line with a disc, a sphere is a point with a ball, and a wall is a box
with five faces at infinity.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from magk_env.compiled import Record, Records, inline
from magk_env.geometry.motion import Pose

# Seen from above, it lies within `reach` of `middle`.
SOLID = np.dtype(
    [
        ("low", float, 3),
        ("high", float, 3),
        ("disc", float),
        ("ball", float),
        ("middle", float, 2),
        ("reach", float),
    ]
)


class Surface(NamedTuple):
    """Metres to a solid (negative inside), and the unit vector in which that distance grows."""

    distance: float
    x: float
    y: float
    z: float


def solid(
    low: Sequence[float], high: Sequence[float], disc: float = 0.0, ball: float = 0.0
) -> Records:
    return np.array([(low, high, disc, ball, (0, 0), math.inf)], SOLID)


def walls(low: Sequence[float], high: Sequence[float]) -> Records:
    """The six half-spaces around a room, in the order low x, high x, low y, ..., high z."""
    solids = np.zeros(6, SOLID)
    solids["low"], solids["high"], solids["reach"] = -np.inf, np.inf, np.inf
    solids["high"][[0, 2, 4], [0, 1, 2]] = low
    solids["low"][[1, 3, 5], [0, 1, 2]] = high
    return solids


def encircle(solids: Records) -> None:
    """Fit each solid's circle to it, after any change to its place or size. A wall has none."""
    low, high = solids["low"][:, :2], solids["high"][:, :2]
    solids["reach"] = (high - low).sum(axis=1) / 2 + solids["disc"] + solids["ball"]
    bounded = np.isfinite(solids["reach"])
    solids["middle"][bounded] = (low[bounded] + high[bounded]) / 2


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
def surface(solid: Record, pose: Pose) -> Surface:
    x, sign_x = _beyond(pose.x, solid.low[0], solid.high[0])
    y, sign_y = _beyond(pose.y, solid.low[1], solid.high[1])
    z, sign_z = _beyond(pose.z, solid.low[2], solid.high[2])
    side, by_x, by_y = _corner(x, y)
    total, by_side, by_z = _corner(side - solid.disc, z)
    return Surface(
        total - solid.ball, by_side * by_x * sign_x, by_side * by_y * sign_y, by_z * sign_z
    )
