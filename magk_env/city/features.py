"""Reading the features of a GeoJSON file, in the file's own coordinates."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from shapely import Polygon

from magk_env.city.notes import Notes
from magk_env.compiled import Floats
from magk_env.errors import InputError
from magk_env.files.scenario import MAX_OBSTACLES
from magk_env.files.storage import read_text

MAX_MEGABYTES = 100
MAX_FEATURE_CORNERS = 10_000

_BETWEEN = re.compile(r"[\s\x1e]*")  # what parts the texts of a GeoJSON sequence
_OTHER_TAG = re.compile(r'"([^"]+)"=>"((?:\\.|[^"\\])*)"')  # as GDAL writes OpenStreetMap's
_IDENTIFIERS = "@id", "id", "osm_id", "osm_way_id", "bin", "objectid"
_ADVICE = "convert it with ogr2ogr or osmtogeojson"


class Feature(NamedTuple):
    label: str  # by which a user can find it
    tags: dict[str, Any]  # its properties that have a value, under keys in lower case
    polygons: list[Polygon]  # they may be invalid


def read_features(path: Path, notes: Notes) -> tuple[list[Feature], Any]:
    """The features that have a footprint, and the file's `crs` member if it has one."""
    documents = list(_documents(path))
    entries = [entry for document in documents for entry in _entries(path, document)]
    if len(entries) > 2 * MAX_OBSTACLES:
        raise InputError(
            f"{path}: {len(entries):,} features are past the limit of {2 * MAX_OBSTACLES:,}; "
            "cut out a district"
        )
    features = []
    for index, entry in enumerate(entries):
        label = f"feature {index}"
        try:
            tags = _tags(entry)
            label = _label(label, entry, tags)
            if polygons := _footprint(entry, tags, label, notes):
                features.append(Feature(label, tags, polygons))
        except InputError as error:
            raise InputError(f"{path}: {label} {error}") from None
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError, RecursionError):
            raise InputError(f"{path}: {label} is not a well-formed GeoJSON feature") from None
    if not features:
        raise InputError("; ".join([f"{path}: it has no building footprints (polygons)", *notes]))
    return features, documents[0].get("crs") if isinstance(documents[0], dict) else None


def _documents(path: Path) -> Iterator[Any]:
    """The file's one JSON text, or each of a sequence."""
    text, decoder = read_text(path, MAX_MEGABYTES), json.JSONDecoder()
    end = 0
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


def _tags(entry: Any) -> dict[str, Any]:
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
    return {key.strip().lower(): value for key, value in pairs if value not in (None, "")}


def _label(place: str, entry: Any, tags: dict[str, Any]) -> str:
    identifier = entry.get("id") or next((tags[key] for key in _IDENTIFIERS if key in tags), None)
    names = [repr(str(name)[:40]) for name in (identifier, tags.get("name")) if name]
    return f"{place} ({', '.join(names)})" if names else place


def _footprint(entry: Any, tags: dict[str, Any], label: str, notes: Notes) -> list[Polygon]:
    is_built = any(tags.get(key, "no") != "no" for key in ("building", "building:part", "height"))
    if tags.get("building") == "no" and not is_built:
        notes.add("skipped, as tagged building=no", label)
        return []
    if not entry["geometry"]:
        notes.add("skipped, with no geometry", label)
        return []
    outlines = [list(map(_ring, rings)) for rings in _outlines(entry["geometry"], is_built)]
    if sum(len(ring) for rings in outlines for ring in rings) > MAX_FEATURE_CORNERS:
        raise InputError(f"is past the limit of {MAX_FEATURE_CORNERS:,} corners")
    polygons = [
        Polygon(rings[0], [hole for hole in rings[1:] if len(hole) >= 3])
        for rings in outlines
        if rings and len(rings[0]) >= 3
    ]
    if not polygons:
        kind = "buildings or structures NOT in the scenario, being" if is_built else "skipped, as"
        notes.add(f"{kind} points or lines", label)
    return polygons


def _outlines(geometry: Any, is_built: bool) -> Iterator[Any]:
    """The rings of each polygon. A building's closed line is one too."""
    kind = geometry["type"].strip().lower()
    if kind == "geometrycollection":
        for member in filter(None, geometry["geometries"]):
            yield from _outlines(member, is_built)
        return
    members = geometry["coordinates"] if kind.startswith("multi") else [geometry["coordinates"]]
    match kind.removeprefix("multi"):
        case "polygon":
            yield from members
        case "linestring":
            yield from ([line] for line in members if is_built and line and line[0] == line[-1])
        case other if other != "point":
            raise InputError(f"has an unknown type of geometry, {geometry['type']!r:.40}")


def _ring(positions: Any) -> Floats:
    ring = np.array([(float(x), float(y)) for x, y, *_ in map(list.copy, positions)])
    if not np.isfinite(ring).all():
        raise InputError("has a coordinate that is not finite")
    return ring
