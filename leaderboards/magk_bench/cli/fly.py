"""`magk fly`: flying a saved flight on quadcopters."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts.types import NonNegativeInt

from magk_bench.cli.flags import flags
from magk_env.crazyflie.export.staging import Placement
from magk_env.crazyflie.settings import LabSettings
from magk_env.errors import InputError


def fly(
    flight: Path,
    /,
    *,
    backend: Literal["sim", "loopback", "radio"] = "sim",
    seed: NonNegativeInt = 0,
    out: Path = Path("out"),
    placement: Annotated[Placement, flags()] = Placement(),
    lab: Annotated[LabSettings, flags("backend", "settle", "fault_time")] = LabSettings(),
) -> None:
    """
    Args:
        flight: From magk run or magk bench.
        backend: rotorpy, emulated firmware, or real drones.
        seed: For sim, seeds the noise.
        out: For sim, the folder for the plot.
    """
    from magk_bench.workflows.quadcopters import fly_team, simulate

    if backend != "sim":
        fly_team(flight, placement, LabSettings.from_options(dict(lab, backend=backend)))
    elif placement != Placement() or lab.model_fields_set:
        raise InputError("--backend sim flies the flight as it is, and takes only --seed and --out")
    else:
        simulate(flight, seed, out)
