"""The team's crazyflies.yaml, as Crazyswarm2 and labs write it."""

import difflib
import math
import re
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple
from urllib.parse import parse_qs

import yaml
from pydantic import Field, FiniteFloat, model_validator

from magk_env.crazyflie.airframe import drone_names
from magk_env.crazyflie.settings import Airframe
from magk_env.errors import InputError
from magk_env.files.numbers import Point
from magk_env.files.storage import Document, Table, read_text
from magk_env.jit import Floats

_RADIO = r"radio://(\*|[0-9A-F]+)/(\d{1,3})(?:/(250K|1M|2M)(?:/([0-9A-F]{1,10}))?)?/?(\?.*)?"
# Seconds for a packet and its answer. At 2M a radio makes about 500 such exchanges a second. The
# rest add the longer time on air of two full packets, which are 660 bits.
_EXCHANGES = {"2M": 0.002, "1M": 0.00233, "250K": 0.00431}
# The pilot's checks and margins rest on these: the PID, for one, ignores a setpoint's velocity.
REQUIRED = {"stabilizer.estimator": (2, "Kalman"), "stabilizer.controller": (2, "Mellinger")}

Name = Annotated[str, Field(coerce_numbers_to_str=True)]
Parameters = dict[str, dict[str, FiniteFloat]]  # by group, and then by name


class _Open(Table):
    """Labs add keys of their own. Only one that looks like a slip of the pen is refused."""

    @model_validator(mode="before")
    @classmethod
    def _drop_foreign(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        return {
            key: value
            for key, value in table.items()
            if difflib.get_close_matches(str(key).strip().lower(), cls.model_fields, cutoff=0.87)
        }


class _Settings(_Open):
    firmware_params: Parameters | None = None
    connection: str | None = None


class Robot(_Settings):
    enabled: bool = True
    uri: str = ""
    id: Any = None  # of a tracked object that is no drone
    initial_position: Point | None = None
    initial_quaternion: tuple[float, float, float, float] | None = None  # x, y, z, w
    type: Name = "cf21"

    def parameters(self) -> dict[str, float]:
        """The lab's own, by their full names."""
        return {
            f"{group}.{name}": value
            for group, values in (self.firmware_params or {}).items()
            for name, value in values.items()
        }

    def airframe(self) -> Airframe:
        is_brushless = re.search("brushless|(?<![a-z])bl?(?![a-z])", self.type, re.IGNORECASE)
        return "brushless" if is_brushless else "stock"

    def radio(self) -> str:
        """Drones on one radio share its packets. Emulators count as being on one."""
        return self.uri.split("/")[2] if self.uri.startswith("radio") else ""

    def data_rate(self) -> str:
        return next((rate for rate in _EXCHANGES if f"/{rate}/" in self.uri), "2M")

    def rate_limit(self) -> int:
        """From its URI. cflib waits for one over this many seconds after each packet, unless 0."""
        return int(parse_qs(self.uri.partition("?")[2]).get("rate_limit", ["0"])[0])


class Turn(NamedTuple):
    """A drone's turn on its radio, in seconds. The drones on a radio take theirs one by one."""

    retry: float  # from a packet that was lost to the next attempt
    interval: float  # from one that arrived to the next


def turns(team: Collection[Robot]) -> list[Turn]:
    rounds = dict.fromkeys((robot.radio() for robot in team), 0.0)
    for robot in team:
        rounds[robot.radio()] += _EXCHANGES[robot.data_rate()]
    return [
        Turn(rounds[each.radio()], rounds[each.radio()] + 1 / (each.rate_limit() or math.inf))
        for each in team
    ]


class _TeamFile(_Open, Document):
    kind: ClassVar[str] = "crazyflies.yaml"
    megabytes: ClassVar[int] = 1

    fileversion: Literal[1, 2, 3] = 3
    robots: dict[Name, Robot] = Field(min_length=1)
    robot_types: dict[Name, _Settings | None] | None = None
    all: _Settings | None = None

    def drones(self) -> dict[str, Robot]:
        """The enabled robots that fly, each with the parameters of its type and of all."""
        drones = {}
        for name, robot in self.robots.items():
            levels = [
                each for each in (self.all, (self.robot_types or {}).get(robot.type), robot) if each
            ]
            is_object = not robot.uri and robot.id is not None
            if (
                robot.enabled
                and not is_object
                and all(each.connection != "none" for each in levels)
            ):
                merged: Parameters = {}
                for level in levels:
                    for group, values in (level.firmware_params or {}).items():
                        merged[group] = merged.get(group, {}) | values
                drones[name] = robot.model_copy(update={"firmware_params": merged})
        return drones


class Frame(NamedTuple):
    """What motion capture saw."""

    time: float  # by time.monotonic
    bodies: dict[str, list[float]]  # by name, each position and its quaternion (x, y, z, w)


def yaw_of(x: float, y: float, z: float, w: float) -> float:
    """Of a quaternion, in radians."""
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def default_team(starts: Floats) -> dict[str, Robot]:
    """Each drone on the floor under its start."""
    places = starts[:, :2].round(3).tolist()
    return {
        name: Robot(uri=f"radio://0/80/2M/E7E7E7E7{index + 1:02X}", initial_position=(x, y, 0.0))
        for index, (name, (x, y)) in enumerate(zip(drone_names(len(places)), places, strict=True))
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
    team = _TeamFile.from_dict(table, str(path)).drones()
    if len(team) != count:
        raise InputError(f"{path}: the flight needs {count} enabled robots, not {len(team)}")
    for name, robot in team.items():
        if (uri := _in_full(robot.uri)) is None:
            raise InputError(
                f"{path}: {name}'s uri {robot.uri!r} is not like radio://0/80/2M/E7E7E7E7E7"
            )
        if re.search(r"[?&]rate_limit=(?!\d{1,9}(&|$))", uri):
            raise InputError(f"{path}: the rate_limit in {name}'s uri must be a whole number")
        for key, (value, known_as) in REQUIRED.items():
            if (given := robot.parameters().get(key, value)) != value:
                raise InputError(
                    f"{path}: {name} has {key} {given:g}, and the pilot flies only with "
                    f"{value} ({known_as}): change that line of firmware_params, or delete it"
                )
        if robot.initial_position is None:
            raise InputError(f"{path}: robots.{name}.initial_position is missing")
        team[name] = robot.model_copy(update={"uri": uri})
    if len({robot.uri.partition("?")[0] for robot in team.values()}) < count:
        raise InputError(f"{path}: two robots have the same uri")
    ours = drone_names(count)
    if set(map(str.lower, team)) != set(ours):
        return team
    return {name: team[name] for name in sorted(team, key=lambda name: ours.index(name.lower()))}


def _in_full(uri: str) -> str | None:
    """As cflib can open it. Any radio, "*", becomes the first."""
    if re.fullmatch(r"usb://\d+|udp://[\w.-]+:\d+", uri, re.IGNORECASE):
        return uri[:3].lower() + uri[3:]
    if not (found := re.fullmatch(_RADIO, uri, re.IGNORECASE)):
        return None
    radio, channel, rate, address, query = found.groups()
    place = f"{radio.replace('*', '0')}/{int(channel)}/{rate or '2M'}/{address or 'E7' * 5:0>10}"
    return f"radio://{place.upper()}{query or ''}"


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
