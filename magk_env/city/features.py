"""Reading the features of a GeoJSON file, in the file's own coordinates."""

import json
import re
import shlex
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from shapely import MultiPoint, Point, Polygon
from shapely.geometry.base import BaseGeometry

from magk_env.city.notes import Notes
from magk_env.city.tags import (
    Schema,
    Tags,
    has_height,
    is_building,
    is_structure,
    is_tower,
    may_be_underground,
    schema_of,
    why_no_obstacle,
)
from magk_env.errors import InputError
from magk_env.files.binary import BinaryFileError
from magk_env.files.scenario import MAX_OBSTACLES
from magk_env.files.storage import read_text
from magk_env.jit import Floats

MAX_MEGABYTES = 100
MAX_FEATURE_CORNERS = 10_000

_BETWEEN = re.compile(r"[\s\x1e]*")  # what parts the texts of a GeoJSON sequence
_OTHER_TAG = re.compile(r'"([^"]+)"=>"((?:\\.|[^"\\])*)"')  # as GDAL writes OpenStreetMap's
_IDENTIFIERS = "@id", "id", "osm_id", "osm_way_id", "bin", "objectid"
_ADVICE = "convert it with ogr2ogr or osmtogeojson"
_OGR = "ogr2ogr -t_srs EPSG:4326 map.geojson {}"
_CONVERTERS = {
    **dict.fromkeys(["a GeoPackage", "an SQLite database"], _OGR + " LAYER (ogrinfo lists them)"),
    **dict.fromkeys(["a shapefile", "a FlatGeobuf file"], _OGR),
    "a Parquet file": _OGR + " (with GDAL's Parquet driver)",
    "an OpenStreetMap PBF file": "osmium export -o map.geojson {}",
}


class Feature(NamedTuple):
    label: str  # by which a user can find it
    tags: Tags
    shapes: list[BaseGeometry]  # polygons, which may be invalid, or else the points of towers


def read_features(
    path: Path, height_keys: Sequence[str], notes: Notes
) -> tuple[list[Feature], Schema, Any]:
    """The features that may be obstacles, whose tags they use, and the file's `crs` member."""
    documents = list(_documents(path))
    entries = [entry for document in documents for entry in _entries(path, document)]
    if len(entries) > 2 * MAX_OBSTACLES:
        raise InputError(
            f"{path}: {len(entries):,} features are past the limit of {2 * MAX_OBSTACLES:,}; "
            "cut out a district"
        )
    tagged, features = [], []
    for index, entry in enumerate(entries):
        with _naming(path, f"feature {index}"):
            tags = _tags(entry)
            tagged.append((_label(f"feature {index}", entry, tags), tags))
    schema = schema_of([tags for _, tags in tagged])
    for entry, (label, tags) in zip(entries, tagged, strict=True):
        rises = has_height(tags, height_keys)
        if reason := why_no_obstacle(tags, schema, rises):
            notes.add(f"skipped, as {reason}", label)
            continue
        with _naming(path, label):
            shapes = _footprint(entry["geometry"], tags, rises, label, notes)
        if not shapes:
            continue
        features.append(Feature(label, tags, shapes))
        if may_be_underground(tags):
            notes.add("kept solid, though they may be underground", label)
        elif schema and not (rises or is_building(tags, schema) or is_structure(tags)):
            notes.add("kept solid, though not tagged as buildings (building=no skips one)", label)
    if not features:
        raise InputError("; ".join([f"{path}: it has no building footprints (polygons)", *notes]))
    crs = documents[0].get("crs") if isinstance(documents[0], dict) else None
    return features, schema, crs


@contextmanager
def _naming(path: Path, label: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {label} {error}") from None
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError, RecursionError):
        raise InputError(f"{path}: {label} is not a well-formed GeoJSON feature") from None


def _documents(path: Path) -> Iterator[Any]:
    """The file's one JSON text, or each of a sequence."""
    try:
        text = read_text(path, MAX_MEGABYTES)
    except BinaryFileError as error:
        command = _CONVERTERS.get(error.kind, "").format(shlex.quote(str(path)))
        cure = f"convert it to GeoJSON: {command}" if command else "a map is footprints in GeoJSON"
        raise InputError(f"{error}; {cure}") from None
    decoder, end = json.JSONDecoder(), 0
    while (gap := _BETWEEN.match(text, end)) and gap.end() < len(text):
        try:
            document, end = decoder.raw_decode(text, gap.end())
        except (ValueError, RecursionError) as error:
            is_json = text.lstrip().startswith(("{", "["))
            fault = f"not valid JSON: {error}" if is_json else f"not GeoJSON; {_ADVICE}"
            raise InputError(f"{path}: {fault}") from None
        yield document


def _entries(path: Path, document: Any) -> list[Any]:
    match document:
        case {"type": "FeatureCollection", "features": list(entries)} | list(entries):
            return entries
        case {"type": "Feature"}:
            return [document]
        case {"coordinates": _} | {"geometries": _}:
            return [{"geometry": document}]
    raise InputError(f"{path}: JSON, but not a GeoJSON FeatureCollection or Feature; {_ADVICE}")


def _tags(entry: Any) -> Tags:
    tags = dict(entry.get("properties") or {})
    nested = tags.pop("tags", None)
    if isinstance(nested, str):
        with suppress(ValueError):
            nested = json.loads(nested)
    pairs = [
        *_OTHER_TAG.findall(str(tags.pop("other_tags", ""))),
        *(nested.items() if isinstance(nested, dict) else ()),
        *tags.items(),
    ]
    values = defaultdict[str, dict[str, Any]](dict)
    for key, value in pairs:
        if value is not None and str(value).strip().lower() not in ("", "nan", "null", "none"):
            values[key.strip().lower()][str(value)] = value
    # A key given twice becomes a list, so that neither height is lost.
    return {
        key: ";".join(given) if len(given) > 1 else given.popitem()[1]
        for key, given in values.items()
    }


def _label(place: str, entry: Any, tags: Tags) -> str:
    identifier = entry.get("id") or next((tags[key] for key in _IDENTIFIERS if key in tags), None)
    names = [repr(str(name)[:40]) for name in (identifier, tags.get("name")) if name]
    return f"{place} ({', '.join(names)})" if names else place


def _footprint(
    geometry: Any, tags: Tags, rises: bool, label: str, notes: Notes
) -> list[BaseGeometry]:
    if not geometry:
        notes.add("skipped, with no geometry", label)
        return []
    is_built, is_walled = rises or is_structure(tags), is_building(tags, None)
    members = list(_members(geometry))
    outlines = [list(map(_ring, rings)) for kind, rings in members if kind == "polygon"]
    lines = [_ring(line) for kind, line in members if kind == "linestring" and is_built and line]
    if sum(len(ring) for rings in [*outlines, lines] for ring in rings) > MAX_FEATURE_CORNERS:
        raise InputError(f"is past the limit of {MAX_FEATURE_CORNERS:,} corners")
    shapes: list[BaseGeometry] = [
        Polygon(rings[0], [hole for hole in rings[1:] if len(hole) >= 3])
        for rings in outlines
        if rings and len(rings[0]) >= 3
    ]
    for line in lines:
        if len(line) >= 3 and (line[0] == line[-1]).all():
            shapes.append(Polygon(line))
        elif is_walled and (hull := MultiPoint(line).convex_hull).area:
            notes.add("with an open outline, filled to its convex hull", label)
            shapes.append(hull)
    if not shapes and (is_tower(tags) or (is_walled and rises)):
        shapes = [Point(_ring([at])[0]) for kind, at in members if kind == "point" and at]
    if not shapes:
        kind = "buildings or structures NOT in the scenario, being" if is_built else "skipped, as"
        notes.add(f"{kind} points or lines", label)
    return shapes


def _members(geometry: Any) -> Iterator[tuple[str, Any]]:
    """The type and the coordinates of each point, line and polygon."""
    kind = geometry["type"].strip().lower()
    if kind == "geometrycollection":
        for member in filter(None, geometry["geometries"]):
            yield from _members(member)
        return
    members = geometry["coordinates"] if kind.startswith("multi") else [geometry["coordinates"]]
    if (kind := kind.removeprefix("multi")) not in ("point", "linestring", "polygon"):
        raise InputError(f"has an unknown type of geometry, {geometry['type']!r:.40}")
    yield from ((kind, member) for member in members)


def _ring(positions: Any) -> Floats:
    ring = np.array([(float(x), float(y)) for x, y, *_ in map(list.copy, positions)])
    if not np.isfinite(ring).all():
        raise InputError("has a coordinate that is not finite")
    return ring
