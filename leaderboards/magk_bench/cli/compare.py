"""`magk compare`: the paired differences of two results."""

from pathlib import Path

from magk_bench.terminal import say


def compare(first: Path, second: Path, /) -> None:
    """
    Args:
        first: A result file.
        second: One of the same suite, whose figures are subtracted.
    """
    from magk_bench.results import comparison
    from magk_bench.results.report import as_text
    from magk_bench.results.schema import Result

    say(as_text(*comparison.compare(Result.load(first), Result.load(second))))
