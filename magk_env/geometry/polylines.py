"""Lines of straight pieces, as NumPy arrays."""

from bisect import bisect_left
from collections.abc import Sequence
from operator import itemgetter

import numpy as np
from numpy.typing import ArrayLike

from magk_env.jit import Floats


def places_along(points: Floats, times: ArrayLike) -> Floats:
    """On rows of (time, x, y, z). Before the first and after the last it is at that end."""
    return np.stack(
        [np.interp(np.asarray(times), points[:, 0], axis) for axis in points.T[1:]], axis=-1
    )


def place_on(points: Sequence[Sequence[float]], time: float) -> list[float]:
    """`places_along` for one time within the line, and far quicker."""
    later = max(bisect_left(points, time, key=itemgetter(0)), 1)
    (start, *before), (end, *after) = points[later - 1], points[later]
    share = (time - start) / (end - start)
    return [one + share * (other - one) for one, other in zip(before, after, strict=True)]


def within(lines: Floats, box: Floats) -> Floats:
    """The parts of straight lines (lines, 2, axes) that lie between two corners."""
    first, move = lines[:, :1], lines[:, 1:] - lines[:, :1]
    shares = np.sort((box - first) / np.where(abs(move) < 1e-12, 1e-12, move), axis=1)
    since, until = shares[:, 0].max(axis=1).clip(min=0), shares[:, 1].min(axis=1).clip(max=1)
    return np.asarray((first + np.column_stack([since, until])[..., None] * move)[since <= until])


def one_line(lines: Floats) -> Floats:
    """Their ends, one after another, with a row of NaN at each break."""
    breaks = np.flatnonzero(~np.isclose(lines[1:, 0], lines[:-1, 1]).all(axis=1))
    return np.insert(lines.reshape(-1, lines.shape[-1]), 2 * breaks + 2, np.nan, axis=0)
