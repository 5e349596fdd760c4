"""`magk bench`: scoring a policy over a suite."""

from pathlib import Path
from typing import Annotated

from typer import Option

from magk_bench.cli.options import (
    FlightFlags,
    grouped,
)
from magk_bench.terminal import say


@grouped
def bench(
    flying: FlightFlags,
    suite: Annotated[
        str, Option(help="A built-in suite, a folder of scenarios, or one.")
    ] = "paper",
    checkpoint: Annotated[
        list[str] | None,
        Option(
            metavar="PATH",
            help="One training seed's weights; repeat it for more. --policy is then ppo, or "
            "file.py:load for a function from the path to a policy. For the seeds that ship, give "
            "ppo/0, ppo/1 and ppo/2, and likewise for the other learned policies.",
        ),
    ] = None,
    episodes: Annotated[
        int | None, Option(min=1, help="Fly only the first so many worlds.")
    ] = None,
    jobs: Annotated[int | None, Option(min=1, help="Processes. [default: one a core]")] = None,
    out: Annotated[Path | None, Option(help="Write the result to this file.")] = None,
    name: Annotated[
        str | None,
        Option(
            help="The row's name. Results that are given one name are the training seeds of one "
            "row. [default: the policy]"
        ),
    ] = None,
    flights: Annotated[Path | None, Option(help="Write each flight to this folder.")] = None,
    scheduler: Annotated[
        str | None, Option(help="The address of a Dask scheduler to fly on.")
    ] = None,
    time_limit: Annotated[
        float | None,
        Option(help="Seconds after which an episode fails, compiling aside. [default: none]"),
    ] = None,
    resume: Annotated[
        bool | None,
        Option(
            help="Keep the episodes of an interrupted run. [default: only if it flies no code of "
            "yours, which may load something that has changed]",
            show_default=False,
        ),
    ] = None,
) -> None:
    """Fly a policy over a suite and score it."""
    from magk_bench.results.report import as_text, columns
    from magk_bench.running.bench import bench as fly_suite
    from magk_bench.settings import Settings
    from magk_env import load_suite

    settings = Settings.from_options(flying._asdict())
    result = fly_suite(
        load_suite(suite),
        settings,
        checkpoints=checkpoint or (),
        episodes=episodes,
        jobs=jobs,
        scheduler=scheduler,
        out=out,
        flights=flights,
        time_limit=time_limit,
        resume=resume,
        name=name,
    )
    say(as_text(f"{result.title()} on {result.suite.name}", columns(result)))
    if out:
        say(f"wrote {out}")
