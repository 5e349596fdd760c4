"""Reading the timed lines and polygons of a GeoJSON file, in degrees and on its own clock."""

import difflib
import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from magk_env.city.geojson import naming, read_entries
from magk_env.city.lengths import FOOT, has_number, lengths
from magk_env.city.times import Time, are_clock_digits, as_number, read_time
from magk_env.errors import InputError
from magk_env.files.traffic import MAX_TRACK_POINTS
from magk_env.jit import Floats

_DEGREES = re.compile(r"CRS:*84\b|\b4326\b", re.IGNORECASE)
_TIME_KEYS = "times", "coordtimes", "timestamps"
_SPANS = ("start", "end"), ("begin", "end"), ("start_time", "end_time")
_SIZE = re.compile(r"(separation|radius|margin|stray)[ _(\[-]*(?:(ft|feet)|m|metres|meters)?[)\]]?")
# A key with one of these, or with a slip of one, may say how far to keep away.
_SIZE_WORDS = (
    *("separation", "radius", "margin", "diameter", "buffer", "clearance", "wingspan", "standoff"),
    *("keepclear", "keepout", "mindist", "safedist", "safetydist", "stray"),
)
_SHORT_SIZE = re.compile(r"(min|safe|safety)?(r|rad|sep|size|width|span)(m|ft)?")


class Traits(NamedTuple):
    name: str | None
    is_flown: bool  # written from a scenario, whose tracks may have any speed
    is_team: bool  # an aircraft of a flight, which has a separation of its own to keep
    separation: float  # m; 0 if it gives none
    margin: float  # m by which the aircraft may be off the line
    stray: float  # m
    stray_speed: float | None  # m/s


class Line(NamedTuple):
    label: str  # by which a user can find its feature
    traits: Traits
    times: list[Time]
    positions: Floats  # longitude, latitude, and height in metres
    datum: Literal["ground", "sea"] | None  # what it says that its heights are above
    levels: tuple[float | None, float | None] | None = None  # a zone's bottom and top, in metres


def read_lines(path: Path) -> list[Line]:
    entries, crs = read_entries(path)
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
            if role == "violation" and entry["geometry"]["type"] == "Point":
                continue
            parts, rings = (
                [*_parts(entry["geometry"], kind)] for kind in ("linestring", "polygon")
            )
            if not (parts or rings):
                raise InputError("has no geometry; give it a line, or remove it")
            if (points := points + sum(map(len, parts + rings))) > MAX_TRACK_POINTS:
                raise InputError(f"takes the file past the limit of {MAX_TRACK_POINTS:,} points")
            places = [*map(_positions, parts)]
            is_team, sizes, datum = role in ("leader", "follower"), _sizes(entry), _datum(tags)
            traits = Traits(name, is_team or role == "traffic", is_team, *sizes)
            times = _times(tags, parts) if parts else iter(())
            lines += [Line(label, traits, [*islice(times, len(at))], at, datum) for at in places]
            for ring in rings:
                outline = _positions([[*corner[:2], 0] for corner in ring])
                lines.append(Line(label, traits, _span(tags), outline, datum, _levels(tags)))
    if not lines:
        raise InputError(f"{path}: it has no lines; a track is a LineString with heights and times")
    return lines


def _tidied(table: Any) -> dict[str, Any]:
    """With its keys in lower case, and without the values that are empty."""
    pairs = (table or {}).items()
    return {key.strip().lower(): value for key, value in pairs if value not in (None, "", [])}


def _parts(geometry: Any, wanted: str) -> Iterator[list[Any]]:
    """The positions of each linestring, or of each polygon's outline."""
    kind = geometry["type"].strip().lower() if geometry else None
    if kind == "geometrycollection":
        for member in geometry["geometries"]:
            yield from _parts(member, wanted)
    elif kind in (wanted, f"multi{wanted}"):
        for part in [geometry["coordinates"]] if kind == wanted else geometry["coordinates"]:
            yield part[0] if wanted == "polygon" else part
    elif kind in ("point", "multipoint"):
        raise InputError(
            f"is a {kind}, and traffic is timed lines and polygons. Give a round zone as a line "
            "that stays in one place, with a 'radius'; or remove it"
        )
    elif kind and kind.removeprefix("multi") not in ("linestring", "polygon"):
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
    if are_clock_digits(first):
        raise InputError(
            f"has times such as {first[0]} that look like the digits of hours, minutes and "
            "seconds; write seconds, or dates in ISO 8601"
        )
    return iter(first)


def _span(tags: dict[str, Any]) -> list[Time]:
    """When a zone closes, and opens again."""
    pairs = [[tags[key] for key in keys] for keys in _SPANS if all(key in tags for key in keys)]
    times = [_flat(tags[key]) for key in _TIME_KEYS if key in tags] + pairs
    if len(times) != 1 or len(times[0]) != 2:
        raise InputError(
            "is a polygon, so give it one property 'times', with when it closes and when it opens "
            "again. Put what is always there in the map"
        )
    first, last = _times({"times": times}, [times[0]])
    if first.clock == last.clock and not first < last:
        raise InputError(f"has times that do not increase: {first} and {last}")
    return [first, last]


def _levels(tags: dict[str, Any]) -> tuple[float | None, float | None]:
    bottom, top = (lengths(tags[key]) if key in tags else None for key in ("bottom", "top"))
    if [] in (bottom, top):
        raise InputError("has a 'bottom' or 'top' that is not metres, from 0 to 10 km")
    return min(bottom) if bottom else None, max(top) if top else None


def _flat(values: Any) -> list[Any]:
    """A MultiLineString may have a list for each part."""
    return [each for part in values for each in _flat(part)] if type(values) is list else [values]


def _sizes(entry: dict[str, Any]) -> tuple[float, float, float, float | None]:
    """The last four `Traits`, wherever the feature has them. Of several, the greatest."""
    sizes, speeds = {"separation": 0.0, "margin": 0.0, "stray": 0.0}, list[float]()
    for key, value in _leaves(entry):
        if size := _SIZE.fullmatch(key):
            name = size[1].replace("radius", "separation")
            metres = lengths(value, FOOT if size[2] else 1.0)
            if not metres or (max(metres) == 0 and name == "separation"):
                raise InputError(
                    f"has the {key} {value!r:.40}; give metres, above 0 and under 10 km"
                )
            sizes[name] = max(sizes[name], *metres)
        elif re.fullmatch("stray[ _-]?speed", key):
            if not (speed := as_number(value)) >= 0:
                raise InputError(f"has the {key} {value!r:.40}; give a number of m/s, from 0 up")
            speeds.append(speed)
        elif _may_be_a_size(key) and has_number(value):
            raise InputError(
                f"has {key!r:.40}; give one 'separation', a sphere's radius in metres, and any "
                "'stray' and 'stray_speed'; or if that is no distance to keep, remove it"
            )
    if speeds and not sizes["stray"] and "stray" not in dict(_leaves(entry)):
        raise InputError("has a stray_speed and no 'stray', the metres that it may be off its line")
    return sizes["separation"], sizes["margin"], sizes["stray"], max(speeds, default=None)


def _leaves(table: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict) and not _may_be_a_size(key.lower()):
            yield from _leaves(value)
        elif value not in (None, "", []):
            yield key.strip().lower(), value


@lru_cache(maxsize=1000)
def _may_be_a_size(key: str) -> bool:
    words = re.findall("[a-z]+", key[:100])
    letters = "".join(words)
    return bool(_SHORT_SIZE.fullmatch(letters)) or any(
        meant in letters
        or any(
            difflib.get_close_matches(each, [meant], cutoff=0.8)
            for each in words
            if each[0] == meant[0]
        )
        for meant in _SIZE_WORDS
    )


def _datum(tags: dict[str, Any]) -> Literal["ground", "sea"] | None:
    for key, value in tags.items():
        if "unit" in key and str(value).strip().lower() in ("ft", "feet", "foot", "km"):
            raise InputError(f"has {key!r:.40} = {value!r}; give its heights and sizes in metres")
    mode = str(tags.get("altitudemode", tags.get("altitude_mode", ""))).strip().lower()
    if mode.startswith("clamp"):
        raise InputError("has no heights, since its altitudeMode clamps it to the ground")
    return "ground" if mode == "relativetoground" else "sea" if mode == "absolute" else None
