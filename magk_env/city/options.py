"""The options of `magk city`."""

import re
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
    latitude_first: bool = False
    height_key: str | None = None
    height_unit: Literal["m", "ft"] | None = None
    default_height: Height | None = None
    level_height: float = Field(4.0, gt=0, le=100)
    ground_key: str | None = None
    flat_ground: bool = False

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
    goal: Written | None = None
    via: tuple[Written, ...] = ()
    missions: int | None = Field(None, ge=1, le=MAX_MISSIONS)
    seed: int = Field(0, ge=0)
    ceiling: Height | None = None
    followers: int = Field(2, ge=1, le=16)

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
