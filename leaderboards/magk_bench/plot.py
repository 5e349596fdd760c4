"""Safety against error, as inline SVG that is the same text on every machine."""

import html
import math

from magk_bench.ranking import Row

_LEFT, _RIGHT, _TOP, _BOTTOM, _LEGEND = 56, 640, 24, 330, 670
_RANGE = 4  # times the leading row's error; more would crowd the rest together
_COLOURS = {"gatekeeper": "#0072b2", "cbf-qp": "#e69f00", "naive": "#d62728", "none": "#777777"}


def safety_against_error(rows: list[Row]) -> str:
    """Error on a logarithmic axis, with both intervals. Each point carries its rank."""
    points = [
        (row, summary, summary.formation_error, summary.error_interval)
        for row in rows
        if (summary := row.result.summary).formation_error
        and summary.error_interval
        and summary.error_interval[0] > 0
    ]
    if not points:
        return ""
    cut = _RANGE * points[0][2]
    omitted = sum(error > cut for _, _, error, _ in points)
    points = [point for point in points if point[2] <= cut]
    low = math.log(min(interval[0] for *_, interval in points) / 1.15)
    high = math.log(max(interval[1] for *_, interval in points) * 1.15)

    def x(error: float) -> float:
        return _LEFT + (math.log(error) - low) / (high - low) * (_RIGHT - _LEFT)

    def y(success: float) -> float:
        return _BOTTOM - success * (_BOTTOM - _TOP)

    shapes = []
    for share in (0, 0.25, 0.5, 0.75, 1):
        shapes += [
            _line(_LEFT, y(share), _RIGHT, y(share)),
            _text(_LEFT - 24, y(share) + 4, f"{share:.0%}"),
        ]
    for tick in (
        digit * 10.0**power for power in range(-4, 8) for digit in (1, 1.5, 2, 3, 4, 5, 7)
    ):
        if low <= math.log(tick) <= high:
            shapes += [
                _line(x(tick), _TOP, x(tick), _BOTTOM),
                _text(x(tick), _BOTTOM + 22, f"{tick:g}"),
            ]
    shapes += [
        _text(
            (_LEFT + _RIGHT) / 2,
            _BOTTOM + 42,
            "formation error (m)"
            + f"; {omitted} rows above {cut:.3g} m are not shown" * bool(omitted),
        ),
        _text(_LEFT - 24, 10, "safe"),
    ]

    # The best are drawn last, on top.
    for place, (row, summary, error, interval) in reversed(list(enumerate(points))):
        colour, height = _COLOURS[row.result.settings.filter], y(summary.safe / summary.episodes)
        least, most = map(y, summary.success_interval)
        shapes += [
            _line(x(interval[0]), height, x(interval[1]), height, colour),
            _line(x(error), least, x(error), most, colour),
            _point(x(error), height, colour, row),
            _point(_LEGEND, _TOP + 18 * place, colour, row),
            _text(_LEGEND + 14, _TOP + 18 * place + 4, row.title(), 'class="key"'),
        ]
    size = f"0 0 960 {max(_BOTTOM + 50, _TOP + 18 * len(points))}"
    return "\n".join(
        [f'<svg viewBox="{size}" role="img" aria-label="Safety against error">', *shapes, "</svg>"]
    )


def _line(x1: float, y1: float, x2: float, y2: float, colour: str = "#8883") -> str:
    return f'<path d="M{x1:.1f} {y1:.1f}L{x2:.1f} {y2:.1f}" stroke="{colour}"/>'


def _text(x: float, y: float, words: str, attributes: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {attributes}>{html.escape(words)}</text>'


def _point(x: float, y: float, colour: str, row: Row) -> str:
    circle = f'<circle cx="{x:.1f}" cy="{y:.1f}" r="8" fill="{colour}" stroke="white"/>'
    number = _text(x, y + 3.5, str(row.rank), 'class="rank"')
    return f"<g><title>{html.escape(row.title())}</title>{circle}{number}</g>"
