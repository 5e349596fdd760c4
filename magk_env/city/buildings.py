"""A map's buildings, in metres around its middle."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj
import shapely
from shapely.geometry.base import BaseGeometry

from magk_env.city.cover import Shapes, polygons_in
from magk_env.city.features import Feature, read_features
from magk_env.city.heights import Heights, Span
from magk_env.city.lengths import lengths
from magk_env.city.notes import Notes
from magk_env.city.options import MapOptions
from magk_env.city.parts import assembled
from magk_env.city.projection import Projection
from magk_env.errors import InputError
from magk_env.files.scenario import MAX_OBSTACLES
from magk_env.jit import Floats

MAX_REACH = 100_000  # metres from the middle; there the projection stretches by 0.004%
_POINT_WIDTH = 10  # metres, at least, of a tower that is mapped as a point

_NAME_THE_CRS = "name its system with --crs, such as --crs EPSG:32618"


class Building(NamedTuple):
    label: str
    footprint: BaseGeometry
    span: Span


def read_buildings(
    path: Path, options: MapOptions, notes: Notes
) -> tuple[list[Building], Projection]:
    features, schema, crs = read_features(path, options.height_keys(), notes)
    if len(features) > MAX_OBSTACLES:
        raise InputError(
            f"{path}: {len(features):,} buildings are past the limit of {MAX_OBSTACLES:,}; "
            "cut out a district"
        )
    owners = np.repeat(np.arange(len(features)), [len(each.shapes) for each in features])
    shapes = np.array([shape for each in features for shape in each.shapes])
    corners, index = shapely.get_coordinates(shapes, return_index=True)
    try:
        degrees = _in_degrees(corners, options.crs or _crs_name(crs), options.latitude_first, notes)
        projection = _around(degrees, [features[owner] for owner in owners[index]])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    shapes = shapely.set_coordinates(shapes, projection.metres(degrees))

    heights, solids = Heights(features, schema, options, notes), []
    groups = np.split(shapes, np.flatnonzero(np.diff(owners)) + 1)
    for feature, group in zip(features, groups, strict=True):
        if (footprint := _footprint(feature, group, notes)).area > 1e-6:
            solids.append(heights.solid(feature, footprint))
        else:
            notes.add("skipped, with no area", feature.label)
    if not solids:
        raise InputError(f"{path}: none of its footprints has an area")
    solids = assembled(solids, schema, notes)
    return [Building(each.label, each.footprint, heights.span(each)) for each in solids], projection


def _footprint(feature: Feature, shapes: Shapes, notes: Notes) -> BaseGeometry:
    if isinstance(shapes[0], shapely.Point):
        note = f"mapped as points, taken as {_POINT_WIDTH} m wide unless tagged wider"
        notes.add(note, feature.label)
        widths = [each for key in ("width", "diameter") for each in lengths(feature.tags.get(key))]
        shapes = shapely.buffer(shapes, max([_POINT_WIDTH, *widths]) / 2, cap_style="square")
    elif not shapely.is_valid(shapes).all():
        notes.add("with an invalid ring, repaired", feature.label)
        shapes = _repaired(shapes)
    footprint: BaseGeometry = shapes[0] if len(shapes) == 1 else shapely.union_all(shapes)
    return footprint


def _repaired(polygons: Shapes) -> Shapes:
    """All that either method keeps: one loses overlaps, and the other holes within holes."""
    by_lines = shapely.make_valid(polygons, method="linework")
    return polygons_in(np.append(by_lines, shapely.make_valid(polygons, method="structure")))


def _crs_name(member: Any) -> str | None:
    match member:
        case None:
            return None
        case {"properties": {"name": str(name)}} | str(name):
            return name
        case {"properties": {"code": code}}:
            return f"EPSG:{code}"
    raise InputError(f"its crs has no name; {_NAME_THE_CRS}")


def _in_degrees(corners: Floats, crs: str | None, latitude_first: bool, notes: Notes) -> Floats:
    """Rows of (longitude, latitude) on WGS 84."""
    try:
        system = pyproj.CRS(crs or "OGC:CRS84")
        to_degrees = pyproj.Transformer.from_crs(system, "OGC:CRS84", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"unknown coordinate system {crs!r:.60}; {_NAME_THE_CRS}") from None
    if latitude_first:
        corners = corners[:, ::-1]
    elif system.is_geographic and _are_degrees(corners[:, ::-1]) and abs(corners[:, 1]).min() > 90:
        notes.add("the file's coordinates are swapped, so they are read as latitude, longitude")
        corners = corners[:, ::-1]
    if system.is_projected:
        if _are_degrees(corners) and np.ptp(corners, axis=0).max() < 1:
            raise InputError(
                f"its coordinates are degrees, not {system.name}; give --crs EPSG:4326"
            )
        notes.add(f"the file is projected, and is read as {system.name}")
    degrees = np.column_stack(to_degrees.transform(*corners.T))
    if not _are_degrees(degrees):
        x, y = corners[np.abs(degrees / [360, 90]).max(axis=1).argmax()]
        raise InputError(
            f"[{x:.10g}, {y:.10g}] is no place in {system.name if crs else 'degrees'}. "
            f"If the file is projected, {_NAME_THE_CRS}"
        )
    return degrees


def _are_degrees(corners: Floats) -> bool:
    return bool((np.abs(corners) <= [360, 90]).all())


def _around(degrees: Floats, owners: list[Feature]) -> Projection:
    """The projection from the middle of these corners, even across the antimeridian."""
    typical = Projection(*degrees[np.argsort(degrees[:, 1])[len(degrees) // 2]])
    metres = typical.metres(degrees)
    middle = (metres.min(axis=0) + metres.max(axis=0)) / 2
    if not np.hypot(*(metres - middle).T).max() <= MAX_REACH:
        reach = np.hypot(*metres.T)
        raise InputError(
            f"{owners[reach.argmax()].label} is {reach.max() / 1000:,.0f} km from {typical}, and a "
            f"map may be {2 * MAX_REACH / 1000:g} km across. Cut out a district, or if the file is "
            f"projected, {_NAME_THE_CRS}"
        )
    return Projection(*typical.degrees(middle).round(6))
