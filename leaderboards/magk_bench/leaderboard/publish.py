"""The leaderboard, as Markdown, one sortable page that needs no network, CSV and LaTeX."""

from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

from magk_bench.leaderboard import filters, latex, words
from magk_bench.leaderboard.overview import overview, unsolved
from magk_bench.leaderboard.pages import Html, Markdown, Page, without_empty_columns
from magk_bench.leaderboard.ranking import CONTESTS, DIVISIONS, Row, Section, read_sections
from magk_bench.leaderboard.spreadsheet import as_csv
from magk_bench.results.panel import Panel, read_panels
from magk_bench.results.report import Cell, figures
from magk_bench.results.resimulate import MismatchError
from magk_env.files.outputs import Outputs
from magk_env.files.storage import read_text, write_text

_READING, _FILTERS, _SUITES = "How to read the tables", "The filters", "The suites"
_METHODS, _FIGURES, _ADDING = "The methods", "Every figure", "Add a row"
QUOTED = [("multi-agent gatekeeper", 100, 6.32), ("CBF-QP", 22, 7.48), ("NMPC", 68, 4.32)]


def publish(folder: Path, check: bool = False) -> list[Path]:
    """Write the pages and tables from the folder's results, or check that they are up to date."""
    panels, results = read_panels(folder / "filters/results"), folder / "results"
    sections = read_sections(results) if results.exists() or not panels else []
    pages: dict[Path, Page] = {folder / "README.md": Markdown(), folder / "index.html": Html()}
    texts = {path: page.whole([*_board(page, sections, panels)]) for path, page in pages.items()}
    texts[folder / "leaderboard.csv"] = as_csv(sections)
    of_filters = [table for panel in panels for table in filters.as_latex(panel)]
    texts[folder / "leaderboard.tex"] = latex.document(latex.rankings(sections) + of_filters)
    if not check:
        with Outputs(texts, "magk leaderboard", option="folder").drafts() as drafts:
            for path, text in texts.items():
                write_text(drafts[path], text)
    elif stale := [path for path, text in texts.items() if read_text(path, 64) != text]:
        raise MismatchError(f"{stale[0]} disagrees with the result files; run magk leaderboard")
    return list(texts)


def _board(page: Page, sections: list[Section], panels: list[Panel]) -> Iterator[str]:
    yield page.paragraph(words.INTRODUCTION)
    parts = {
        _READING: [page.bullets(words.LEGEND)] * bool(sections),
        _FILTERS: [*_filters(page, panels)],
        _METHODS: [*_methods(page, sections, panels)],
        _SUITES: [_suites(page, sections)] * bool(sections),
        _FIGURES: [*_figures(page, sections)],
        _ADDING: [
            page.paragraph(words.ADDING),
            page.commands(words.ADDING_COMMANDS),
            page.paragraph(words.PUBLISHING),
        ],
    }
    gaps = unsolved(sections)
    yield page.contents([heading for heading in parts if parts[heading]])
    if gaps.lines:
        yield from (page.heading("What is unsolved"), page.paragraph(words.UNSOLVED))
        yield page.table(*without_empty_columns(*gaps))
    for division, meaning in DIVISIONS.items():
        contests = (each for each in CONTESTS if each.division == division)
        if tables := {each: found for each in contests if (found := overview(sections, each))}:
            yield from (page.heading(f"The {division} division"), page.paragraph(meaning))
        for contest, summary in tables.items():
            yield page.caption(contest.way.capitalize())
            yield page.table(*without_empty_columns(*summary))
    for heading, content in parts.items():
        yield from [page.heading(heading), *content] * bool(content)


def _filters(page: Page, panels: list[Panel]) -> Iterator[str]:
    yield from [page.bullets(filters.KEY)] * bool(panels)
    for panel in panels:
        yield from (page.caption(panel.title()), page.table(*filters.table(panel)))
        yield page.paragraph(filters.machines(panel))


def _methods(page: Page, sections: list[Section], panels: list[Panel]) -> Iterator[str]:
    flown = {entry.title for panel in panels for entry in panel.entries}
    for row in (row for section in sections for row in section.ranked + section.unranked):
        flown |= {_method_of(row), row.result.settings.filter}
    lines = [
        [Cell(name, None, anchor=f"method-{name}"), Cell(about, None)]
        for name, about in words.METHODS.items()
        if name in flown
    ]
    if lines:
        yield page.table(["Method", "What it does"], lines)


def _method_of(row: Row) -> str:
    return row.result.settings.policy.partition("/")[0]


def _figures(page: Page, sections: list[Section]) -> Iterator[str]:
    machines = {row.result.machine for each in sections for row in each.ranked + each.unranked}
    if machines:
        yield page.paragraph(f"{words.DETAILS} Times are from: {'; '.join(sorted(machines))}.")
        yield page.bullets(words.FIGURES)
    for section in sections:
        yield page.folded(section.suite, list(_suite(page, section)))


def _suites(page: Page, sections: list[Section]) -> str:
    lines = []
    for section in sections:
        size = (section.ranked + section.unranked)[0].result.suite.size
        about = words.about_suite(section.suite)
        lines.append([Cell(section.suite, None), Cell(str(size), size), Cell(about, None)])
    return page.table(["Suite", "Worlds", "What they are"], lines)


def _suite(page: Page, section: Section) -> Iterator[str]:
    for contest in CONTESTS:
        if rows := section.rows(contest):
            yield from (page.caption(contest.title()), _results(page, rows))
            yield page.chart(rows)
    if section.unranked:
        yield from (page.caption(words.UNRANKED), _results(page, section.unranked))
    for row in section.ranked + section.unranked:
        if len(row.files) > 1:
            yield page.paragraph(f"The row {row.title()} combines {', '.join(row.files)}.")
    if section.suite == "paper":
        lines = [
            [Cell(name, None), Cell(f"{rate}%", rate), Cell(str(error), error)]
            for name, rate, error in QUOTED
        ]
        yield page.caption(words.QUOTED_TITLE)
        yield page.table(["Method", "Success", "Formation error (m)"], lines)


def _results(page: Page, rows: list[Row]) -> str:
    """The scores come first, so that a narrow page shows them beside the name."""
    lines = []
    for row in rows:
        about = f"#method-{_method_of(row)}" * (_method_of(row) in words.METHODS)
        cells = {
            "Policy": Cell(row.title(), None, link=about, anchor=row.anchor),
            "Rank": Cell(str(row.rank or ""), row.rank),
            **figures(row.result.summary),
            **row.columns(),
            "Result": Cell("JSON", None, link=f"results/{quote(row.files[0])}"),
        }
        lines.append([*cells.values()])
    return page.table(*without_empty_columns([*cells], lines))
