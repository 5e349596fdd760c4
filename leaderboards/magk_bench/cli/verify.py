"""`magk verify`: checking a flight or a result."""

from pathlib import Path

from magk_bench.terminal import say


def verify(file: Path, /, *, flights: Path | None = None, suite: str | None = None) -> None:
    """
    Args:
        file: A flight or a result.
        flights: A result's flights, if they have moved.
        suite: A result's scenarios, if not built in.
    """
    from magk_bench.results.verify import verify as check

    say(check(file, flights, suite))
