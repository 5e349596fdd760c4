"""Offsets for a scenario, as lists of [forward, left, up] in metres, nearest the leader first."""

import numpy as np

from magk_env.errors import InputError
from magk_env.files.numbers import LARGEST
from magk_env.files.scenario import MAX_FOLLOWERS

__all__ = ["column", "grid", "line", "wedge"]

_COUNTS = range(1, MAX_FOLLOWERS + 1)


def column(followers: int, spacing: float) -> list[list[float]]:
    """One behind another."""
    return grid(followers, spacing, columns=1)


def line(followers: int, spacing: float) -> list[list[float]]:
    """Abreast of the leader, left and right in turn."""
    return [[0.0, left, 0.0] for _, left, _ in wedge(followers, spacing)]


def wedge(followers: int, spacing: float) -> list[list[float]]:
    """A V, with each pair `spacing` further back and further out."""
    ranks = ((index // 2 + 1, (-1) ** index) for index in _indices(followers, spacing))
    return [[-rank * spacing, side * rank * spacing, 0.0] for rank, side in ranks]


def grid(followers: int, spacing: float, columns: int = 4) -> list[list[float]]:
    """Rows of `columns` behind the leader."""
    if columns not in _COUNTS:
        raise InputError(f"a grid has 1 to {MAX_FOLLOWERS} columns, not {columns!r:.40}")
    cells = (divmod(index, columns) for index in _indices(followers, spacing))
    return [
        [-(row + 1) * spacing, ((columns - 1) / 2 - place) * spacing, 0.0] for row, place in cells
    ]


def _indices(followers: int, spacing: float) -> range:
    if followers not in _COUNTS:
        raise InputError(f"a formation has 1 to {MAX_FOLLOWERS} followers, not {followers!r:.40}")
    if not (isinstance(spacing, int | float | np.number) and 0 < spacing <= LARGEST):
        raise InputError(f"spacing is positive and at most {LARGEST:g} m, not {spacing!r:.40}")
    return range(int(followers))
