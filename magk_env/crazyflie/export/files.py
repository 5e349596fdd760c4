"""Crazyswarm2's files: one trajectory CSV a drone, and a crazyflies.yaml."""

from pathlib import Path

import numpy as np
import yaml

from magk_env.crazyflie.export.fitting import DEGREE, Curves
from magk_env.crazyflie.team import default_team
from magk_env.files.outputs import Outputs
from magk_env.files.storage import write_text


def write_export(curves: Curves, folder: Path) -> list[Path]:
    """An existing crazyflies.yaml holds the lab's addresses, so a new one goes beside it."""
    team = default_team(curves(0.0))
    header = [
        "duration",
        *(f"{axis}^{power}" for axis in ("x", "y", "z", "yaw") for power in range(DEGREE + 1)),
    ]
    texts = {}
    for name, pieces in zip(team, curves.coefficients, strict=True):
        rows = np.insert(pieces.reshape(len(pieces), -1), 0, curves.piece_seconds, axis=1)
        lines = [header, *([f"{value:.9g}" for value in row] for row in rows)]
        texts[folder / f"{name}.csv"] = "".join(",".join(line) + "\n" for line in lines)
    table = {
        "fileversion": 3,
        "robots": {
            name: robot.model_dump(mode="json", exclude_none=True) for name, robot in team.items()
        },
        "robot_types": {
            "cf21": {
                "motion_capture": {"tracking": "vendor"},
                "big_quad": False,
                "battery": {"voltage_warning": 3.8, "voltage_critical": 3.7},
            }
        },
        "all": {
            "firmware_logging": {"enabled": False},
            "firmware_params": {
                "commander": {"enHighLevel": 1},
                "stabilizer": {"estimator": 2, "controller": 2},
            },
            "reference_frame": "world",
            "broadcasts": {"num_repeats": 15, "delay_between_repeats_ms": 1},
        },
    }
    path = folder / "crazyflies.yaml"
    text = yaml.safe_dump(table, sort_keys=False, default_flow_style=None)
    taken = path.exists() and path.read_bytes() != text.encode()
    texts[folder / "crazyflies.new.yaml" if taken else path] = text
    with Outputs(texts, "magk export").drafts() as drafts:
        for path, text in texts.items():
            write_text(drafts[path], text)
    return list(texts)
