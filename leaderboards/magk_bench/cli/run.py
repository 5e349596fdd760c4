"""`magk run`: flying one world."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from magk_bench.cli.options import (
    FlightFlags,
    TrafficFlags,
    grouped,
)


@grouped
def run(
    flying: FlightFlags,
    others: TrafficFlags,
    scenario: Annotated[
        str, Argument(help="A built-in world, or a TOML or JSON file.")
    ] = "paper/0",
    out: Annotated[Path, Option(help="The folder to write to.")] = Path("out"),
    animation: Annotated[bool, Option("--animation", help="Also write flight.gif.")] = False,
) -> None:
    """Fly one world; write the flight, a figure and a replay page."""
    from magk_bench.settings import Settings
    from magk_bench.workflows.flights import run_one
    from magk_env.city.traffic import TrafficFiles

    settings = Settings.from_options(flying._asdict())
    run_one(scenario, settings, TrafficFiles.checked(*others), out, animation)
