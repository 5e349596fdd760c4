"""Scenario files. docs/reference/scenarios.md describes each key."""

import json
import math
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self, TypeAlias

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from magk_env.errors import printable
from magk_env.files.numbers import SMALLEST, Bound, Number, Point, Size, check_corners
from magk_env.files.obstacles import Obstacle, is_ground
from magk_env.files.storage import ANY_CASE, LOG, Document, PathLike, Table, as_toml, write_text
from magk_env.files.traffic import Traffic, TrafficTrack
from magk_env.geometry.index import arrange
from magk_env.geometry.obstacles import Scenery, walls
from magk_env.geometry.spacing import Spacing
from magk_env.geometry.traffic import arrange_traffic
from magk_env.geometry.vehicle import Vehicle
from magk_env.jit import Floats, Records
from magk_env.memory import uncollected
from magk_env.tracking.bounds import TrackingBounds
from magk_env.tracking.tube import Disturbance

MAX_FOLLOWERS = 256
MAX_OBSTACLES = 100_000
MAX_WAYPOINTS = 1_000
MAX_CHANGES = 1_000
MAX_SEGMENTS = 100_000


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


class NewOffsets(Table):
    type: Literal["offsets"] = "offsets"
    time: Size
    offsets: tuple[Point, ...] = Field(max_length=MAX_FOLLOWERS)


class Movement(Table):
    """A follower that joins is not in the air until then. One that leaves does not come back."""

    type: Literal["join", "leave"]
    time: Size
    follower: Annotated[int, Field(strict=True, ge=0), BeforeValidator(_whole)]


Change: TypeAlias = Annotated[NewOffsets | Movement, Field(discriminator="type"), ANY_CASE]


class VehicleTable(Table):
    turn_radius: Size
    climb_deg: tuple[Number, Number]
    speed: tuple[Size, Size]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not -80 <= self.climb_deg[0] <= 0 <= self.climb_deg[1] <= 80:
            raise ValueError("climb_deg is [lowest, highest], from -80 to 0 and from 0 to 80")
        if self.speed[0] > self.speed[1]:
            raise ValueError("speed is [slowest, fastest]")
        if 0 < max(map(abs, self.climb_deg)) <= math.radians(80):
            LOG.warning("climb_deg %s is read as degrees, not radians", list(self.climb_deg))
        return self

    def limits(self, fixed_speed: bool = False) -> Vehicle:
        down, up = map(math.radians, self.climb_deg)
        radius, slowest, fastest = map(float, (self.turn_radius, *self.speed))
        return Vehicle(radius, down, up, fastest if fixed_speed else slowest, fastest)


class WindTable(Table):
    horizontal: Bound = 0.0
    vertical: Bound = 0.0


class NoiseTable(Table):
    synonyms: ClassVar[dict[str, str]] = {"heading": "heading_deg"}

    position: Bound = 0.0
    heading_deg: Bound = Field(default=0.0, le=180)


class TrackingTable(Table):
    """How far a real aircraft may be from its reference, and the m/s² that this may ask for."""

    synonyms: ClassVar[dict[str, str]] = {"lateral": "across", "horizontal": "across"}

    across: Bound
    vertical: Bound
    along: Bound
    acceleration: Size


class OriginTable(Table):
    """Degrees on WGS 84, of x = y = 0. There x is east and y north."""

    synonyms: ClassVar[dict[str, str]] = {"lat": "latitude", "lon": "longitude", "lng": "longitude"}

    latitude: Number = Field(ge=-90, le=90)
    longitude: Number = Field(ge=-180, le=180)
    elevation: Number | None = None  # metres above sea level, of z = 0


class LeaderTable(Table):
    synonyms: ClassVar[dict[str, str]] = {"waypoints": "via"}

    start: Point
    start_heading_deg: Number = 0.0
    via: tuple[Point, ...] | None = Field(None, max_length=MAX_WAYPOINTS)
    goal: Point | None = None
    goal_heading_deg: Number = 0.0
    speed: Size | None = None
    segments: tuple[Point, ...] | None = Field(None, min_length=1, max_length=MAX_SEGMENTS)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.goal is None and self.segments is None:
            raise ValueError("give a goal to plan for, or segments to fly")
        if self.segments and sum(abs(row[0]) for row in self.segments) < SMALLEST:
            raise ValueError(f"segments must last at least {SMALLEST:g} s in all")
        return self

    def start_state(self) -> Floats:
        return np.array([*self.start, math.radians(self.start_heading_deg)])


class Scenario(Document):
    """A world, a vehicle, a leader and a formation, as in a scenario file.

    Make one with `Scenario.load(path)` or `Scenario.from_dict(table)`.
    """

    kind: ClassVar[str] = "scenario"
    megabytes: ClassVar[int] = 64

    format: Literal[1]
    name: str | None = Field(None, max_length=200)
    origin: OriginTable | None = None
    separation: Size
    separation_vertical: Size | None = None
    keep_clear: Number = Field(0.0, ge=0)
    offsets: tuple[Point, ...] = Field(min_length=1, max_length=MAX_FOLLOWERS)
    bounds: tuple[Point, Point] | None = None
    vehicle: VehicleTable
    wind: WindTable | None = None
    noise: NoiseTable | None = None
    tracking: TrackingTable | None = None
    leader: LeaderTable
    obstacles: tuple[Obstacle, ...] = Field((), max_length=MAX_OBSTACLES)
    traffic: Traffic = ()
    changes: tuple[Change, ...] = Field((), max_length=MAX_CHANGES)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.bounds:
            check_corners(*self.bounds, "bounds:")
        if self.tracking and any(self.disturbance()):
            raise ValueError(
                "give tracking, or wind and noise, but not both: an autopilot that follows a "
                "reference deals with the wind itself, so the tracking bounds must cover it"
            )
        vehicle, slack = self.vehicle.limits(), 1 + 1e-9
        # Contacts and clearances are found to a share of the turn radius.
        if vehicle.turn_radius > 1e4 * max(self.separation, 1):
            raise ValueError("a turn_radius over 10,000 m may be at most 10,000 separations")
        if self.leader.speed and not vehicle.speed_min <= self.leader.speed <= vehicle.speed_max:
            raise ValueError(
                f"leader.speed must be within vehicle.speed, {list(self.vehicle.speed)}"
            )
        turn_limit = vehicle.speed_max / vehicle.turn_radius
        for index, (seconds, turn, climb) in enumerate(self.leader.segments or ()):
            if seconds < 0:
                fault = "its duration is negative"
            elif abs(turn) > turn_limit * slack:
                fault = f"turn rate {turn} is past the limit of {turn_limit} radians a second"
            elif not vehicle.climb_min * slack <= climb <= vehicle.climb_max * slack:
                fault = (
                    f"climb {climb} is outside {vehicle.climb_min} to {vehicle.climb_max} radians"
                )
            else:
                continue
            raise ValueError(f"leader.segments[{index}]: {fault}")
        return self

    @model_validator(mode="after")
    def _check_changes(self) -> Self:
        team, time = len(self.offsets), 0.0
        moves: dict[int, str] = {}
        for index, change in enumerate(self.changes):
            if change.time < time:
                raise ValueError(f"changes[{index}]: list changes in order of time")
            time = change.time
            if isinstance(change, NewOffsets):
                if len(change.offsets) != team:
                    raise ValueError(
                        f"changes[{index}]: give an offset for each of the {team} followers"
                    )
            elif change.follower >= team:
                raise ValueError(f"changes[{index}]: followers are numbered 0 to {team - 1}")
            elif moves.get(change.follower) in ("leave", change.type):
                raise ValueError(f"changes[{index}]: a follower may join once and then leave once")
            else:
                moves[change.follower] = change.type
        if len(moves) == team:
            raise ValueError("changes: at least one follower must fly from start to end")
        return self

    def formations(self) -> Iterator[tuple[float, tuple[Point, ...], set[int]]]:
        """The time, the offsets and who is due in the air, at first and after each change."""
        movements = [change for change in self.changes if isinstance(change, Movement)]
        offsets = self.offsets
        team = set(range(len(offsets))) - {
            each.follower for each in movements if each.type == "join"
        }
        yield 0.0, offsets, team
        for time, together in groupby(self.changes, lambda change: change.time):
            for change in together:
                if isinstance(change, NewOffsets):
                    offsets = change.offsets
                else:
                    team = team ^ {change.follower}
            yield time, offsets, team

    def to_dict(self) -> dict[str, Any]:
        """The file's keys, as plain lists and numbers."""
        unused = {name for name in ("keep_clear", "traffic", "changes") if not getattr(self, name)}
        return self.model_dump(mode="json", exclude_none=True, exclude=unused)

    def save(self, path: PathLike) -> None:
        """Write TOML if `path` ends in .toml, and JSON otherwise."""
        is_toml = Path(path).suffix.lower() == ".toml"
        table = self.to_dict()
        write_text(path, as_toml(table) if is_toml else json.dumps(table) + "\n")

    def spacing(self) -> Spacing:
        vertical = self.separation_vertical or self.separation
        return Spacing(float(self.separation), self.separation / vertical)

    def disturbance(self) -> Disturbance:
        wind, noise = self.wind or WindTable(), self.noise or NoiseTable()
        bounds = wind.horizontal, wind.vertical, noise.position, math.radians(noise.heading_deg)
        return Disturbance(*map(float, bounds))

    def tracking_bounds(self) -> TrackingBounds:
        return TrackingBounds(*(float(value) for _, value in self.tracking or ()))

    @uncollected()
    def scenery(self) -> Scenery:
        """The obstacles in order, then the walls, all grown by `keep_clear`."""
        room = walls(*self.bounds) if self.bounds else []
        return arrange([*(each.shape() for each in self.obstacles), *room], self.keep_clear)

    def track_spacing(self, track: TrafficTrack) -> Spacing:
        return Spacing(float(track.separation), 1.0) if track.separation else self.spacing()

    def legs(self, first: int = 0) -> Records:
        """Those of the traffic from the track `first` on, in their tree."""
        tracks, speed = self.traffic[first:], self.vehicle.speed[1]
        points = [np.array(track.points, float) for track in tracks]
        strays = [(track.stray, track.stray_speed) for track in tracks]
        return arrange_traffic(points, [*map(self.track_spacing, tracks)], speed, strays, first)

    def track_name(self, index: int) -> str:
        name = self.traffic[index].name
        return f"traffic {index}" + (f" ({printable(name, lines=False)})" if name else "")

    def solid_name(self, index: int) -> str:
        if index < len(self.obstacles):
            obstacle = self.obstacles[index]
            return f"obstacle {index} ({'the ground' if is_ground(obstacle) else obstacle.type})"
        axis, side = divmod(index - len(self.obstacles), 2)
        return f"the wall at {('low', 'high')[side]} {'xyz'[axis]}"
