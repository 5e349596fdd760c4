"""LaTeX tables for a paper. Words stay text."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from magk_bench.leaderboard.pages import without_empty_columns
from magk_bench.leaderboard.ranking import CONTESTS, Section
from magk_bench.results.report import Cell
from magk_env.errors import printable

_OPENING = r"% Written by magk-env. It needs \usepackage{booktabs,graphicx}."
_ROWS = 18  # that fit on a page
_COLUMNS = {  # with headings short enough for the width of a page
    "Observation version": "Obs.",
    "Training seeds": "Seeds",
    "Success": "Success",
    "Formation error (m)": "Formation error (m)",
    "Cost": "Cost",
    "Return": "Return",
    "Intervention rate": "Interv. rate",
}
_SYMBOLS = {
    **{each: f"\\{each}" for each in "#$%&_{}"},
    # In braces, these make no ligature, and are no argument of the line break before them.
    **{each: f"{{{each}}}" for each in "[]*'"},
    "-": "-{}",
    "`": r"\`{}",
    '"': r"\texttt{\char34}",
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "†": r"$^\dagger$",
    "µ": r"$\mu$",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def document(parts: list[str]) -> str:
    return "\n\n".join([_OPENING, *parts]) + "\n"


def rankings(sections: list[Section]) -> list[str]:
    parts = []
    for section in sections:
        groups = {each.title().lower(): section.rows(each) for each in CONTESTS}
        for group, rows in (groups | {"not ranked": section.unranked}).items():
            caption = f"Suite {section.suite}, {group}. Brackets are 95% intervals."
            if any((row.result.seeds or 0) > 1 for row in rows):
                caption += " Error and return are interquartile means over training seeds."
            lines = []
            for row in rows:
                cells, is_best = row.columns(), row.rank == 1 and row.is_safe
                lines.append([Cell(row.title(), None, is_best), *map(cells.__getitem__, _COLUMNS)])
            parts += _tables(caption, *without_empty_columns(["Policy", *_COLUMNS.values()], lines))
    return parts


def _tables(caption: str, headings: list[str], lines: list[list[Cell]]) -> list[str]:
    """As many as the lines need. A long name takes several lines."""
    return [
        _float(
            caption + " Continued." * bool(first),
            _tabular(r"p{0.22\linewidth}", headings, lines[first : first + _ROWS]),
        )
        for first in range(0, len(lines), _ROWS)
    ]


def wide_table(
    caption: str, headings: list[str], lines: list[list[Cell]], groups: Sequence[str] = ()
) -> str:
    """It shrinks to fit the page. `groups` has a heading above each heading."""
    fitted = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
    return _float(caption, [fitted, *_tabular("l", headings, lines, groups), "}"])


def _float(caption: str, body: Iterable[str]) -> str:
    opening = r"\begin{table*}[tp]", r"\centering\scriptsize\setlength{\tabcolsep}{3pt}"
    return "\n".join([*opening, rf"\caption{{{_escaped(caption)}}}", *body, r"\end{table*}"])


def _tabular(
    first: str, headings: list[str], lines: list[list[Cell]], groups: Sequence[str] = ()
) -> Iterator[str]:
    yield from (rf"\begin{{tabular}}{{{first}{'r' * (len(headings) - 1)}}}", r"\toprule")
    yield from (*_spans(groups), _line([*map(_heading, headings)]), r"\midrule")
    for name, *figures in lines:
        title = r"\raggedright " + r"\bfseries " * name.strong + _escaped(name.text)
        yield _line([title, *map(_figure, figures)])
    yield from (r"\bottomrule", r"\end{tabular}")


def _spans(groups: Sequence[str]) -> list[str]:
    cells, rules, first = [], "", 1
    for group, members in groupby(groups):
        width = len([*members])
        cells.append(rf"\multicolumn{{{width}}}{{c}}{{{_escaped(group)}}}")
        rules += rf"\cmidrule(l){{{first}-{first + width - 1}}}" * bool(group)
        first += width
    return [_line(cells), rules] if groups else []


def _figure(cell: Cell) -> str:
    """With its interval below it, so that a table fits the width of a page."""
    text = _escaped(cell.text).replace("-{}", "$-$")
    is_signed = cell.text.startswith(("+", "-"))
    value, bracket, rest = text.replace(" to ", ", " if is_signed else "--").partition(" (")
    return (
        rf"\begin{{tabular}}[t]{{@{{}}r@{{}}}}{value}\\({rest}\end{{tabular}}" if bracket else value
    )


def _heading(words: str) -> str:
    return r"\shortstack[r]{" + _escaped(words).replace(" ", r"\\", 1) + "}"


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _escaped(words: str) -> str:
    text = unicodedata.normalize("NFC", printable(" ".join(words.split())))
    return "".join(map(_character, text))


def _character(character: str) -> str:
    """In ASCII, since pdfLaTeX stops at most other characters. Rare ones show their code."""
    if character.isascii() or character in _SYMBOLS:
        return _SYMBOLS.get(character, character)
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and (accent := _ACCENTS.get("".join(marks))):
        return f"\\{accent}{{{letter}}}"
    greek = re.fullmatch(r"GREEK SMALL LETTER (\w+)", unicodedata.name(character, ""))
    if greek and ord(character) in range(0x3B1, 0x3CA) and greek[1] != "OMICRON":
        return f"$\\{greek[1].lower().replace('lamda', 'lambda')}$"
    return f"{{[U+{ord(character):04X}]}}"
