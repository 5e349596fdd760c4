"""Errors with their intervals, a line for each row, as HTML that is the same text everywhere.

Places along the axis are percentages, so that a narrow page shortens the axis and not the words.
"""

import html
import math
from typing import NamedTuple

from magk_bench.leaderboard.ranking import Row
from magk_bench.loading.policies import HOSTILE

_LEAST = 1e-3  # m
_MOST_TICKS = 5
# The leading digits of ticks, and the powers of ten between them, from fine to coarse.
_TICKS = (
    ((1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8), 1),
    ((1, 2, 5), 1),
    ((1, 3), 1),
    ((1,), 1),
    ((1,), 3),
)
_CAPTION = (
    "Formation error in metres, on a logarithmic axis. Bars are 95% intervals. A hollow orange "
    "point is a method that was not always safe."
)


class _Axis(NamedTuple):
    low: float
    high: float

    def place(self, error: float) -> str:
        return f"{math.log(error / self.low) / math.log(self.high / self.low):.1%}"

    def ticks(self) -> list[float]:
        for digits, stride in _TICKS:
            every = (digit * 10.0**power for power in range(-3, 12, stride) for digit in digits)
            if len(ticks := [x for x in every if self.low <= x <= self.high]) <= _MOST_TICKS:
                break
        return ticks


def errors_by_row(rows: list[Row]) -> str:
    """In the order given. A row whose error the axis cannot show says so."""
    ends = [end for row in rows for end in _errors(row) or ()]
    if not ends:
        return ""
    axis = _Axis(min(ends) / 1.2, max(ends) * 1.2)
    labels = "".join(f'<text x="{axis.place(x)}" y="14">{x:g}</text>' for x in axis.ticks())
    lines = [f"{_label(row)}{_bar(row, axis)}" for row in rows]
    foot = f"<span></span><svg>{labels}</svg><figcaption>{_CAPTION}</figcaption>"
    return "\n".join(["<figure>", *lines, foot, "</figure>"])


def _errors(row: Row) -> tuple[float, float, float] | None:
    """Its error, and the ends of its interval. One that ignores its slot would dwarf the rest."""
    if row.result.settings.policy in ("random", *HOSTILE):
        return None
    error, interval = row.result.summary.formation_error, row.result.summary.error_interval
    return (error, *interval) if error and interval and interval[0] > _LEAST else None


def _label(row: Row) -> str:
    summary = row.result.summary
    count = "" if row.is_safe else f" <small>{summary.safe}/{summary.episodes} safe</small>"
    return f"<span>{html.escape(row.title())}{count}</span>"


def _bar(row: Row, axis: _Axis) -> str:
    if not (errors := _errors(row)):
        error = row.result.summary.formation_error
        why = "no episode was completed" if error is None else f"{error:.3f} m is off the axis"
        return f"<i>Not drawn: {why}</i>"
    mean, least, most = map(axis.place, errors)
    grid = "".join(f'<line x1="{x}" x2="{x}" y2="100%"/>' for x in map(axis.place, axis.ticks()))
    return (
        f'<svg role="img" aria-label="{errors[0]:.2f} m">{grid}'
        f'<g class="{"safe" if row.is_safe else "unsafe"}">'
        f'<line x1="{least}" x2="{most}" y1="50%" y2="50%"/><circle cx="{mean}" cy="50%" r="4"/>'
        "</g></svg>"
    )
