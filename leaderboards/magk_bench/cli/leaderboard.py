"""`magk leaderboard`: ranking results."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from magk_bench.terminal import say


def leaderboard(
    folder: Annotated[Path, Argument(help="It holds results/.")] = Path("leaderboards"),
    check: Annotated[bool, Option("--check", help="Write nothing; fail if out of date.")] = False,
) -> None:
    """Rank the result files, in README.md, index.html, leaderboard.csv and leaderboard.tex."""
    from magk_bench.leaderboard.publish import publish

    say("up to date:" if check else "wrote", *publish(folder, check))
