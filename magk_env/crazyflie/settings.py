"""What a lab chooses for a flight."""

from pathlib import Path
from typing import Literal, Self, TypeAlias

from pydantic import Field, model_validator

from magk_env.files.storage import Table

# What can be rehearsed. The first group is there from the start, and the second strikes in flight.
# The team must still fly with commander, loco, heavy, sag, or a flicker of 0.12 s in the link.
# In a blackout, motion capture loses every drone.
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
    """Emulated firmware, or real drones."""
    team: Path | None = None
    """The crazyflies.yaml. loopback needs none."""
    mocap: str | None = None
    """TYPE:HOST of motion capture. [default: on-board poses]"""
    airframe: Airframe | None = None
    """For its thrust. [default: by each robot's type]"""
    mass: float | None = Field(default=None, ge=0.02, le=0.1)
    """Kilograms a drone. [default: each one's own setting]"""
    max_error: float | None = Field(default=None, gt=0)
    """Metres of tracking error that land the team. [default: the margin]"""
    timeout: float = Field(default=30.0, gt=0)
    """Seconds for each step of preparing."""
    settle: float = Field(default=5.0, gt=0)  # s for which an estimator must be steady
    fault: Fault | None = None
    """loopback: a fault to rehearse."""
    fault_time: float = Field(default=1.0, ge=0)  # s into the course

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.backend == "radio" and self.fault:
            raise ValueError("--fault is for --backend loopback")
        if self.backend == "radio" and self.team is None:
            raise ValueError("--backend radio needs --team crazyflies.yaml; magk export writes one")
        return self
