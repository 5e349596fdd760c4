"""A division at a glance: suites across and methods down, and what is still unsolved."""

from statistics import fmean, geometric_mean
from typing import NamedTuple

from magk_bench.leaderboard.ranking import Row, Section
from magk_bench.results.report import Cell, duration

_EMPTY = Cell("", None)
_TRAINING = "Training seeds", "Training steps"


class Overview(NamedTuple):
    headings: list[str]
    lines: list[list[Cell]]
    unsolved: list[str]


def overview(sections: list[Section], division: str) -> Overview | None:
    """None if the division has no rows."""
    sections = [section for section in sections if section.division(division)]
    if not sections:
        return None
    methods: dict[str, dict[str, Row]] = {}
    for section in sections:
        for row in section.division(division):
            methods.setdefault(row.title(), {})[section.suite] = row
    order = sorted(methods, key=lambda method: _order(methods[method], sections, division))
    lines = [_line(method, methods[method], sections) for method in order]
    if references := {each.suite: best for each in sections if (best := each.reference())}:
        lines.append([*_line("hindsight (offline)", references, sections)[:-4], *[_EMPTY] * 4])
    suites = [section.suite for section in sections]
    headings = ["Method", *suites, "Mean decision", "Observation version", *_TRAINING]
    return Overview(headings, lines, _unsolved(sections, division))


def _error(row: Row) -> float:
    return max(row.result.summary.formation_error or 0.0, 1e-9)


def _order(rows: dict[str, Row], sections: list[Section], division: str) -> tuple[float, ...]:
    """A suite on which it was not entered counts as one with no safe flight."""
    winners = {section.suite: section.division(division)[0] for section in sections}
    summaries = [row.result.summary for row in rows.values()]
    return (
        -sum(row.is_safe for row in rows.values()),
        -sum(summary.safe / summary.episodes for summary in summaries),
        geometric_mean(_error(row) / _error(winners[suite]) for suite, row in rows.items()),
    )


def _line(method: str, rows: dict[str, Row], sections: list[Section]) -> list[Cell]:
    times = [time for row in rows.values() if (time := row.result.summary.decision_mean_us)]
    cells = [_cell(rows[each.suite]) if each.suite in rows else _EMPTY for each in sections]
    decision = duration(fmean(times) if times else None)
    return [Cell(method, None), *cells, decision, _versions(rows), *_training(rows)]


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


def _unsolved(sections: list[Section], division: str) -> list[str]:
    unsafe, gaps = [], []
    for section in sections:
        rows, reference = section.division(division), section.reference()
        alone = [row for row in rows if row.result.settings.filter == "none"]
        if alone and not alone[0].is_safe:
            best = alone[0].result.summary
            unsafe.append(f"{section.suite} (at best {best.safe}/{best.episodes})")
        if reference and rows[0].is_safe:
            gaps.append(f"{_error(rows[0]) / _error(reference) - 1:.0%} on {section.suite}")
    said = {
        "Without a filter, no policy is always safe on": unsafe,
        "The best error exceeds that of hindsight by": gaps,
    }
    return [f"{opening} {', '.join(items)}." for opening, items in said.items() if items]
