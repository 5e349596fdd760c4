"""Reading heights as people store them. Results are metres above a building's own ground."""

import difflib
import math
from collections.abc import Iterable, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from magk_env.city import tags as keys
from magk_env.city.elevations import Level
from magk_env.city.features import Feature
from magk_env.city.lengths import FOOT, TALLEST, counts, has_number, is_in_feet, lengths
from magk_env.city.notes import Notes
from magk_env.city.options import MAX_HEIGHT, MapOptions
from magk_env.city.structures import usual_height
from magk_env.city.tags import Schema, Tags, word
from magk_env.errors import InputError

_NEW_YORK = {"doitt_id", "base_bbl", *keys.NEW_YORK_GROUNDS}  # by these its data is known
_COUNTS = {*keys.LEVELS, *keys.LOWEST_LEVELS, *keys.ROOF_LEVELS, *keys.ROOF_ANGLES}
_METRES = "_m", "metres", "meters"

# Metres.
_LOW_LEVEL = 2.5  # under a raised part, too little room is the safe error
_LEAST_LEVEL = 2  # a height that leaves less for each level is wrong


class Span(NamedTuple):
    bottom: float | None  # None on the ground
    top: float | None  # None if it is not known


class Solid(NamedTuple):
    """A footprint, and what the map says of its heights."""

    label: str
    tags: Tags
    site: BaseGeometry  # as it is drawn, which may be a point or a line
    footprint: BaseGeometry
    is_building: bool
    ground: Level | None  # None if the map gives none
    bottom: float | None  # None on the ground
    top: float | None  # None if the map gives none, and infinite if it gives one past reading
    least: float  # its base and its roof together
    beside: float = 0.0  # the top of the rest of its building


class Heights:
    """Reads the heights of one file's features, and notes how."""

    def __init__(
        self, features: Sequence[Feature], schema: Schema, options: MapOptions, notes: Notes
    ) -> None:
        self._schema, self._options, self._notes = schema, options, notes
        used = {key for feature in features for key in feature.tags}
        self._in_new_york = bool(used & _NEW_YORK and used.intersection(keys.NEW_YORK_TOPS))
        self._declared, usual = options.height_keys(), [key for key in keys.TOPS if key in used]
        if not used.issuperset(self._declared):
            raise InputError(
                f"--height-key: no building has {options.height_key!r:.40}. "
                + _likely(used, *self._declared)
            )
        if not (self._declared or usual):
            notes.add(f"no usual key holds a height; name one with --height-key. {_likely(used)}")
        self._top_keys = self._declared or usual
        for key in self._top_keys:
            self._note_unit(key, features)

    def solid(
        self, feature: Feature, site: BaseGeometry, footprint: BaseGeometry, ground: Level | None
    ) -> Solid:
        """By the reading that puts the top highest and the bottom lowest."""
        label, tags, level = feature.label, feature.tags, self._options.level_height
        height = self._most(feature, self._declared) or self._most(feature, keys.TOPS)
        if height and not self._schema:
            height = max(height, self._most(feature, keys.GREATEST_TOPS))
        levels, lowest = self._most(feature, keys.LEVELS), self._most(feature, keys.LOWEST_LEVELS)
        base = self._most(feature, keys.BOTTOMS) or lowest * level
        bottom, roof = self._bottom(feature), self._roof(feature, footprint)

        is_inverted = 0 < height <= bottom or 0 < levels <= lowest < math.inf
        if is_inverted:
            self._notes.add("raised past their own top, so stood on the ground", label)
        # Overture defines a height from the part's own base, yet copies those from the ground.
        is_from_base = self._schema == "Overture" and base > 0
        if is_from_base and (height or levels):
            self._notes.add("raised, with the height counted from there, which is taller", label)
        storeys = levels if is_from_base or lowest >= levels else levels - lowest

        top = height + base if height and (is_from_base or height <= bottom) else height
        if 0 < top < (roof_height := self._most(feature, keys.ROOF_HEIGHTS)) < math.inf:
            self._notes.add("lower than their own roof, so it is put on top", label)
            top += roof_height
        if levels and (not top or top < _LEAST_LEVEL * levels < math.inf):
            fault = "a height too low for their levels" if top else "levels and no height"
            self._notes.add(f"with {fault}, taken as {level:g} m a level (--level-height)", label)
            top = max(top, max(base, lowest * level) + storeys * level + roof)
        if not top and (not site.area or keys.is_wood(tags)) and (usual := usual_height(tags)):
            self._notes.add("poles, wires, walls or trees, given the height of a tall one", label)
            top = base + usual
        bottom = 0.0 if is_inverted or 0 < _up(top) <= bottom else bottom
        return Solid(
            *(label, tags, site, footprint, keys.is_building(tags, self._schema), ground),
            bottom=rounded_down(bottom) or None,
            top=_up(top) or None,
            least=_up(base + roof),
        )

    def span(self, solid: Solid) -> Span:
        """With the top that is left to assume."""
        top, default = solid.top, self._options.default_height
        if not top:
            fate = "no top: nothing flies over them (--default-height gives them one)"
            if default:
                fate = f"the --default-height of {default:g} m, or more if the map says so"
                top = _up(max(default + solid.least * (default <= solid.least), solid.beside))
            self._notes.add(f"with no height, given {fate}", solid.label)
        if top and top >= MAX_HEIGHT:
            top = None
            self._notes.add("with a height that cannot be read, given no top", solid.label)
        if solid.bottom:
            self._notes.add("raised, with open air below", solid.label)
        return Span(solid.bottom, top)

    def _most(self, feature: Feature, among: Iterable[str]) -> float:
        """The greatest reading under any of these keys; 0 if none, and infinite if unreadable."""
        readings, written = [], []
        for key in filter(feature.tags.__contains__, among):
            value = feature.tags[key]
            found = counts(value) if key in _COUNTS else lengths(value, self._unit(key))
            if not found:
                self._notes.add(f"with an unusable {key!r}", f"{value!r:.20} in {feature.label}")
            readings += found or [math.inf] * has_number(value)
            written.append(f"{value!r:.20}")
        if len({round(each) for each in readings if 0 < each < math.inf}) > 1:
            self._notes.add(
                "with more than one reading, so the taller is taken",
                f"{' and '.join(written)} in {feature.label}",
            )
        return max(readings, default=0.0)

    def _bottom(self, feature: Feature) -> float:
        tags = feature.tags
        for key in filter(tags.__contains__, (*keys.BOTTOMS, *keys.LOWEST_LEVELS)):
            if not keys.opens_air(tags, key, self._schema):
                if has_number(tags[key]):
                    note = f"solid to the ground, as their {key!r} need not mean open air below"
                    self._notes.add(note, feature.label)
                return 0.0
        # Beside a height in feet, a bare number may be in feet too.
        tops = [key for key in (*self._declared, *keys.TOPS) if key in tags]
        in_feet = any(self._unit(key) == FOOT or is_in_feet(tags[key]) for key in tops)
        level = min(_LOW_LEVEL, self._options.level_height)
        metres = [
            lengths(tags[key], FOOT if in_feet else self._unit(key))
            for key in keys.BOTTOMS
            if key in tags
        ]
        floors = [lengths(tags[key], level) for key in keys.LOWEST_LEVELS if key in tags]
        return min((min(readings, default=0.0) for readings in metres or floors), default=0.0)

    def _roof(self, feature: Feature, footprint: BaseGeometry) -> float:
        """Metres that the roof rises above the levels."""
        tags, level = feature.tags, self._options.level_height
        shape = word(tags, *keys.ROOF_SHAPES)
        rise = max(
            self._most(feature, keys.ROOF_HEIGHTS), self._most(feature, keys.ROOF_LEVELS) * level
        )
        if not word(tags, *keys.ROOF_HEIGHTS) and (angle := self._most(feature, keys.ROOF_ANGLES)):
            corners = shapely.get_coordinates(shapely.oriented_envelope(footprint))
            short, long = sorted(np.hypot(*np.diff(corners[:3], axis=0).T).tolist())
            is_across = word(tags, "roof:orientation", "roof_orientation") == "across"
            may_be_long = is_across or word(tags, "roof:direction", "roof_direction")
            run = long if shape == "skillion" else (long if may_be_long else short) / 2
            rise = max(rise, run * math.tan(math.radians(min(angle, 90))))
        if rise or shape in ("", "flat"):
            return rise
        if not word(tags, *self._declared, *keys.TOPS):
            self._notes.add("with a pitched roof of no height, taken as one level", feature.label)
        return level

    def _unit(self, key: str) -> float:
        """Metres in each unit of a bare number under `key`."""
        if key.endswith(_METRES):
            return 1.0
        if self._options.height_unit:
            return FOOT if self._options.height_unit == "ft" else 1.0
        is_new_yorks = self._in_new_york and key in keys.NEW_YORK_TOPS
        return FOOT if is_new_yorks or key.endswith(("_ft", "feet")) else 1.0

    def ground_unit(self, key: str) -> float:
        """Like that of the heights, unless `key` names its own."""
        in_feet = {self._unit(each) for each in self._top_keys} == {FOOT}
        return FOOT if in_feet and not key.endswith(_METRES) else self._unit(key)

    def _note_unit(self, key: str, features: Sequence[Feature]) -> None:
        unit = self._unit(key)
        known = [(top, tags) for _, tags, _ in features if (top := _length(tags, key, unit))]
        if not known:
            return
        tops = [top for top, _ in known]
        storeys = [
            top / levels
            for top, tags in known
            for each in keys.LEVELS
            if (levels := _length(tags, each))
        ]
        note = (
            f"heights are from {key!r}, in {'feet' if unit == FOOT else 'metres'} unless labelled: "
            f"the median is {median(tops):.0f} m and the tallest {max(tops):.0f} m"
        )
        # Few districts have a median of 40 m or storeys of 8 m.
        too_tall = max(tops) > TALLEST or (median(storeys) > 8 if storeys else median(tops) > 40)
        if self._options.height_unit:
            advice = ""
        elif unit == FOOT:
            advice = ". If they are metres, give --height-unit m"
        else:
            advice = ". That is tall for metres" * too_tall + ". If feet, give --height-unit ft"
        self._notes.add(note + advice)


def _length(tags: Tags, key: str, unit: float = 1.0) -> float:
    return max(lengths(tags[key], unit), default=0.0) if key in tags else 0.0


def _up(metres: float) -> float:
    return rounded_up(metres) if metres < MAX_HEIGHT else math.inf


def rounded_up(metres: float) -> float:
    """To whole centimetres."""
    return math.ceil(round(metres * 100, 6)) / 100


def rounded_down(metres: float) -> float:
    return math.floor(round(metres * 100, 6)) / 100


def _likely(used: set[str], meant: str = "height") -> str:
    close = difflib.get_close_matches(meant, sorted(used), n=8, cutoff=0)
    return (
        f"The keys include {', '.join(f'{key!r:.40}' for key in close)}" if used else "It has none"
    )
