"""Reading the footprints in a GeoJSON file, in the file's own coordinates."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from shapely import LineString, MultiPoint, Point, Polygon
from shapely.geometry.base import BaseGeometry

from magk_env.city.geojson import naming, read_entries
from magk_env.city.notes import Notes
from magk_env.city.structures import stands
from magk_env.city.tags import (
    Schema,
    Tags,
    has_height,
    is_building,
    is_structure,
    may_be_underground,
    schema_of,
    why_no_obstacle,
)
from magk_env.errors import InputError
from magk_env.files.scenario import MAX_OBSTACLES
from magk_env.jit import Floats

MAX_FEATURE_CORNERS = 10_000

_OTHER_TAG = re.compile(r'"([^"]+)"=>"((?:\\.|[^"\\])*)"')  # as GDAL writes OpenStreetMap's
_IDENTIFIERS = "@id", "id", "osm_id", "osm_way_id", "bin", "objectid"


class Feature(NamedTuple):
    label: str  # by which a user can find it
    tags: Tags
    shapes: list[BaseGeometry]  # polygons, which may be invalid, and lines; or else points


def read_features(
    path: Path, height_keys: Sequence[str], notes: Notes
) -> tuple[list[Feature], Schema, Any]:
    """The features that may be obstacles, whose tags they use, and the file's `crs` member."""
    entries, crs = read_entries(path)
    if len(entries) > 2 * MAX_OBSTACLES:
        raise InputError(
            f"{path}: {len(entries):,} features are past the limit of {2 * MAX_OBSTACLES:,}; "
            "cut out a district"
        )
    tagged, features = [], []
    for index, entry in enumerate(entries):
        with naming(path, f"feature {index}"):
            tags = _tags(entry)
            tagged.append((_label(f"feature {index}", entry, tags), tags))
    schema = schema_of([tags for _, tags in tagged])
    for entry, (label, tags) in zip(entries, tagged, strict=True):
        rises = has_height(tags, height_keys)
        if reason := why_no_obstacle(tags, schema, rises):
            notes.add(f"skipped, as {reason}", label)
            continue
        with naming(path, label):
            shapes = _footprint(entry["geometry"], tags, rises, label, notes)
        if not shapes:
            continue
        features.append(Feature(label, tags, shapes))
        if may_be_underground(tags, schema):
            notes.add("kept solid, though they may be underground", label)
        elif schema and not (
            rises or is_building(tags, schema) or is_structure(tags) or stands(tags)
        ):
            notes.add("kept solid, though not tagged as buildings (building=no skips one)", label)
    if not features:
        raise InputError("; ".join([f"{path}: it has no building footprints (polygons)", *notes]))
    return features, schema, crs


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
    is_solid, is_walled = rises or stands(tags), is_building(tags, None)
    rings, lines, points = list[list[Floats]](), list[Floats](), list[Floats]()
    for kind, member in _members(geometry):
        if kind == "polygon" and member and member[0]:
            rings.append([*map(_ring, member)])
        elif kind == "linestring" and member and is_solid:
            lines.append(_ring(member))
        elif kind == "point" and member and is_solid:
            points.append(_ring([member]))
    if sum(len(each) for some in [*rings, lines, points] for each in some) > MAX_FEATURE_CORNERS:
        raise InputError(f"is past the limit of {MAX_FEATURE_CORNERS:,} corners")
    if heights := [each[:, 2] for some in rings for each in some[:1] if each[:, 2].any()]:
        tags.setdefault("z", f"{min(map(min, heights)):.2f};{max(map(max, heights)):.2f}")
    shapes: list[BaseGeometry] = []
    for outer, *holes in rings:
        if len(outer) < 3:
            lines.append(outer)
        else:
            shapes.append(Polygon(outer[:, :2], [each[:, :2] for each in holes if len(each) >= 3]))
    for line in (each[:, :2] for each in lines):
        if len(line) >= 3 and (line[0] == line[-1]).all() and (rises or is_structure(tags)):
            shapes.append(Polygon(line))
        elif is_walled and (hull := MultiPoint(line).convex_hull).area:
            notes.add("with an open outline, filled to its convex hull", label)
            shapes.append(hull)
        else:
            shapes.append(LineString(line) if len(line) > 1 else Point(line[0]))
    if not (shapes := shapes or [Point(each[0, :2]) for each in points]):
        notes.add(
            "skipped, as points or lines that are no structures, such as doors or roads", label
        )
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
    """Rows of x, y and z, which is 0 if it has none."""
    rows = map(list.copy, positions)
    ring = np.array([(float(x), float(y), float((z and z[0]) or 0)) for x, y, *z in rows])
    if not np.isfinite(ring[:, :2] if len(ring) else ring).all():
        raise InputError("has a coordinate that is not finite")
    return np.where(np.isfinite(ring), ring, 0.0)
