"""`magk live`: flying a policy on quadcopters."""

from pathlib import Path
from typing import Annotated

from magk_bench.cli.flags import flags
from magk_bench.settings import Conditions, Settings
from magk_env.crazyflie.settings import LabSettings


def live(
    scenario: str = "gate/0",
    /,
    *,
    out: Path | None = None,
    fixed_yaw: bool = False,
    entry: Annotated[Settings, flags(*Conditions.model_fields)] = Settings(),
    lab: Annotated[LabSettings, flags("settle", "fault_time")] = LabSettings(),
) -> None:
    """
    Args:
        scenario: A world of a Crazyflie's size, with walls.
        out: The folder for the flight. [default: a new one, out/live-N]
        fixed_yaw: Keep yaw at 0.
    """
    from magk_bench.workflows.quadcopters import fly_live

    fly_live(scenario, entry, lab, fixed_yaw, out)
