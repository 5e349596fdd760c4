"""The parts of a page, in Markdown and in HTML. Words stay text in both."""

import html
import re
from collections.abc import Iterable
from importlib.resources import files
from string import Template
from typing import TypeAlias

from magk_bench.leaderboard.plot import errors_by_row
from magk_bench.leaderboard.ranking import Row
from magk_bench.results.report import Cell
from magk_env.errors import printable

_ORIGIN = (
    "`magk leaderboard` makes this file and [the sortable page](index.html) from `results/`, "
    "and the same tables as [CSV](leaderboard.csv) and [LaTeX](leaderboard.tex)."
)
_USE = "Click a figure for its interval and the rest of its row, or a heading to sort by it."


def without_empty_columns(
    headings: list[str], lines: list[list[Cell]]
) -> tuple[list[str], list[list[Cell]]]:
    kept = [place for place in range(len(headings)) if any(line[place].text for line in lines)]
    return [headings[place] for place in kept], [[line[place] for place in kept] for line in lines]


def _anchor(heading: str) -> str:
    """As GitHub makes it, for a heading of plain words."""
    return heading.lower().replace(" ", "-")


class Markdown:
    def whole(self, parts: list[str]) -> str:
        return "\n\n".join(["# Leaderboard", *parts, _ORIGIN]) + "\n"

    def heading(self, words: str) -> str:
        return f"## {self.paragraph(words)}"

    def caption(self, words: str) -> str:
        return f"**{self.paragraph(words)}**"

    def paragraph(self, words: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&$~@#])", r"\\\1", printable(" ".join(words.split())))

    def contents(self, headings: list[str]) -> str:
        return " · ".join(f"[{each}](#{_anchor(each)})" for each in headings)

    def bullets(self, items: Iterable[str]) -> str:
        return "\n".join(f"- {self.paragraph(each)}" for each in items)

    def commands(self, lines: str) -> str:
        return f"```sh\n{lines}\n```"

    def folded(self, title: str, parts: list[str]) -> str:
        opening = f"<details><summary>{html.escape(printable(' '.join(title.split())))}</summary>"
        return "\n\n".join([opening, *filter(None, parts), "</details>"])

    def table(self, headings: list[str], lines: list[list[Cell]]) -> str:
        head = [list(map(self.paragraph, headings)), ["---"] * len(headings)]
        body = [list(map(self._cell, line)) for line in lines]
        return "\n".join(f"| {' | '.join(line)} |" for line in head + body)

    def chart(self, rows: list[Row]) -> str:
        return ""

    def _cell(self, cell: Cell) -> str:
        text = self.caption(cell.text) if cell.strong else self.paragraph(cell.text)
        is_file = cell.link and not cell.link.startswith("#")  # Markdown has no anchors for rows
        return f"[{text}]({cell.link})" if is_file else text


class Html:
    def whole(self, parts: list[str]) -> str:
        page = Template(
            files("magk_bench.leaderboard").joinpath("page.html").read_text(encoding="utf-8")
        )
        return page.substitute(content=printable("\n".join(parts)))

    def heading(self, words: str) -> str:
        return f'<h2 id="{html.escape(_anchor(words))}">{html.escape(words)}</h2>'

    def caption(self, words: str) -> str:
        return f"<h3>{html.escape(words)}</h3>"

    def paragraph(self, words: str) -> str:
        return f"<p>{html.escape(words)}</p>"

    def contents(self, headings: list[str]) -> str:
        links = " · ".join(f'<a href="#{_anchor(each)}">{each}</a>' for each in headings)
        return f"<nav>{links}</nav>\n{self.paragraph(_USE)}"

    def bullets(self, items: Iterable[str]) -> str:
        return f"<ul>{''.join(f'<li>{html.escape(each)}</li>' for each in items)}</ul>"

    def commands(self, lines: str) -> str:
        return f"<pre>{html.escape(lines)}</pre>"

    def folded(self, title: str, parts: list[str]) -> str:
        return "\n".join(
            [f"<details><summary>{html.escape(title)}</summary>", *parts, "</details>"]
        )

    def table(self, headings: list[str], lines: list[list[Cell]]) -> str:
        head = "".join(f"<th><button>{html.escape(each)}</button></th>" for each in headings)
        body = "".join(f"\n<tr>{''.join(map(self._cell, line))}</tr>" for line in lines)
        return f"<div><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"

    def chart(self, rows: list[Row]) -> str:
        return errors_by_row(rows)

    def _cell(self, cell: Cell) -> str:
        text, attributes = html.escape(cell.text), ""
        if cell.value is not None:
            text = re.sub(r" (\(.*\))", r" <small>\1</small>", text)
            attributes = f' data-value="{cell.value:.6g}"'
        attributes += f' id="{cell.anchor}"' * bool(cell.anchor) + ' class="faint"' * cell.faint
        text = f"<b>{text}</b>" if cell.strong else text
        text = f'<a href="{cell.link}">{text}</a>' if cell.link else text
        return f"<td{attributes}>{text}</td>"


Page: TypeAlias = Markdown | Html
