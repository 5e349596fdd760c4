"""`magk bench`: scoring a policy over a suite."""

from typing import Annotated

from magk_bench.cli.flags import flags
from magk_bench.running.options import RunOptions
from magk_bench.settings import Settings
from magk_bench.terminal import say
from magk_env import load_suite


def bench(
    *,
    suite: str = "paper",
    settings: Annotated[Settings, flags()] = Settings(),
    options: Annotated[RunOptions, flags()] = RunOptions(),
) -> None:
    """
    Args:
        suite: A built-in suite, a folder of scenarios, or one.
    """
    from magk_bench.results.report import as_text, columns
    from magk_bench.running.bench import bench as fly_suite

    result = fly_suite(load_suite(suite), settings, options)
    say(as_text(f"{result.title()} on {result.suite.name}", columns(result)))
    if options.out:
        say(f"wrote {options.out}")
