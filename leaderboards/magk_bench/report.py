"""A summary in words, the same on the terminal and on the leaderboard."""

from magk_bench.results import Summary


def cells(summary: Summary) -> dict[str, str]:
    """Each figure under its heading."""
    low, high = summary.success_interval
    error = _number(summary.formation_error, ".2f")
    if summary.error_interval and summary.episodes > 1:
        error += " ({:.2f} to {:.2f})".format(*summary.error_interval)
    success = f"{summary.safe}/{summary.episodes}"
    counts = {**summary.counts, **({"failed episodes": summary.failed} if summary.failed else {})}
    return {
        "Success": success + (f" ({low:.0%} to {high:.0%})" if summary.episodes > 1 else ""),
        "Formation error (m)": error,
        "Least clearance (m)": _number(summary.clearance, ".2f"),
        "Least separation (× required)": _number(summary.separation, ".2f"),
        "Intervention rate": _number(summary.intervention_rate, ".1%"),
        "Control effort": _number(summary.effort, ".2f"),
        "Decision time, median": _duration(summary.decision_median_us),
        "Decision time, 99th percentile": _duration(summary.decision_p99_us),
        "Notes": ", ".join(f"{name}: {count:,}" for name, count in counts.items()),
    }


def as_text(title: str, summary: Summary) -> str:
    return "\n".join(
        [title, *(f"  {name:32}{text}" for name, text in cells(summary).items() if text)]
    )


def _number(value: float | None, style: str) -> str:
    return "none" if value is None else format(value, style)


def _duration(microseconds: float | None) -> str:
    if microseconds is None:
        return "none"
    return f"{microseconds:.0f} µs" if microseconds < 1000 else f"{microseconds / 1000:.1f} ms"
