"""A summary in words, the same on the terminal and on the leaderboard."""

from typing import NamedTuple

from magk_bench.results.schema import Result, Summary
from magk_bench.results.statistics import Estimate
from magk_env.errors import printable


class Cell(NamedTuple):
    text: str
    value: float | None  # to sort by
    strong: bool = False
    link: str = ""
    anchor: str = ""  # by which a link on the same page finds it
    faint: bool = False


def columns(result: Result) -> dict[str, Cell]:
    """What it sees, how it was trained, and each figure, under their headings."""
    seeds, version, crashes = result.seeds, result.observation_version, result.training_crashes
    return {
        "Observation version": Cell("" if version is None else str(version), version),
        "Training seeds": Cell("single" if seeds == 1 else str(seeds or ""), seeds),
        "Training steps": _steps(result.training_steps),
        "Training crashes": Cell("" if crashes is None else f"{crashes:,}", crashes),
        **figures(result.summary),
    }


def figures(summary: Summary) -> dict[str, Cell]:
    """One that an older result lacks is empty."""
    success = f"{summary.safe}/{summary.episodes}"
    if summary.episodes > 1:
        success += " ({:.0%} to {:.0%})".format(*summary.success_interval)

    def estimate(value: float | None, interval: tuple[float, float] | None, style: str) -> Cell:
        if value is None or interval is None:
            return Cell("", None)
        if summary.episodes == 1:
            return Cell(format(value, style), value)
        return with_interval(Estimate(value, interval), style)

    error = estimate(summary.formation_error, summary.error_interval, ".2f")
    counts = {**summary.counts, **({"failed episodes": summary.failed} if summary.failed else {})}
    return {
        "Success": Cell(success, summary.safe / summary.episodes),
        "Formation error (m)": error._replace(text=error.text or "none"),
        "Cost": estimate(summary.cost, summary.cost_interval, ".2f"),
        "Return": estimate(summary.return_, summary.return_interval, ".1f"),
        "Least clearance (m)": _number(summary.clearance, ".2f"),
        "Least separation (× required)": _number(summary.separation, ".2f"),
        "Intervention rate": _number(summary.intervention_rate, ".1%"),
        "Intervention size": _number(summary.intervention_size, ".2f"),
        "Control effort": _number(summary.effort, ".2f"),
        "Control roughness": _number(summary.roughness, ".3f"),
        "Decision time, mean": duration(summary.decision_mean_us),
        "Decision time, 99th percentile": duration(summary.decision_p99_us),
        "Counts": Cell(
            ", ".join(f"{_amount(count)} {name}" for name, count in counts.items()),
            sum(counts.values()) if counts else None,
        ),
    }


def with_interval(found: Estimate, style: str) -> Cell:
    low, high = found.interval
    return Cell(f"{found.value:{style}} ({low:{style}} to {high:{style}})", found.value)


def difference(found: Estimate | None, style: str) -> Cell:
    return with_interval(found, f"+z{style}") if found else Cell("", None)


def as_text(title: str, cells: dict[str, Cell]) -> str:
    lines = (f"  {name:32}{cell.text}" for name, cell in cells.items() if cell.text)
    return "\n".join(printable(line, lines=False) for line in (title, *lines))


def _steps(count: int | None) -> Cell:
    if not count:
        return Cell("", None)
    if count < 1e6:
        return Cell(f"{count:,}", count)
    return Cell(f"{float(f'{count / 1e6:.2g}'):,g} million", count)


def _amount(count: float) -> str:
    return f"{count:,}" if isinstance(count, int) else f"{count:,.6g}"


def _number(value: float | None, style: str) -> Cell:
    return Cell("none" if value is None else format(value, style), value)


def duration(microseconds: float | None) -> Cell:
    if microseconds is None:
        return Cell("none", None)
    text = f"{microseconds:.0f} µs" if microseconds < 1000 else f"{microseconds / 1000:.1f} ms"
    return Cell(text, microseconds)
