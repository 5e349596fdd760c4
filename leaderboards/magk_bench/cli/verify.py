"""`magk verify`: checking a flight or a result."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from magk_bench.terminal import say


def verify(
    file: Annotated[Path, Argument(help="A flight or a result.")],
    flights: Annotated[Path | None, Option(help="A result's flights, if they have moved.")] = None,
    suite: Annotated[str | None, Option(help="A result's scenarios, if not built in.")] = None,
) -> None:
    """Fly a flight, or a result's flights, again and compare."""
    from magk_bench.results.verify import verify as check

    say(check(file, flights, suite))
