"""`magk export`: writing a flight's files for Crazyswarm."""

from pathlib import Path
from typing import Annotated

from typer import Option

from magk_bench.cli.options import (
    FlightFile,
    PlacementFlags,
    grouped,
)


@grouped
def export(
    flight: FlightFile,
    placing: PlacementFlags,
    out: Annotated[Path, Option(help="The folder to write to.")],
) -> None:
    """Fit a flight to a room; write Crazyswarm CSVs and a crazyflies.yaml."""
    from magk_bench.workflows.quadcopters import export as write
    from magk_env.crazyflie.export.staging import Placement

    write(flight, Placement.from_options(placing._asdict()), out)
