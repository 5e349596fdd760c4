"""Crazyswarm2's files: one trajectory CSV a drone, and the team's crazyflies.yaml."""

import re
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import yaml
from pydantic import Field

from magk_env.crazyflie.airframe import drone_names
from magk_env.crazyflie.fitting import DEGREE, Curves
from magk_env.errors import InputError
from magk_env.files.scenario import Point
from magk_env.files.storage import Document, Table, read_text, write_text

_URI = r"radio://(\d+|\*|[0-9A-F]+)/\d{1,3}/(250K|1M|2M)/[0-9A-F]{10}(\?.*)?|usb://\d+|udp://[\w.-]+:\d+"


class Robot(Table):
    enabled: bool = True
    uri: str
    initial_position: Point
    type: str = "cf21"
    # Crazyswarm2's own; they are not applied here.
    firmware_params: Any = None
    firmware_logging: Any = None
    reference_frame: Any = None


class _TeamFile(Document):
    kind: ClassVar[str] = "crazyflies.yaml"
    megabytes: ClassVar[int] = 1

    fileversion: Literal[1, 2, 3] = 3
    robots: dict[Annotated[str, Field(coerce_numbers_to_str=True)], Robot] = Field(min_length=1)
    robot_types: Any = None
    all: Any = None


def default_team(curves: Curves) -> dict[str, Robot]:
    """Each drone on the floor under its start."""
    starts = curves(0.0)[:, :2].round(3).tolist()
    return {
        name: Robot(uri=f"radio://0/80/2M/E7E7E7E7{index + 1:02X}", initial_position=(x, y, 0.0))
        for index, (name, (x, y)) in enumerate(zip(drone_names(len(starts)), starts, strict=True))
    }


def read_team(path: Path, count: int) -> dict[str, Robot]:
    """The enabled robots, the leader first: by name if they have ours, and else in file order."""
    text = read_text(path, _TeamFile.megabytes)
    try:
        table = yaml.load(text, _Loader)
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid YAML: {' '.join(str(error).split())[:200]}") from None
    if not isinstance(table, dict):
        raise InputError(f"{path}: expected a table with the key robots")
    robots = _TeamFile.from_dict(table, str(path)).robots
    team = {name: robot for name, robot in robots.items() if robot.enabled}
    if len(team) != count:
        raise InputError(f"{path}: the flight needs {count} enabled robots, not {len(team)}")
    for name, robot in team.items():
        if not re.fullmatch(_URI, robot.uri, re.IGNORECASE):
            raise InputError(
                f"{path}: {name}'s uri {robot.uri!r} is not like radio://0/80/2M/E7E7E7E7E7"
            )
        scheme, address, *query = re.split(r"://|(?=\?)", robot.uri, maxsplit=2)
        address = address.upper() if scheme.lower() == "radio" else address
        uri = f"{scheme.lower()}://{address}{''.join(query)}"
        team[name] = robot.model_copy(update={"uri": uri})
    if len({robot.uri.partition("?")[0] for robot in team.values()}) < count:
        raise InputError(f"{path}: two robots have the same uri")
    ours = drone_names(count)
    if set(map(str.lower, team)) != set(ours):
        return team
    return {name: team[name] for name in sorted(team, key=lambda name: ours.index(name.lower()))}


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, which YAML readers silently let win."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        keys = [key.value for key, _ in node.value if isinstance(key, yaml.ScalarNode)]
        if repeated := [key for key, count in Counter(keys).items() if count > 1]:
            raise ValueError(f"the key {repeated[0]!r} appears twice")
        return super().construct_mapping(node, deep)


# YAML 1.1 takes a number such as 1e-3 for text.
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?\d+\.?\d*[eE][-+]?\d+$"), list("-+0123456789")
)


def write_export(curves: Curves, folder: Path) -> list[Path]:
    """An existing crazyflies.yaml holds the lab's addresses, so it is never overwritten."""
    team = default_team(curves)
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
    path, text = (
        folder / "crazyflies.yaml",
        yaml.safe_dump(table, sort_keys=False, default_flow_style=None),
    )
    taken = path.exists() and path.read_bytes() != text.encode()
    texts[folder / "crazyflies.new.yaml" if taken else path] = text
    for path, text in texts.items():
        write_text(path, text)
    return list(texts)
