"""The options of `magk city`."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from magk_env.files.storage import Table

MAX_HEIGHT = 10_000  # metres
LEAST_ROOM = 2  # metres from a place to a building, the ground or the ceiling
MAX_MISSIONS = 1_000


class Place(NamedTuple):
    latitude: float
    longitude: float
    height: float  # metres above the ground


def _place(text: Any) -> Place:
    try:
        place = Place(*map(float, text.replace("−", "-").split(",")))
    except (TypeError, ValueError):
        raise ValueError(
            f"write LAT,LON,HEIGHT, such as 60.17,24.94,50, not {text!r:.60}"
        ) from None
    if not (abs(place.latitude) <= 90 and abs(place.longitude) <= 180):
        raise ValueError(
            f"{text!r:.60} is not in degrees of latitude and then longitude; are they swapped?"
        )
    if not LEAST_ROOM <= place.height <= MAX_HEIGHT:
        raise ValueError(
            f"the height is metres above the ground, from {LEAST_ROOM} to {MAX_HEIGHT:,}"
        )
    return place


Written = Annotated[Place, BeforeValidator(_place)]
Height = Annotated[float, Field(gt=0, le=MAX_HEIGHT)]


class MapOptions(Table):
    """How to read a map."""

    crs: str | None = None
    """The file's coordinate system, such as EPSG:32618."""
    latitude_first: bool = False
    """The file's coordinates are swapped."""
    height_key: str | None = None
    """The property that holds heights. [default: the usual ones]"""
    height_unit: Literal["m", "ft"] | None = None
    """Of heights in the file that name none."""
    default_height: Height | None = None
    """Metres, for a building with none. [default: it has no top]"""
    level_height: float = Field(default=4.0, gt=0, le=100)
    """Metres a level, where there is no height."""
    ground_key: str | None = None
    """The property that holds the ground's elevation. [default: the usual ones]"""
    flat_ground: bool = False
    """Take the ground as level, whatever the file says."""

    @field_validator("height_unit", mode="before")
    @classmethod
    def _abbreviated(cls, unit: Any) -> Any:
        return re.sub("^met(er|re)s?$", "m", re.sub("^f(ee|oo)t$", "ft", str(unit).lower()))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.flat_ground and self.ground_key is not None:
            raise ValueError("give --ground-key or --flat-ground, but not both")
        return self

    def height_keys(self) -> list[str]:
        """The declared key as features hold it, if there is one."""
        return [] if self.height_key is None else [self.height_key.strip().lower()]


class RouteOptions(Table):
    """What to fly there: one mission from `start` to `goal`, or so many drawn at random."""

    start: Written | None = None
    """Degrees, and metres above the ground."""
    goal: Written | None = None
    """Likewise."""
    via: tuple[Written, ...] = ()
    """A place to pass; repeat it for more."""
    missions: int | None = Field(default=None, ge=1, le=MAX_MISSIONS)
    """Draw a suite of so many, in place of --start and --goal."""
    seed: int = Field(default=0, ge=0)
    """Seeds the missions and the planner."""
    ceiling: Height | None = None
    """Metres above the ground at the start. [default: 50 above every roof and place]"""
    followers: int = Field(default=2, ge=1, le=16)
    """1 to 16."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.missions and self.places():
            raise ValueError("--missions draws its own routes: give no --start, --goal or --via")
        if not (self.missions or (self.start and self.goal)):
            raise ValueError("give --start and --goal, or --missions for a suite")
        return self

    def places(self) -> list[tuple[str, Place]]:
        """In the order flown, each with its option."""
        via = [(f"--via {number}", place) for number, place in enumerate(self.via, 1)]
        route = [("--start", self.start), *via, ("--goal", self.goal)]
        return [(flag, place) for flag, place in route if place]


class TrafficOptions(Table):
    """Which tracks fly there too."""

    traffic: tuple[Path, ...] = ()
    """Timed lines in GeoJSON, such as a flight.geojson; repeat it for more."""
    traffic_start: str | None = None
    """Their time at which this flight begins, as seconds or a date; -20 makes them 20 s later.
    [default: 0]"""
    traffic_ground: str | None = None
    """Their height of the ground in metres: 0 if they are above it. On a map that gives the
    ground, sea if they are above sea level."""
