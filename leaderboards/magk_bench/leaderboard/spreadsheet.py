"""Every row of the leaderboard as CSV, with a number in each cell that holds a figure."""

import csv
import io

from magk_bench.leaderboard.ranking import Row, Section
from magk_bench.results.schema import Summary
from magk_env.errors import printable


def as_csv(sections: list[Section]) -> str:
    records = [_record(each.suite, row) for each in sections for row in each.ranked + each.unranked]
    if not records:
        return ""
    text = io.StringIO()
    writer = csv.DictWriter(text, records[0], quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: plain(value) for key, value in each.items()} for each in records)
    return text.getvalue()


def _record(suite: str, row: Row) -> dict[str, object]:
    result = row.result
    record: dict[str, object] = {
        "suite": suite,
        "division": result.effective_division(),
        "rank": row.rank,
        "name": result.name or result.settings.policy,
        "filter": result.settings.filter_title(),
        "observation_version": result.observation_version,
        "action_repeat": result.settings.action_repeat or 1,
        "seeds": result.seeds,
        "training_steps": result.training_steps,
        "training_crashes": result.training_crashes,
        "remark": row.remark and f"not ranked: {row.remark}",
    }
    for name, field in Summary.model_fields.items():
        value = getattr(result.summary, name)
        if name.endswith("_interval"):
            stem = name.removesuffix("_interval")
            record[f"{stem}_low"], record[f"{stem}_high"] = value or (None, None)
        elif name != "counts":
            record[field.alias or name] = value
    return record


def plain(value: object) -> object:
    if isinstance(value, float):
        return float(f"{value:.6g}")  # the last digits vary with the processor
    if isinstance(value, str):
        text = printable(" ".join(value.split()))
        # A spreadsheet takes these for the start of a formula, even between quotes.
        return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
    return value
