"""The tables of a scenario's key `traffic`."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self, TypeAlias

from pydantic import AfterValidator, Field, model_serializer, model_validator

from magk_env.files.numbers import Bound, Number, Size
from magk_env.files.storage import Document, Table

MAX_TRACKS, MAX_TRACK_POINTS = 10_000, 100_000  # the points of all tracks together
SHORTEST_LEG = 1e-6  # s


class TrafficTrack(Table):
    """Rows of (time, x, y, z). It moves straight between them, and is absent before and after."""

    synonyms: ClassVar[dict[str, str]] = {"radius": "separation", "waypoints": "points"}

    name: str | None = Field(None, max_length=200)
    points: tuple[tuple[Number, Number, Number, Number], ...] = Field(
        min_length=2, max_length=MAX_TRACK_POINTS
    )
    separation: Size | None = None  # a sphere; by default the scenario's own separation
    stray: Bound = 0.0  # metres that it may be from its planned place
    stray_speed: Bound | None = None  # m/s at which that offset may change

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.stray_speed is not None and "stray" not in self.model_fields_set:
            raise ValueError("stray_speed needs stray, the metres that it may be off its track")
        for index, (before, after) in enumerate(pairwise(self.points), 1):
            if not after[0] - before[0] >= SHORTEST_LEG:
                raise ValueError(
                    f"points are [time, x, y, z], each at least {SHORTEST_LEG:g} s after the last, "
                    f"but points[{index}] is at {after[0]:g} s and follows one at {before[0]:g} s"
                )
        return self

    @model_serializer(mode="wrap")
    def _without_idle_bounds(self, dump: Any) -> Any:
        table = dump(self)
        return {key: table[key] for key in table if self.stray or not key.startswith("stray")}


def _check_points(tracks: tuple[TrafficTrack, ...]) -> tuple[TrafficTrack, ...]:
    if (points := sum(len(track.points) for track in tracks)) > MAX_TRACK_POINTS:
        raise ValueError(f"{points:,} points in all are past the limit of {MAX_TRACK_POINTS:,}")
    return tracks


Traffic: TypeAlias = Annotated[
    tuple[TrafficTrack, ...], Field(max_length=MAX_TRACKS), AfterValidator(_check_points)
]


class _TrafficKey(Document):
    kind: ClassVar[str] = "traffic"

    traffic: Traffic


def checked_traffic(tracks: Iterable[object], source: str) -> tuple[TrafficTrack, ...]:
    """From tables of the key `traffic`. `source` names them in the one error raised."""
    return _TrafficKey.from_dict({"traffic": list(tracks)}, source).traffic
