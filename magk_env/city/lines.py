"""Reading the timed lines of a GeoJSON file, in degrees and on the file's own clock."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from magk_env.city.geojson import naming, read_entries
from magk_env.city.lengths import lengths
from magk_env.city.notes import Notes
from magk_env.city.times import Time, as_number, read_time
from magk_env.errors import InputError
from magk_env.files.traffic import MAX_TRACK_POINTS
from magk_env.jit import Floats

_DEGREES = re.compile(r"CRS:*84\b|\b4326\b", re.IGNORECASE)
_TIME_KEYS = "times", "coordtimes", "timestamps"
_SIZE_KEYS = "separation", "radius"


class Traits(NamedTuple):
    name: str | None
    is_team: bool  # an aircraft of a flight, which has a separation of its own to keep
    separation: float  # m; 0 if it gives none
    margin: float  # m by which the aircraft may be off the line


class Line(NamedTuple):
    label: str  # by which a user can find its feature
    traits: Traits
    times: list[Time]
    positions: Floats  # longitude, latitude, and metres above the ground


def read_lines(path: Path, ground: float | None, notes: Notes) -> list[Line]:
    """`ground` is the height of the ground, for the lines whose heights are not above it."""
    entries, crs = read_entries(path, "traffic is timed lines in GeoJSON")
    if crs and not _DEGREES.search(str(crs)):
        raise InputError(
            f"{path}: its crs is not longitude and latitude on WGS 84; convert it: "
            "ogr2ogr -t_srs EPSG:4326 traffic.geojson FILE"
        )
    lines, points = list[Line](), 0
    for index, entry in enumerate(entries):
        with naming(path, label := f"feature {index}"):
            tags = _tidied(entry.get("properties"))
            name = str(tags["name"]).strip() if "name" in tags else None
        with naming(path, label := f"{label} ({name[:40]!r})" if name else label):
            role = str(tags.get("role")).strip().lower()
            if not (parts := [*_parts(entry["geometry"])]):
                if role != "violation":
                    notes.add("NOT in the traffic, as they are not lines", label)
                continue
            if (points := points + sum(map(len, parts))) > MAX_TRACK_POINTS:
                raise InputError(f"takes the file past the limit of {MAX_TRACK_POINTS:,} points")
            places = [*map(_positions, parts)]
            times, is_team = _times(tags, parts), role in ("leader", "follower")
            traits = Traits(name, is_team, *_sizes(tags))
            floor = [0, 0, _ground(tags, ground)]
            lines += [Line(label, traits, [*islice(times, len(at))], at - floor) for at in places]
    if not lines:
        raise InputError(f"{path}: it has no lines; a track is a LineString with heights and times")
    return lines


def _tidied(table: Any) -> dict[str, Any]:
    """With its keys in lower case, and without the values that are empty."""
    pairs = (table or {}).items()
    return {key.strip().lower(): value for key, value in pairs if value not in (None, "", [])}


def _parts(geometry: Any) -> Iterator[list[Any]]:
    kind = geometry["type"].strip().lower() if geometry else None
    if kind == "geometrycollection":
        for member in geometry["geometries"]:
            yield from _parts(member)
    elif kind == "linestring":
        yield geometry["coordinates"]
    elif kind == "multilinestring":
        yield from geometry["coordinates"]
    elif kind not in (None, "point", "multipoint", "polygon", "multipolygon"):
        raise InputError(f"has an unknown type of geometry, {geometry['type']!r:.40}")


def _positions(part: list[Any]) -> Floats:
    if len(part) < 2:
        raise InputError("has a line of fewer than two positions")
    if any(len(position) < 3 or position[2] is None for position in map(list.copy, part)):
        raise InputError("has no heights: each position is [longitude, latitude, metres]")
    places = np.array([[*map(as_number, position[:3])] for position in part])
    if not (fits := (np.abs(places) <= [360, 90, np.inf]).all(axis=1)).all():
        raise InputError(
            f"has the position {part[fits.argmin()]!r:.60}, which is not "
            "[longitude, latitude, metres]"
        )
    return places


def _times(tags: dict[str, Any], parts: list[list[Any]]) -> Iterator[Time]:
    """One for each position. A fourth coordinate may be any measure, so a property comes first."""
    tables = tags, _tidied(tags.get("coordinateproperties"))
    given = [_flat(table[key]) for table in tables for key in _TIME_KEYS if key in table]
    positions = [position for part in parts for position in part]
    if not given and min(map(len, positions)) < 4:
        raise InputError("has no times: give a property 'times', with one for each position")
    try:
        first, *others = (
            [*map(read_time, values)] for values in given or [[each[3] for each in positions]]
        )
    except InputError as error:
        raise InputError(f"has a time that cannot be read: {error}") from None
    if len(first) != len(positions):
        raise InputError(f"has {len(first):,} times for {len(positions):,} positions")
    if any(each != first for each in others):
        raise InputError("has two lists of times that differ; remove one")
    return iter(first)


def _flat(values: Any) -> list[Any]:
    """A MultiLineString may have a list for each part."""
    return [each for part in values for each in _flat(part)] if type(values) is list else [values]


def _sizes(tags: dict[str, Any]) -> tuple[float, float]:
    """The separation and the margin. Of several readings, the greatest."""
    if unknown := [key for key in tags if "separation" in key and key not in _SIZE_KEYS]:
        raise InputError(f"has {unknown[0]!r:.40}; give one 'separation', a sphere's radius")
    sizes = {key: lengths(tags[key]) for key in (*_SIZE_KEYS, "margin") if key in tags}
    for key, metres in sizes.items():
        if not metres or (max(metres) == 0 and key != "margin"):
            raise InputError(
                f"has the {key} {tags[key]!r:.40}; give metres, above 0 and under 10 km"
            )
    margin = max(sizes.pop("margin", [0.0]))
    return max(map(max, sizes.values()), default=0.0), margin


def _ground(tags: dict[str, Any], ground: float | None) -> float:
    mode = str(tags.get("altitudemode", "")).strip().lower()
    if mode.startswith("clamp"):
        raise InputError("has no heights, since its altitudeMode clamps it to the ground")
    if mode == "relativetoground":
        return 0.0
    if ground is None:
        fault = "has heights above sea level" if mode == "absolute" else "may be above sea level"
        raise InputError(
            f"{fault}, and a scenario's heights are above the ground. Give the file's height of "
            "the ground as --traffic-ground (ground= in Python): 0 if its heights are above that"
        )
    return ground
