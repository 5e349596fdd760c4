"""The leaderboard, as Markdown, one sortable page that needs no network, CSV and LaTeX."""

from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

from magk_bench.leaderboard.latex import as_latex
from magk_bench.leaderboard.overview import overview
from magk_bench.leaderboard.pages import Html, Markdown, Page, without_empty_columns
from magk_bench.leaderboard.ranking import DIVISIONS, Row, Section, read_sections
from magk_bench.leaderboard.spreadsheet import as_csv
from magk_bench.results.report import Cell
from magk_bench.results.resimulate import MismatchError
from magk_env.files.storage import read_text, write_text

INTRODUCTION = (
    "A number is the formation error in metres of a method that was safe in every world of that "
    "suite; the best is in bold. Otherwise a cell counts the safe episodes. A filter knows the "
    "mission in every division. With several training seeds, the error is their interquartile "
    "mean. A single seed says nothing of how much another would differ."
)
DETAILS = (
    "Rows are ranked by their share of safe episodes, then by formation error. Brackets are 95% "
    "intervals, over the worlds and any training seeds. Clearance and separation are the least in "
    "any world, in continuous time, the leader included. A decision is one follower's policy and "
    "filter at one step, called from Python."
)
UNRANKED = "Not ranked: other settings, partial runs, references and weights trained on this suite"
QUOTED_TITLE = "Quoted from the paper (arXiv 2511.19691), on its own worlds"
QUOTED = [("multi-agent gatekeeper", 100, 6.32), ("CBF-QP", 22, 7.48), ("NMPC", 68, 4.32)]


def publish(folder: Path, check: bool = False) -> list[Path]:
    """Write the pages and tables from `folder`/results, or check that they are up to date."""
    sections = read_sections(folder / "results")
    pages: dict[Path, Page] = {folder / "README.md": Markdown(), folder / "index.html": Html()}
    texts = {path: page.whole(list(_board(page, sections))) for path, page in pages.items()}
    texts[folder / "leaderboard.csv"] = as_csv(sections)
    texts[folder / "leaderboard.tex"] = as_latex(sections)
    for path, text in texts.items():
        if not check:
            write_text(path, text)
        elif read_text(path, 64) != text:
            raise MismatchError(f"{path} disagrees with the result files; run magk leaderboard")
    return list(texts)


def _board(page: Page, sections: list[Section]) -> Iterator[str]:
    yield page.paragraph(INTRODUCTION)
    for division, meaning in DIVISIONS.items():
        if summary := overview(sections, division):
            yield page.heading(f"The {division} division")
            yield page.paragraph(meaning)
            yield page.table(*without_empty_columns(summary.headings, summary.lines))
            if summary.unsolved:
                yield page.paragraph(" ".join(["Still unsolved:", *summary.unsolved]))
    machines = {row.result.machine for each in sections for row in each.ranked + each.unranked}
    yield page.heading("Every figure")
    yield page.paragraph(f"{DETAILS} Times are from: {'; '.join(sorted(machines))}.")
    for section in sections:
        yield page.folded(section.suite, list(_suite(page, section)))


def _suite(page: Page, section: Section) -> Iterator[str]:
    for division in DIVISIONS:
        if rows := section.division(division):
            yield from (page.caption(f"The {division} division"), _results(page, rows))
    yield page.chart(section.ranked)
    if section.unranked:
        yield from (page.caption(UNRANKED), _results(page, section.unranked))
    for row in section.ranked + section.unranked:
        if len(row.files) > 1:
            yield page.paragraph(f"The row {row.title()} combines {', '.join(row.files)}.")
    if section.suite == "paper":
        lines = [
            [Cell(name, None), Cell(f"{rate}%", rate), Cell(str(error), error)]
            for name, rate, error in QUOTED
        ]
        yield page.caption(QUOTED_TITLE)
        yield page.table(["Method", "Success", "Formation error (m)"], lines)


def _results(page: Page, rows: list[Row]) -> str:
    headings = ["Rank", "Policy", *rows[0].columns()]
    lines = [
        [
            Cell(str(row.rank or ""), row.rank),
            Cell(row.title(), None, link=f"results/{quote(row.files[0])}"),
            *row.columns().values(),
        ]
        for row in rows
    ]
    return page.table(*without_empty_columns(headings, lines))
