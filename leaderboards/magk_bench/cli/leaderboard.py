"""`magk leaderboard`: ranking results."""

from pathlib import Path

from magk_bench.terminal import say


def leaderboard(folder: Path = Path("leaderboards"), /, *, check: bool = False) -> None:
    """
    Args:
        folder: It holds results/, or the filters/ that magk bench --panel wrote, or both.
        check: Write nothing; fail if out of date.
    """
    from magk_bench.leaderboard.publish import publish

    say("up to date:" if check else "wrote", *publish(folder, check))
