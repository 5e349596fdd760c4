"""How much room a structure takes beyond what is drawn of it. Lengths are metres."""

from typing import NamedTuple

from magk_env.city.lengths import lengths
from magk_env.city.tags import Tags, is_building, is_in_new_york, is_structure, is_tower, word

WIDTH = 10  # of a point or a line of no kind below
_WIDEST = 200  # no tower or tank reaches it
_JIB = 80  # of a large tower crane
_BLADE = 120  # of the largest turbines
_BLOCK = 60  # the depth of a block in New York, somewhere in which a placeholder's building stands


class Kind(NamedTuple):
    width: float  # if it is mapped as a point or a line
    height: float  # if the map gives none; 0 for those that may be of any height
    tags: str


_KINDS = (
    Kind(30, 0, "power=line power=tower power=portal"),
    Kind(20, 0, "aerialway bridge"),
    Kind(15, 35, "natural=tree natural=tree_row natural=wood landuse=forest"),
    Kind(4, 20, "man_made=flagpole power=pole power=minor_line"),
    Kind(2, 12, "man_made=utility_pole power=catenary_mast highway=street_lamp power=cable"),
    Kind(2, 10, "man_made=wire man_made=beam man_made=advertising man_made=monitoring_station"),
    Kind(4, 12, "historic=memorial barrier=city_wall man_made=pipeline"),
    Kind(2, 5, "barrier=wall barrier=fence barrier=hedge man_made=street_cabinet"),
    Kind(2, 5, "power=box power=cable_distribution_cabinet power=transformer power=switch"),
    Kind(10, 1, "natural=peak natural=hill natural=volcano"),  # for the ground that they give
)
_COVERED = Kind(4, 5, "covered=yes")  # such as a bus stop, or a path under a roof
# These are fixed to something else, or lie in the ground.
_FITTING = Kind(
    2,
    0,
    "building=entrance man_made=surveillance man_made=survey_point man_made=manhole "
    "man_made=cutline man_made=water_tap memorial=plaque memorial=stolperstein",
)


def _has(tags: Tags, wanted: str) -> bool:
    """Whether it has any of these tags. A bare key stands for all its values."""
    pairs = (each.partition("=") for each in wanted.split())
    return any(word(tags, key) == value if value else word(tags, key) for key, _, value in pairs)


def _kind(tags: Tags) -> Kind | None:
    if is_tower(tags) and not _has(tags, "power=tower"):
        return None
    if is_building(tags, None) and not _has(tags, "building=entrance"):
        return None
    covered = [] if is_structure({**tags, "covered": "no"}) else [_COVERED]
    return next((each for each in (_FITTING, *_KINDS, *covered) if _has(tags, each.tags)), None)


def stands(tags: Tags) -> bool:
    """Whether a point or a line is solid, even with no height."""
    kind = _kind(tags)
    return kind is not _FITTING and bool(kind or is_structure(tags))


def width_of(tags: Tags) -> float:
    """Of a point or a line."""
    kind, given = _kind(tags), _most(tags, "width", "diameter_crown")
    # OpenStreetMap gives the diameter of a pipe or a pole in millimetres, and some others too.
    diameter = _most(tags, "diameter")
    return max(given, kind.width) if kind else max(given, WIDTH, diameter * (diameter < _WIDEST))


def usual_height(tags: Tags) -> float:
    """One that few of its kind exceed, or 0."""
    return kind.height if (kind := _kind(tags)) else 0.0


def is_wire(tags: Tags) -> bool:
    return _has(tags, "power=line power=minor_line power=cable man_made=wire aerialway")


def is_support(tags: Tags) -> bool:
    return is_tower(tags) or _has(
        tags, "power=pole power=portal man_made=utility_pole aerialway=pylon aerialway=station"
    )


def is_on_a_roof(tags: Tags) -> bool:
    places = (word(tags, key) for key in ("location", "generator:place", "generator_place"))
    return any(place.startswith("roof") for place in places)


def may_be_on_a_roof(tags: Tags) -> bool:
    """If it lies within a building. The height of a building or a part is from the ground."""
    is_tall = is_tower(tags) or _is_turbine(tags) or _has(tags, "man_made=crane man_made=flagpole")
    return is_tall and not is_building(tags, None)


class Sweep(NamedTuple):
    reach: float  # all round what is drawn
    top: float | None
    note: str


def sweep_of(tags: Tags, top: float | None) -> Sweep | None:
    """For a structure that is larger than what is drawn. `top` is its height on the map."""
    if _has(tags, "man_made=crane"):
        jib = _most(tags, "crane:maximum_radius", "crane:radius", "radius") or _JIB
        return Sweep(jib, top, f"cranes, solid as far as the jib reaches, or else {_JIB} m")
    if _is_turbine(tags):
        # `height` may be the hub's or the tip's. A blade clears the ground, so is shorter than it.
        hub = _most(tags, "height:hub", "hub:height") or top
        blade = _most(tags, "rotor:diameter") / 2 or min(hub or _BLADE, _BLADE)
        tip = hub and max(top or 0, hub + blade)
        return Sweep(blade, tip, "wind turbines, solid as far as their blades may reach")
    if word(tags, "tower:construction", "tower_construction").startswith("guyed"):
        return Sweep(min(top or _JIB, 1000), top, "guyed masts, solid as far out as they are tall")
    code = word(tags, "feature_code", "feat_code", "feature_co")
    if code in ("1003", "1003.0", "placeholder") and is_in_new_york(tags):
        note = f"placeholders for buildings of unknown shape, solid for {_BLOCK} m all round"
        return Sweep(_BLOCK, top, note)
    return None


def _is_turbine(tags: Tags) -> bool:
    return _has(
        tags,
        "generator:source=wind generator_source=wind generator:method=wind_turbine "
        "man_made=windmill man_made=wind_turbine rotor:diameter rotor_diameter",
    )


def _most(tags: Tags, *keys: str) -> float:
    spellings = {each for key in keys for each in (key, key.replace(":", "_"))}
    return max((each for key in spellings & tags.keys() for each in lengths(tags[key])), default=0)
