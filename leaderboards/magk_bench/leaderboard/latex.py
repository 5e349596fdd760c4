"""The leaderboard's main figures as LaTeX tables for a paper. Words stay text."""

import re
import unicodedata
from collections.abc import Iterator

from magk_bench.leaderboard.pages import without_empty_columns
from magk_bench.leaderboard.ranking import DIVISIONS, Row, Section
from magk_bench.results.report import Cell
from magk_env.errors import printable

_OPENING = r"% Written by magk leaderboard. It needs \usepackage{booktabs}."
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
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def as_latex(sections: list[Section]) -> str:
    tables = [_OPENING]
    for section in sections:
        groups = {f"the {each} division": section.division(each) for each in DIVISIONS}
        for group, rows in (groups | {"not ranked": section.unranked}).items():
            caption = f"Suite {section.suite}, {group}. Brackets are 95% intervals."
            if any((row.result.seeds or 0) > 1 for row in rows):
                caption += " Error and return are interquartile means over training seeds."
            for first in range(0, len(rows), _ROWS):
                part = rows[first : first + _ROWS]
                tables.append("\n".join(_table(caption + " Continued." * bool(first), part)))
    return "\n\n".join(tables) + "\n"


def _table(caption: str, rows: list[Row]) -> Iterator[str]:
    lines = []
    for row in rows:
        cells, is_best = row.columns(), row.rank == 1 and row.is_safe
        lines.append([Cell(row.title(), None, is_best), *(cells[each] for each in _COLUMNS)])
    headings, lines = without_empty_columns(["Policy", *_COLUMNS.values()], lines)
    yield from (r"\begin{table*}[tp]", r"\centering\scriptsize\setlength{\tabcolsep}{3pt}")
    yield rf"\caption{{{_escaped(caption)}}}"
    yield rf"\begin{{tabular}}{{p{{0.22\linewidth}}{'r' * (len(headings) - 1)}}}"
    yield from (r"\toprule", _line(list(map(_heading, headings))), r"\midrule")
    for name, *figures in lines:
        title = r"\raggedright " + r"\bfseries " * name.strong + _escaped(name.text)
        yield _line([title, *map(_figure, figures)])
    yield from (r"\bottomrule", r"\end{tabular}", r"\end{table*}")


def _figure(cell: Cell) -> str:
    """With its interval below it, so that a table fits the width of a page."""
    value, bracket, rest = _escaped(cell.text).replace(" to ", "--").partition(" (")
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
    if character.isascii():
        return _SYMBOLS.get(character, character)
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and (accent := _ACCENTS.get("".join(marks))):
        return f"\\{accent}{{{letter}}}"
    greek = re.fullmatch(r"GREEK SMALL LETTER (\w+)", unicodedata.name(character, ""))
    if greek and ord(character) in range(0x3B1, 0x3CA) and greek[1] != "OMICRON":
        return f"$\\{greek[1].lower().replace('lamda', 'lambda')}$"
    return f"{{[U+{ord(character):04X}]}}"
