"""Planar Dubins curves: three pieces, each an arc of one radius or a straight line."""

import math
from typing import NamedTuple

from magk_env.compiled import inline, kernel
from magk_env.geometry.motion import Pose

# Which way each piece turns: 1 left, 0 straight, -1 right.
WORDS = (
    (1.0, 0.0, 1.0),
    (-1.0, 0.0, -1.0),
    (1.0, 0.0, -1.0),
    (-1.0, 0.0, 1.0),
    (1.0, -1.0, 1.0),
    (-1.0, 1.0, -1.0),
)
STRAIGHT_WORDS = 4  # the first four have a straight middle
_ROUNDING = 1e-10


class Curve(NamedTuple):
    length: float  # infinite if the word cannot join the two poses
    pieces: tuple[float, float, float]
    turns: tuple[float, float, float]


@inline
def _arc(angle: float) -> float:
    """An angle in [0, 2π), where a rounding error below zero is no full circle."""
    return max(angle - math.tau * math.floor((angle + _ROUNDING) / math.tau), 0.0)


@inline
def planar_curve(word: int, start: Pose, goal: Pose, radius: float) -> Curve:
    """The curve of one of the `WORDS` from `start` to `goal`. Heights are ignored."""
    turns = WORDS[word]
    first, middle, last = turns
    # From the centre of the first turn to the centre of the last, in radii.
    x = (goal.x - start.x) / radius - last * goal.sin + first * start.sin
    y = (goal.y - start.y) / radius + last * goal.cos - first * start.cos
    squared = x * x + y * y
    if (middle != 0 and squared > 16) or (first != last and squared < 4):
        return Curve(math.inf, (0.0, 0.0, 0.0), turns)

    if middle != 0:
        spread = math.acos(math.sqrt(squared) / 4)
        between = math.pi + 2 * spread
        leaving = math.atan2(y, x) + first * (spread + math.pi / 2)
    elif first == last:
        between = math.sqrt(squared)
        leaving = math.atan2(y, x) if between > _ROUNDING else start.heading
    else:
        between = math.sqrt(squared - 4)
        leaving = math.atan2(y * between + 2 * first * x, x * between - 2 * first * y)
    opening = _arc(first * (leaving - start.heading))
    closing = _arc(last * (goal.heading - leaving - middle * between))
    pieces = opening * radius, between * radius, closing * radius
    return Curve(pieces[0] + pieces[1] + pieces[2], pieces, turns)


@kernel
def shortest_curve(start: Pose, goal: Pose, radius: float) -> Curve:
    best = Curve(math.inf, (0.0, 0.0, 0.0), WORDS[0])
    for word in range(len(WORDS)):
        curve = planar_curve(word, start, goal, radius)
        if curve.length < best.length:
            best = curve
    return best
