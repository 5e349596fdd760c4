"""Errors with their intervals, a line for each row, as SVG that is the same text everywhere."""

import html
import math

from magk_bench.leaderboard.ranking import Row

_LEFT, _RIGHT, _LINE = 230, 800, 20
_SAFE, _UNSAFE = "#0072b2", "#d55e00"
_LONGEST_TITLE = 34


def errors_by_row(rows: list[Row]) -> str:
    """On a logarithmic axis. A row that is not always safe is hollow, and says how often it is."""
    points = [
        (row, summary.formation_error, *summary.error_interval)
        for row in rows
        if (summary := row.result.summary).formation_error
        and summary.error_interval
        and summary.error_interval[0] > 1e-3
    ]
    if not points:
        return ""
    points.sort(key=lambda point: (not point[0].is_safe, point[1]))
    low = math.log(min(point[2] for point in points) / 1.15)
    high, bottom = math.log(max(point[3] for point in points) * 1.15), _LINE * len(points)

    def x(error: float) -> float:
        return _LEFT + (math.log(error) - low) / (high - low) * (_RIGHT - _LEFT)

    shapes = [_text((_LEFT + _RIGHT) / 2, bottom + 36, "formation error (m)", "middle")]
    for tick in (digit * 10.0**power for power in range(-3, 8) for digit in (1, 2, 3, 5)):
        if low <= math.log(tick) <= high:
            shapes += [
                _line(x(tick), 0, x(tick), bottom),
                _text(x(tick), bottom + 16, f"{tick:g}", "middle"),
            ]
    for place, (row, error, least, most) in enumerate(points):
        y, summary, title = _LINE * (place + 0.5), row.result.summary, row.title()
        colour, fill = (_SAFE, _SAFE) if row.is_safe else (_UNSAFE, "none")
        title = title if len(title) <= _LONGEST_TITLE else f"…{title[1 - _LONGEST_TITLE :]}"
        shapes += [
            _line(_LEFT, y, _RIGHT, y, "#8882"),
            _line(x(least), y, x(most), y, colour),
            f'<circle cx="{x(error):.1f}" cy="{y:.1f}" r="4" fill="{fill}" stroke="{colour}"/>',
            _text(_LEFT - 8, y + 4, title, "end"),
            _text(_RIGHT + 8, y + 4, f"{summary.safe}/{summary.episodes} safe", "start"),
        ]
    opening = f'<svg viewBox="0 0 900 {bottom + 44}" role="img" aria-label="Error of each row">'
    return "\n".join([opening, *shapes, "</svg>"])


def _line(x1: float, y1: float, x2: float, y2: float, colour: str = "#8884") -> str:
    return f'<path d="M{x1:.1f} {y1:.1f}L{x2:.1f} {y2:.1f}" stroke="{colour}"/>'


def _text(x: float, y: float, words: str, anchor: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{html.escape(words)}</text>'
