"""What a feature's tags say that it is, in the words of OpenStreetMap, Overture and cities."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, Literal, TypeAlias

from magk_env.city.lengths import has_number

Tags: TypeAlias = dict[str, Any]  # the properties that have a value, under keys in lower case
Schema: TypeAlias = Literal["OpenStreetMap", "Overture"] | None


def _spelt(*keys: str) -> tuple[str, ...]:
    """Also with underscores for colons, as GDAL and Overture write them."""
    return tuple(dict.fromkeys(each for key in keys for each in (key, key.replace(":", "_"))))


NEW_YORK_TOPS = "height_roof", "heightroof", "height_roo"  # a shapefile keeps ten letters
TOPS = _spelt(
    *("height", "building:height", "height_m", "height_ft", *NEW_YORK_TOPS),
    *("measuredheight", "render_height", "est_height"),
)
NEW_YORK_GROUNDS = "ground_elevation", "groundelev", "ground_ele"
GROUNDS = *NEW_YORK_GROUNDS, "ele"
# Beside one of these, `height` may be a mean, and `min_height` is the roof's lowest point.
GREATEST_TOPS = "max_height", "height_max"
BOTTOMS = _spelt("min_height", "building:min_height", "render_min_height")
LEVELS = _spelt(
    "building:levels", "levels", "num_floors", "numfloors", "floors", "storeys", "stories"
)
LOWEST_LEVELS = _spelt("building:min_level", "min_floor")
ROOF_HEIGHTS = _spelt("roof:height", "building:roof:height", "roof_heigh")
ROOF_LEVELS = _spelt("roof:levels", "building:roof:levels", "roof_level")
ROOF_SHAPES = _spelt("roof:shape", "building:roof:shape")
ROOF_ANGLES = _spelt("roof:angle", "building:roof:angle")

_PART = _spelt("building:part")
_LEVELS_BELOW = _spelt("building:levels:underground")
_OSM_IDS = "@id", "osm_id", "osm_way_id", "osm_type"
_NEW_YORK = {"doitt_id", "base_bbl", "bin", *NEW_YORK_TOPS, *NEW_YORK_GROUNDS}
_STATISTICS = {*GREATEST_TOPS, "avg_height", "mean_height", "median_height"}
_NEGATIVE = re.compile(r"-[1-9][\d.]*(; ?-[1-9][\d.]*)*")
_TOWERS = {
    *("tower", "mast", "chimney", "antenna", "spire", "steeple", "minaret", "bell_tower"),
    *("communications_tower", "water_tower", "cooling_tower", "lighthouse", "obelisk", "silo"),
}
_MONUMENTS = {"monument", "memorial", "castle", "tower", "ruins", "city_gate", "aqueduct"}
# Only what is surely flat is listed, since a footprint that is not known stays solid.
_FLAT = {
    "leisure": {
        *("park", "garden", "pitch", "playground", "dog_park", "common", "nature_reserve"),
        *("golf_course", "track", "swimming_pool", "marina", "outdoor_seating"),
    },
    "natural": {
        *("water", "bay", "wetland", "beach", "sand", "grassland", "heath", "scrub"),
    },
    "man_made": {"pier", "quay", "breakwater", "groyne", "courtyard", "clearcut"},
}
# In a city's own data, such columns may describe a building.
_FLAT_IN_OSM = {
    "amenity": {"parking", "parking_space", "bicycle_parking", "grave_yard"},
    "barrier": {"kerb"},
    "parking": {"surface", "street_side", "lane"},
    "railway": {"platform"},
    "public_transport": {"platform"},
    "aeroway": {"aerodrome", "apron", "runway", "taxiway"},
    "highway": {"pedestrian", "footway", "service", "platform"},
}
_FLAT_IN = {
    "OpenStreetMap": _FLAT_IN_OSM,
    "Overture": {"type": {"land_use", "land_cover", "water"}},
}
_AREAS_IN_OSM = "landuse", "boundary", "place", "waterway", "area:highway"


def word(tags: Tags, *keys: str) -> str:
    """The first value under these keys, in lower case; empty if there is none, or it is no."""
    words = (str(tags[key]).strip().lower() for key in keys if key in tags)
    return next((each for each in words if each not in ("no", "false")), "")


def is_true(tags: Tags, key: str) -> bool:
    return word(tags, key) in ("yes", "true", "1", "1.0")


def schema_of(features: Sequence[Tags]) -> Schema:
    if any(map(_is_overtures, features)):
        return "Overture"
    return "OpenStreetMap" if any(map(_is_osms, features)) else None


def _is_overtures(tags: Tags) -> bool:
    return (
        not tags.keys().isdisjoint({"has_parts", "is_underground"})
        or str(tags.get("sources")).startswith("[")
        or word(tags, "theme") == "buildings"
        or word(tags, "type") == "building_part"
    )


def _is_osms(tags: Tags) -> bool:
    is_tagged = re.fullmatch("[a-z_]+", str(tags.get("building", ""))) or word(tags, *_PART)
    return bool(is_tagged or word(tags, *_OSM_IDS))


def is_in_new_york(tags: Tags) -> bool:
    return not _NEW_YORK.isdisjoint(tags)


def opens_air(tags: Tags, key: str, schema: Schema) -> bool:
    """Whether `key` surely gives its underside. Cities give its lowest roof or floor such names."""
    if key not in ("min_height", "min_floor"):
        return True
    if schema == "Overture" and _is_overtures(tags):
        return True
    is_osms = schema == "OpenStreetMap" and _is_osms(tags) and is_structure(tags)
    return is_osms and key == "min_height" and _STATISTICS.isdisjoint(tags)


def is_part(tags: Tags, schema: Schema) -> bool:
    is_overtures = schema == "Overture" and "building_id" in tags and "has_parts" not in tags
    return is_overtures or bool(word(tags, *_PART))


def is_building(tags: Tags, schema: Schema) -> bool:
    """Or a part of one."""
    is_overtures = schema == "Overture" and word(tags, "type") in ("", "building", "building_part")
    return bool(word(tags, "building", *_PART)) or (is_overtures and not _is_osms(tags))


def is_tower(tags: Tags) -> bool:
    return any(word(tags, key) in _TOWERS for key in ("man_made", "power", "building", *_PART))


def is_wood(tags: Tags) -> bool:
    return word(tags, "natural") == "wood" or word(tags, "landuse") == "forest"


def is_structure(tags: Tags) -> bool:
    """Whether it is said to be built, as a building or as something else that stands."""
    return (
        bool(word(tags, "building", *_PART, "bridge", "power", "aerialway", "attraction"))
        or word(tags, "man_made") not in ("", *_FLAT["man_made"])
        or word(tags, "historic") in _MONUMENTS
        or word(tags, "parking") in ("multi-storey", "rooftop", "carports", "garage_boxes")
        or is_true(tags, "covered")
    )


def has_height(tags: Tags, declared: Iterable[str]) -> bool:
    """Whether it says that it rises above the ground, under a usual key or a `declared` one."""
    keys = *declared, *TOPS, *LEVELS, *BOTTOMS, *LOWEST_LEVELS, *ROOF_HEIGHTS, *ROOF_LEVELS
    return any(has_number(tags[key]) for key in keys if key in tags)


def may_be_underground(tags: Tags, schema: Schema) -> bool:
    return _is_said_underground(tags, schema) or _is_on_a_low_layer(tags)


def why_no_obstacle(tags: Tags, schema: Schema, rises: bool) -> str | None:
    """None unless it surely is none. `rises` is whether it has a height."""
    if is_true(tags, "is_underground"):  # Overture's word for all of it, whatever its height
        return "underground"
    if rises:
        return None
    if _is_said_underground(tags, schema):
        return "underground"
    if is_structure(tags):
        return None
    if str(tags.get("building")).strip().lower() in ("no", "false"):
        return "tagged building=no"
    in_osm = schema == "OpenStreetMap"
    if is_wood(tags):
        return None
    flat = _FLAT | _FLAT_IN.get(schema or "", {})
    is_area = in_osm and word(tags, *_AREAS_IN_OSM) and not word(tags, "amenity", "leisure", "shop")
    if is_area or any(word(tags, key) in values for key, values in flat.items()):
        return "parks, water, roads or other open ground"
    return None


def _is_said_underground(tags: Tags, schema: Schema) -> bool:
    if word(tags, "location") in ("underground", "underwater"):
        return True
    if not schema:  # a city's column may only say that a building has a cellar or a car park
        return False
    has_only_cellars = word(tags, *LEVELS) == "0" and has_number(word(tags, *_LEVELS_BELOW))
    # A house may stand on its car park, and a subway's station may be a hall or a viaduct.
    is_low, is_bare = _is_on_a_low_layer(tags), not word(tags, "building", *_PART)
    is_buried = word(tags, "parking") == "underground" or is_true(tags, "tunnel")
    is_station = word(tags, "railway", "public_transport") in ("station", "platform")
    return (
        is_true(tags, "underground")
        or has_only_cellars
        or (is_buried and (is_low or is_bare))
        or (is_low and (word(tags, "station") == "subway" or (is_station and is_bare)))
    )


def _is_on_a_low_layer(tags: Tags) -> bool:
    """This only orders what overlaps, so alone it puts nothing underground."""
    return any(_NEGATIVE.fullmatch(word(tags, key)) for key in ("layer", "level"))
