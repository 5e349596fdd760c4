"""`magk fly`: flying a saved flight on quadcopters."""

import sys
from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from magk_bench.cli.options import (
    DroneFlags,
    FlightFile,
    PlacementFlags,
    grouped,
)


@grouped
def fly(
    flight: FlightFile,
    placing: PlacementFlags,
    drones: DroneFlags,
    backend: Annotated[
        Literal["sim", "loopback", "radio"],
        Option(help="rotorpy, emulated firmware, or real drones."),
    ] = "sim",
    seed: Annotated[int, Option(min=0, help="sim: seeds the noise.")] = 0,
    out: Annotated[Path, Option(help="sim: the folder for the plot.")] = Path("out"),
) -> None:
    """Fly a saved flight on Crazyflies. This has not been tried on hardware."""
    from magk_bench.workflows.quadcopters import fly_team, simulate
    from magk_env.crazyflie.export.staging import Placement
    from magk_env.crazyflie.settings import LabSettings

    placement = Placement.from_options(placing._asdict())
    if backend != "sim":
        fly_team(
            flight, placement, LabSettings.from_options(drones._asdict() | {"backend": backend})
        )
    elif placement != Placement() or any(drones):
        sys.exit("magk: --backend sim flies the flight as it is, and takes only --seed and --out")
    else:
        simulate(flight, seed, out)
