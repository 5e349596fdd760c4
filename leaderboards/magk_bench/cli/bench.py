"""`magk bench`: scoring a policy over a suite, or a filter under the panel."""

from typing import Annotated

from cyclopts import Parameter

from magk_bench.cli.flags import flags
from magk_bench.running.options import RunOptions
from magk_bench.settings import Settings
from magk_bench.terminal import say
from magk_env import InputError, load_suite


def bench(
    *,
    suite: str = "paper",
    settings: Annotated[Settings, flags()] = Settings(),
    options: Annotated[RunOptions, flags()] = RunOptions(),
    panel: bool = False,
    against: Annotated[tuple[str, ...], Parameter(metavar="FILTER")] = (),
) -> None:
    """
    Args:
        suite: A built-in suite, a folder of scenarios, or one.
        panel: Score the filter under ordinary and hostile policies, and write tables and a
            figure. --out is then a folder, by default out/panel.
        against: With --panel, another filter to fly; repeat it for more.
    """
    if panel:
        from magk_bench.workflows.panel import fly_panel

        return fly_panel(load_suite(suite), settings, against, options)
    if against:
        raise InputError("--against needs --panel; to compare two results, use magk compare")
    from magk_bench.results.report import as_text, columns
    from magk_bench.running.bench import bench as fly_suite

    result = fly_suite(load_suite(suite), settings, options)
    say(as_text(f"{result.title()} on {result.suite.name}", columns(result)))
    if options.out:
        say(f"wrote {options.out}")
    return None
