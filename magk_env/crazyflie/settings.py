"""What a lab chooses for a flight."""

from pathlib import Path
from typing import Literal, Self, TypeAlias

from pydantic import Field, model_validator

from magk_env.files.storage import Table

# What can be rehearsed. The first group is there from the start, and the second strikes in flight.
GroundFault: TypeAlias = Literal[
    "silent", "battery", "estimator", "misplaced", "upload", "arming", "airborne", "heading",
    "commander", "locked", "brushless", "loco", "flow", "ranger", "heavy", "crashed",
]  # fmt: skip
FlightFault: TypeAlias = Literal[
    "geofence", "tracking", "stale", "link", "dropout", "blind", "mocap", "blackout", "sag",
    "drain", "flicker", "tumble",
]  # fmt: skip
Fault: TypeAlias = Literal[GroundFault, FlightFault]
Airframe: TypeAlias = Literal["stock", "upgrade", "brushless"]


class LabSettings(Table):
    backend: Literal["loopback", "radio"] = "loopback"
    team: Path | None = None
    mocap: str | None = None
    airframe: Airframe | None = None  # else by each robot's type
    mass: float | None = Field(default=None, ge=0.02, le=0.1)  # kg; else each drone's own
    max_error: float | None = Field(default=None, gt=0)  # m off its course; else the site's margin
    timeout: float = Field(default=30.0, gt=0)  # s for each step of preparing
    settle: float = Field(default=5.0, gt=0)  # s for which an estimator must be steady
    fault: Fault | None = None
    fault_time: float = Field(default=1.0, ge=0)  # s into the course

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.backend == "radio" and self.fault:
            raise ValueError("--fault is for --backend loopback")
        if self.backend == "radio" and self.team is None:
            raise ValueError("--backend radio needs --team crazyflies.yaml; magk export writes one")
        return self
