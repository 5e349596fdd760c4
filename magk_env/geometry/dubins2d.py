"""Planar Dubins curves: three pieces, each an arc of one radius or a straight line."""

import math
from typing import NamedTuple

from magk_env.geometry.motion import Pose, to_body, wrap
from magk_env.jit import inline, kernel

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
def rounding_near(pose: Pose, radius: float) -> float:
    """The metres by which rounding may have moved the centre of a turn near `pose`."""
    size = abs(pose.x) + abs(pose.y) + abs(pose.z) + abs(pose.heading) * radius
    return 1e-12 * radius + 2e-15 * size


@inline
def _line_along(pose: Pose, x: float, y: float, offset: float, tolerance: float) -> float:
    """The length of a line with the heading of `pose` that joins two turns; infinite if none does.

    (x, y) leads from one centre to the other, which must lie `offset` to the left.
    """
    ahead, left = to_body(pose, x, y)
    return max(ahead, 0.0) if ahead >= -tolerance and abs(left - offset) <= tolerance else math.inf


@inline
def planar_curve(word: int, start: Pose, goal: Pose, radius: float) -> Curve:
    """The curve of one of the `WORDS` from `start` to `goal`. Heights are ignored."""
    return curve_within(word, start, goal, radius, rounding_near(start, radius))


@inline
def _between_centres(
    first: float, last: float, start: Pose, goal: Pose, radius: float
) -> tuple[float, float]:
    """From the centre of the first turn to the centre of the last, in radii."""
    x = (goal.x - start.x) / radius - last * goal.sin + first * start.sin
    return x, (goal.y - start.y) / radius + last * goal.cos - first * start.cos


@inline
def _looping(first: float, last: float, start: Pose, goal: Pose, radius: float) -> int:
    x, y = _between_centres(first, last, start, goal, radius)
    if first != last:  # the line then crosses between the circles
        between = math.sqrt(max(x * x + y * y - 4, 0.0))
        x, y = x * between - 2 * first * y, y * between + 2 * first * x
    opening, closing = first * to_body(start, x, y)[1], -last * to_body(goal, x, y)[1]
    return int(min(opening, closing) < -1e-4)


@inline
def looping_words(start: Pose, goal: Pose, radius: float) -> int:
    """A bit for each straight word that surely has an arc of over half a circle.

    It takes no arctangent, and so costs less than one curve does.
    """
    return (
        _looping(1.0, 1.0, start, goal, radius)
        | _looping(-1.0, -1.0, start, goal, radius) << 1
        | _looping(1.0, -1.0, start, goal, radius) << 2
        | _looping(-1.0, 1.0, start, goal, radius) << 3
    )


@inline
def curve_within(word: int, start: Pose, goal: Pose, radius: float, rounding: float) -> Curve:
    """That curve, which may end `rounding` metres from its goal rather than take a loop."""
    turns, tolerance = WORDS[word], rounding / radius
    first, middle, last = turns
    x, y = _between_centres(first, last, start, goal, radius)
    squared = x * x + y * y
    if (middle != 0 and squared > 16) or (first != last and squared < 4 - 4 * tolerance):
        return Curve(math.inf, (0.0, 0.0, 0.0), turns)

    if middle != 0:
        spread = math.acos(math.sqrt(squared) / 4)
        between = math.pi + 2 * spread
        leaving = math.atan2(y, x) + first * (spread + math.pi / 2)
    elif first == last:
        between = math.sqrt(squared)
        leaving = math.atan2(y, x) if between > tolerance else start.heading
    else:
        between = math.sqrt(max(squared - 4, 0.0))
        leaving = math.atan2(y * between + 2 * first * x, x * between - 2 * first * y)
    opening = _arc(first * (leaving - start.heading))
    closing = _arc(last * (goal.heading - leaving - middle * between))
    # A short line's direction is ill-conditioned, so an arc of nothing can come out as a circle.
    # Whether the curve reaches its goal without that arc is well-conditioned.
    if middle == 0 and opening + closing > math.pi:
        turned = goal.heading - start.heading
        line = _line_along(start, x, y, last - first, tolerance)
        if line < math.inf and _arc(last * turned) < opening + closing - math.pi:
            opening, between, closing = 0.0, line, _arc(last * turned)
        line = _line_along(goal, x, y, last - first, tolerance)
        if line < math.inf and _arc(first * turned) < opening + closing - math.pi:
            opening, between, closing = _arc(first * turned), line, 0.0
    pieces = opening * radius, between * radius, closing * radius
    return Curve(pieces[0] + pieces[1] + pieces[2], pieces, turns)


@inline
def straight_line(start: Pose, goal: Pose, rounding: float) -> Curve:
    """The curve of infinite radius, to within `rounding` metres of its goal."""
    line = _line_along(start, goal.x - start.x, goal.y - start.y, 0.0, rounding)
    line = line if abs(wrap(goal.heading - start.heading)) <= _ROUNDING else math.inf
    return Curve(line, (0.0, line, 0.0), WORDS[0])


@kernel
def shortest_curve(start: Pose, goal: Pose, radius: float) -> Curve:
    best = Curve(math.inf, (0.0, 0.0, 0.0), WORDS[0])
    for word in range(len(WORDS)):
        curve = planar_curve(word, start, goal, radius)
        if curve.length < best.length:
            best = curve
    return best
