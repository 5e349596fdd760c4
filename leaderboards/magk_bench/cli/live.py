"""`magk live`: flying a policy on quadcopters."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from magk_bench.cli.options import (
    DroneFlags,
    FilterName,
    FixedYaw,
    FlightFlags,
    Horizon,
    PolicyName,
    grouped,
)


@grouped
def live(
    drones: DroneFlags,
    scenario: Annotated[
        str, Argument(help="A world of a Crazyflie's size, with walls.")
    ] = "gate/0",
    policy: PolicyName = "tracker",
    filter: FilterName = "gatekeeper",
    backend: Annotated[
        Literal["loopback", "radio"], Option(help="Emulated firmware, or real drones.")
    ] = "loopback",
    out: Annotated[
        Path | None, Option(help="The folder for the flight. [default: a new one, out/live-N]")
    ] = None,
    horizon: Horizon = None,
    seed: Annotated[int, Option(help="Seeds the policy.")] = 0,
    fixed_yaw: FixedYaw = False,
) -> None:
    """Fly a policy on Crazyflies as it decides. This has not been tried on hardware."""
    from magk_bench.settings import Settings
    from magk_bench.workflows.quadcopters import fly_live
    from magk_env.crazyflie.settings import LabSettings

    entry = Settings.from_options(FlightFlags(policy, filter, horizon=horizon, seed=seed)._asdict())
    settings = LabSettings.from_options(drones._asdict() | {"backend": backend})
    fly_live(scenario, entry, settings, fixed_yaw, out)
