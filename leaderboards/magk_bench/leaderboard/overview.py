"""The leaderboard at a glance: what is unsolved, and each contest with suites across."""

from statistics import fmean, geometric_mean
from typing import NamedTuple

from magk_bench.leaderboard.ranking import CONTESTS, Contest, Row, Section
from magk_bench.results.report import Cell, duration

_EMPTY = Cell("", None)
_TRAINING = "Training seeds", "Training steps", "Training crashes"
_ABOUT = "Mean decision", "Observation version", *_TRAINING


class Overview(NamedTuple):
    headings: list[str]
    lines: list[list[Cell]]


def overview(sections: list[Section], contest: Contest) -> Overview | None:
    """None if it has no rows."""
    sections = [section for section in sections if section.rows(contest)]
    if not sections:
        return None
    methods: dict[str, dict[str, Row]] = {}
    for section in sections:
        for row in section.rows(contest):
            methods.setdefault(row.title(), {})[section.suite] = row
    order = sorted(methods, key=lambda method: _order(methods[method], sections, contest))
    lines = [_line(method, methods[method], sections) for method in order]
    if references := {each.suite: best for each in sections if (best := each.reference())}:
        errors = _errors(references, sections)
        lines.append([Cell("hindsight (offline)", None), *errors, *[_EMPTY] * len(_ABOUT)])
    suites = [section.suite for section in sections]
    headings = ["Method", *suites, *_ABOUT]
    return Overview(headings, lines)


def _error(row: Row) -> float:
    return max(row.result.summary.formation_error or 0.0, 1e-9)


def _order(rows: dict[str, Row], sections: list[Section], contest: Contest) -> tuple[float, ...]:
    """A suite on which it was not entered counts as one with no safe flight."""
    winners = {section.suite: section.rows(contest)[0] for section in sections}
    summaries = [row.result.summary for row in rows.values()]
    return (
        -sum(row.is_safe for row in rows.values()),
        -sum(summary.safe / summary.episodes for summary in summaries),
        geometric_mean(_error(row) / _error(winners[suite]) for suite, row in rows.items()),
    )


def _line(method: str, rows: dict[str, Row], sections: list[Section]) -> list[Cell]:
    times = [time for row in rows.values() if (time := row.result.summary.decision_mean_us)]
    cells = _errors(rows, sections)
    decision = duration(fmean(times) if times else None)
    return [Cell(method, None), *cells, decision, _versions(rows), *_training(rows)]


def _errors(rows: dict[str, Row], sections: list[Section]) -> list[Cell]:
    return [_cell(rows[each.suite]) if each.suite in rows else _EMPTY for each in sections]


def _versions(rows: dict[str, Row]) -> Cell:
    seen = [row.result.observation_version for row in rows.values()]
    versions = sorted({each for each in seen if each is not None})
    return Cell(", ".join(map(str, versions)), min(versions, default=None))


def _training(rows: dict[str, Row]) -> list[Cell]:
    """That of the suite on which it has fewest seeds."""
    fewest = min(rows.values(), key=lambda row: row.result.seeds or 0)
    return [fewest.columns()[heading] for heading in _TRAINING]


def _cell(row: Row) -> Cell:
    """It sorts by rank, with the reference first, and leads to the row's full figures."""
    summary, error = row.result.summary, _error(row)
    cell = Cell(f"{summary.safe}/{summary.episodes} safe", row.rank or 0, link=f"#{row.anchor}")
    if not row.is_safe:
        return cell._replace(faint=True)
    return cell._replace(text=f"{error:.{(error < 100) + (error < 10)}f}", strong=row.rank == 1)


def unsolved(sections: list[Section]) -> Overview:
    """The suites that have a reference, beginning with that whose best row is furthest from it."""
    ways: dict[str, list[Contest]] = {}
    for contest in sorted(CONTESTS, key=lambda each: each.division != "map"):
        knowing = "Map" if contest.division == "map" else "No map"
        ways.setdefault(f"{knowing}, {contest.way}", []).append(contest)
    lines = []
    for section in sections:
        if (reference := section.reference()) and (best := section.best(*CONTESTS)):
            rows = (section.best(*contests) for contests in ways.values())
            own = _cell(reference)._replace(value=None)
            named = (_named(row, reference) if row else _EMPTY for row in rows)
            lines.append([Cell(section.suite, None), _gap(best, reference), own, *named])
    headings = ["Suite", "Gap", "Hindsight (m)", *ways]
    return Overview(headings, sorted(lines, key=lambda cells: -(cells[1].value or 0)))


def _gap(row: Row, reference: Row) -> Cell:
    """One that is not always safe has solved nothing, whatever its error."""
    if not row.is_safe:
        return Cell("not safe", 1e9, faint=True)
    gap = _error(row) / _error(reference) - 1
    return Cell(f"{gap:+z.0%}", gap)


def _named(row: Row, reference: Row) -> Cell:
    cell, gap = _cell(row), _gap(row, reference)
    figure = gap.text if row.is_safe else cell.text
    return cell._replace(text=f"{figure}: {row.title()}", value=gap.value, strong=False)
