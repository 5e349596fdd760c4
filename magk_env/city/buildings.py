"""A map's buildings, in metres around its middle."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj
import shapely
from shapely.geometry.base import BaseGeometry

from magk_env.city.cover import Shapes, polygons_in
from magk_env.city.elevations import read_levels
from magk_env.city.features import Feature, read_features
from magk_env.city.ground import Ground
from magk_env.city.heights import Heights, Solid, Span
from magk_env.city.notes import Notes
from magk_env.city.options import MapOptions
from magk_env.city.parts import assembled
from magk_env.city.projection import Projection
from magk_env.city.standing import ground_of, stood
from magk_env.city.structures import sweep_of, width_of
from magk_env.city.tags import is_tower, is_wood
from magk_env.errors import InputError
from magk_env.files.scenario import MAX_OBSTACLES
from magk_env.jit import Floats

MAX_REACH = 100_000  # metres from the middle; there the projection stretches by 0.004%

_NAME_THE_CRS = "name its system with --crs, such as --crs EPSG:32618"


class Building(NamedTuple):
    label: str
    footprint: BaseGeometry
    span: Span  # as z
    marks_the_map: bool  # a wire or a wood may run far past the district that was exported


def read_buildings(
    path: Path, options: MapOptions, notes: Notes
) -> tuple[list[Building], Projection, Ground]:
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
    try:
        levels = read_levels(features, schema, options, heights.ground_unit, notes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    groups = np.split(shapes, np.flatnonzero(np.diff(owners)) + 1)
    for feature, group, level in zip(features, groups, levels, strict=True):
        solids.append(heights.solid(feature, *_site_and_footprint(feature, group, notes), level))
    ground = ground_of(solids)
    solids = [_swept(each, notes) for each in assembled(solids, schema, notes)]
    spans = stood(solids, [*map(heights.span, solids)], ground, notes)
    buildings = [
        Building(each.label, each.footprint, span, _marks_the_map(each))
        for each, span in zip(solids, spans, strict=True)
    ]
    return buildings, projection, ground


def _site_and_footprint(
    feature: Feature, shapes: Shapes, notes: Notes
) -> tuple[BaseGeometry, BaseGeometry]:
    """What is drawn, and that with its points and lines widened."""
    is_polygon = shapely.get_dimensions(shapes) == 2
    areas, thin = shapes[is_polygon], shapes[~is_polygon]
    if not shapely.is_valid(areas).all():
        notes.add("with an invalid ring, repaired", feature.label)
        areas = _repaired(areas)
    if shapely.area(areas).sum() <= 1e-6:
        areas, thin = areas[:0], np.append(thin, shapely.boundary(shapes[is_polygon]))
    if not len(thin):
        return (footprint := _union(areas)), footprint
    notes.add("mapped as points or lines, and given a width", feature.label)
    wide = shapely.buffer(thin, width_of(feature.tags) / 2, cap_style="square", quad_segs=2)
    return _union(np.append(areas, thin)), _union(np.append(areas, wide))


def _union(shapes: Shapes) -> BaseGeometry:
    whole: BaseGeometry = shapes[0] if len(shapes) == 1 else shapely.union_all(shapes)
    return whole


def _swept(solid: Solid, notes: Notes) -> Solid:
    if not (sweep := sweep_of(solid.tags, solid.top)):
        return solid
    notes.add(sweep.note, solid.label)
    # The sides of this polygon of 16 corners lie outside the circle.
    reached = solid.site.buffer(1.025 * sweep.reach, quad_segs=4)
    return solid._replace(footprint=reached | solid.footprint, top=sweep.top, bottom=None)


def _marks_the_map(solid: Solid) -> bool:
    is_point = isinstance(solid.site, shapely.Point)
    if is_point and (solid.is_building or is_tower(solid.tags)):
        return True
    return bool(solid.site.area) and not is_wood(solid.tags)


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
