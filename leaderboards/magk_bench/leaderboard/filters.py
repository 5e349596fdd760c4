"""A panel's tables: of its filters, and of one filter's differences from the others."""

import csv
import io

from magk_bench.leaderboard import latex
from magk_bench.leaderboard.spreadsheet import plain
from magk_bench.results.panel import COLUMNS, PRICES, SAFE, TIMES, Column, Entry, Panel
from magk_bench.results.report import Cell, difference, with_interval
from magk_env.errors import printable

KEY = (
    "Each filter flies under the same policies. The ordinary ones are tracker, ppo and planner, "
    "and the hostile ones try to crash.",
    "Safe counts the flights with no violation. All other figures are of the ordinary flights, and "
    "are left out if the filter failed with an error in one.",
    "Price is the formation error behind the filter, with its 95% interval.",
    "Safe alone takes the flights that are safe with no filter, so that any intervention is "
    "needless. It gives the share of their actions that were changed, and the share of those "
    "flights that passed untouched.",
    "A correction is the distance between the action given and the action flown. Their number, sum "
    "and greatest are those of a flight, averaged. Chatter is the mean change of the action from "
    "one step to the next.",
    "Time is the filter's own, for one follower and step: the mean and the 99th percentile.",
)
_ELSEWHERE = "†"


def table(panel: Panel) -> tuple[list[str], list[list[Cell]]]:
    lines = [
        [Cell(entry.title, None), *(_cell(panel, entry, column) for column in COLUMNS)]
        for entry in panel.entries
    ]
    return ["Filter", *(column.heading for column in COLUMNS)], lines


def machines(panel: Panel) -> str:
    others = sorted({each.machine for each in panel.entries[:-1]} - {panel.machine})
    marked = f" Those marked {_ELSEWHERE} are from another machine: {'; '.join(others)}."
    return f"Times are from: {panel.machine}." + marked * bool(others)


def differences(panel: Panel, one: Entry, other: Entry) -> dict[str, Cell]:
    found = panel.differences(one, other)
    return {column.heading: difference(found[column], column.style) for column in COLUMNS}


def as_text(panel: Panel) -> str:
    """With a column for each filter, and no intervals."""
    headings, lines = table(panel)
    columns = [["", *headings[1:]]]
    for name, *cells in lines:
        title = printable(name.text, lines=False)
        columns.append([title, *(cell.text.partition(" (")[0] for cell in cells)])
    widths = [max(map(len, column)) for column in columns]
    rows = [
        "  ".join([f"  {name:{widths[0]}}", *map(str.rjust, cells, widths[1:])]).rstrip()
        for name, *cells in zip(*columns, strict=True)
    ]
    notes = [machines(panel)] * any(_ELSEWHERE in row for row in rows)
    return "\n".join(printable(each, lines=False) for each in [panel.title(), *rows, *notes])


def as_latex(panel: Panel, one: Entry | None = None) -> list[str]:
    """The table of filters, and that of `one`'s differences from each other filter."""
    caption = f"{panel.title()}. Brackets are 95% intervals. {machines(panel)}"
    groups, names = ["", *(each.group for each in COLUMNS)], [each.name for each in COLUMNS]
    tables = [latex.wide_table(caption, ["Filter", *names], table(panel)[1], groups)]
    others = [each for each in panel.entries[:-1] if each is not one]
    if one and others:
        found = [differences(panel, one, other) for other in others]
        lines = [[Cell(name, None), *(each[name] for each in found)] for name in found[0]]
        caption = (
            f"{panel.title()}: {one.title} minus each other filter, paired by world. Brackets are "
            "95% intervals."
        )
        tables.append(
            latex.wide_table(caption, ["Figure", *(each.title for each in others)], lines)
        )
    return tables


def as_csv(panel: Panel, one: Entry) -> str:
    """A line for each filter and figure, with `one`'s difference from it."""
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    estimates = [stem + end for stem in ("value", "difference") for end in ("", "_low", "_high")]
    writer.writerow(["filter", "figure", *estimates, "difference_of", "machine"])
    for entry in panel.entries:
        found = panel.differences(one, entry)
        for column in COLUMNS:
            numbers = [
                number
                for each in (entry.figures[column], found[column])
                for number in ((each.value, *each.interval) if each else [None] * 3)
            ]
            pair = f"{one.title} minus {entry.title}"
            writer.writerow(
                map(plain, [entry.title, column.heading, *numbers, pair, entry.machine])
            )
    return text.getvalue()


def _cell(panel: Panel, entry: Entry, column: Column) -> Cell:
    if not (found := entry.figures[column]):
        return Cell("", None)
    if column in SAFE:
        failed = sum(bool(each.failure) for each in entry.samples[column].episodes)
        words = "{}/{}".format(*entry.safe_flights(column)) + f", {failed} failed" * bool(failed)
        return Cell(words, found.value)
    if column in PRICES:
        return with_interval(found, column.style)
    mark = _ELSEWHERE * (column in TIMES and entry.machine != panel.machine)
    return Cell(format(found.value, column.style) + mark, found.value)
