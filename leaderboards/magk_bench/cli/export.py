"""`magk export`: writing a flight's files for Crazyswarm."""

from pathlib import Path
from typing import Annotated

from magk_bench.cli.flags import flags
from magk_env.crazyflie.export.staging import Placement


def export(
    flight: Path, /, *, out: Path, placement: Annotated[Placement, flags()] = Placement()
) -> None:
    """
    Args:
        flight: From magk run or magk bench.
        out: The folder to write to.
    """
    from magk_bench.workflows.quadcopters import export as write

    write(flight, placement, out)
