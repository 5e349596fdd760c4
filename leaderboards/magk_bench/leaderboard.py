"""The leaderboard, as Markdown and as one sortable page that needs no network."""

import html
import re
from importlib.resources import files
from pathlib import Path
from string import Template
from urllib.parse import quote

from magk_bench.plot import safety_against_error
from magk_bench.ranking import Row, Section, read_sections
from magk_bench.replay import MismatchError
from magk_bench.report import columns
from magk_env.files.storage import read_text, write_text

INTRODUCTION = (
    "Ranked by safe episodes, then by formation error. Brackets are 95% intervals: Wilson for "
    "success, bootstrap over worlds for error. Clearance and separation are the least in any "
    "world, in continuous time, the leader included. A decision is one follower's policy and "
    "filter at one step, called from Python."
)
UNRANKED = "Other settings, partial runs and references, not ranked"
QUOTED_TITLE = "Quoted from the paper (arXiv 2511.19691), on its own worlds"
QUOTED = [("multi-agent gatekeeper", 100, 6.32), ("CBF-QP", 22, 7.48), ("NMPC", 68, 4.32)]
QUOTED_HEADINGS = ["Method", "Success", "Formation error (m)"]


def publish(folder: Path, check: bool = False) -> list[Path]:
    """Write README.md and index.html from `folder`/results, or check that they are up to date."""
    sections = read_sections(folder / "results")
    pages = {folder / "README.md": as_markdown(sections), folder / "index.html": as_html(sections)}
    for path, text in pages.items():
        if not check:
            write_text(path, text)
        elif read_text(path, 64) != text:
            raise MismatchError(f"{path} disagrees with the result files; run magk leaderboard")
    return list(pages)


def _machines(sections: list[Section]) -> str:
    rows = (row for section in sections for row in section.ranked + section.unranked)
    return "Times are from: " + "; ".join(sorted({row.result.machine for row in rows})) + "."


def _headings(rows: list[Row]) -> list[str]:
    return ["Rank", "Policy", *columns(rows[0].result.summary)]


def as_markdown(sections: list[Section]) -> str:
    def text(words: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&$~@#])", r"\\\1", " ".join(words.split()))

    def table(headings: list[str], lines: list[list[str]]) -> str:
        return "\n".join(
            f"| {' | '.join(line)} |" for line in [headings, ["---"] * len(headings), *lines]
        )

    def results(rows: list[Row]) -> str:
        lines = [
            [
                str(row.rank or ""),
                f"[{text(row.title())}](results/{quote(row.file)})",
                *(text(cell.text) for cell in columns(row.result.summary).values()),
            ]
            for row in rows
        ]
        return table(_headings(rows), lines)

    parts = [
        "# Leaderboard",
        "`magk leaderboard` makes this file and [the sortable page](index.html) from `results/`. "
        "[The manual](../docs/leaderboard.md) says how to add a row, and why these figures differ "
        "from the paper's.",
        f"{INTRODUCTION} {text(_machines(sections))}",
    ]
    for section in sections:
        parts.append(f"## {text(section.suite)}")
        if section.ranked:
            parts.append(results(section.ranked))
        if section.suite == "paper":
            lines = [[name, f"{rate}%", str(error)] for name, rate, error in QUOTED]
            parts += [f"{QUOTED_TITLE}:", table(QUOTED_HEADINGS, lines)]
        if section.unranked:
            parts += [f"{UNRANKED}:", results(section.unranked)]
    return "\n\n".join(parts) + "\n"


def as_html(sections: list[Section]) -> str:
    def table(headings: list[str], lines: list[str]) -> str:
        head = "".join(f"<th><button>{heading}</button></th>" for heading in headings)
        body = "".join(f"\n<tr>{line}</tr>" for line in lines)
        return f"<div><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"

    def cell(text: str, value: float | None = None) -> str:
        number = "" if value is None else f' data-value="{value:.6g}"'
        return f"<td{number}>{html.escape(text)}</td>"

    def results(rows: list[Row]) -> str:
        lines = [
            cell(str(row.rank or ""), row.rank)
            + cell(row.title())
            + "".join(cell(*each) for each in columns(row.result.summary).values())
            for row in rows
        ]
        return table(_headings(rows), lines)

    parts = [f"<p>{INTRODUCTION} {html.escape(_machines(sections))}</p>"]
    for section in sections:
        parts.append(f"<h2>{html.escape(section.suite)}</h2>")
        if section.ranked:
            parts += [results(section.ranked), safety_against_error(section.ranked)]
        if section.suite == "paper":
            lines = [
                cell(name) + cell(f"{rate}%", rate) + cell(str(error), error)
                for name, rate, error in QUOTED
            ]
            parts += [f"<h3>{QUOTED_TITLE}</h3>", table(QUOTED_HEADINGS, lines)]
        if section.unranked:
            parts += [f"<h3>{UNRANKED}</h3>", results(section.unranked)]
    page = Template(files("magk_bench").joinpath("page.html").read_text(encoding="utf-8"))
    return page.substitute(content="\n".join(parts))
