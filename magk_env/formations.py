"""Offsets for a scenario, as lists of [forward, left, up] in metres, nearest the leader first."""

import math

from magk_env.errors import InputError
from magk_env.files.scenario import MAX_FOLLOWERS

__all__ = ["column", "grid", "line", "wedge"]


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
    if columns < 1:
        raise InputError(f"a grid needs at least one column, not {columns}")
    cells = (divmod(index, columns) for index in _indices(followers, spacing))
    return [
        [-(row + 1) * spacing, ((columns - 1) / 2 - place) * spacing, 0.0] for row, place in cells
    ]


def _indices(followers: int, spacing: float) -> range:
    if not (1 <= followers <= MAX_FOLLOWERS and 0 < spacing < math.inf):
        raise InputError(f"a formation has 1 to {MAX_FOLLOWERS} followers and a positive spacing")
    return range(followers)
