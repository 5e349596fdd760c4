"""Reading heights as people store them. Results are metres above a building's own ground."""

import difflib
import math
import re
from collections.abc import Iterable, Sequence
from statistics import median
from typing import Any, NamedTuple

from magk_env.city.features import Feature
from magk_env.city.notes import Notes
from magk_env.city.options import MAX_HEIGHT, MapOptions
from magk_env.errors import InputError

FOOT = 0.3048

# In each of these, the first key with a usable value counts.
_NEW_YORK_TOPS = "height_roof", "heightroof"
_TOPS = (
    *("height", "building:height", "building_height", "height_m", "height_ft", *_NEW_YORK_TOPS),
    *("measuredheight", "render_height", "est_height"),
)
_BOTTOMS = "min_height", "building:min_height", "render_min_height"
_LEVELS = (
    *("building:levels", "building_levels", "levels"),
    *("num_floors", "numfloors", "floors", "storeys", "stories"),
)
_LOWEST_LEVELS = "building:min_level", "building_min_level", "min_floor"
_GROUNDS = "ground_elevation", "groundelev"
_NEW_YORK = {"doitt_id", "base_bbl", *_GROUNDS}  # by these its data is known

_LOW_LEVEL = 2.5  # metres; under a raised part, too little room is the safe error
_NUMBER = r"(\d+(?:[.,]\d*)?(?:e[+-]?\d+)?|\.\d+)"
_BARE = re.compile(_NUMBER)
_METRES = re.compile(_NUMBER + r" ?(?:m|meters?|metres?)\.?")
_FEET = re.compile(_NUMBER + rf" ?(?:ft\.?|feet|foot|')(?: ?{_NUMBER} ?(?:\"|''|in\.?|inches)?)?")
_THOUSANDS = re.compile(r"(?<![\d.,])([1-9]),(\d{3})(?= ?(?:f|'))|([1-9]),(\d{3})(?=\.)")
_QUOTES = str.maketrans("\u2032\u2019\u2033\u201d", "''\"\"")


class Span(NamedTuple):
    bottom: float | None  # None on the ground
    top: float | None  # None if it is not known


def length(value: Any, unit: float = 1.0) -> float | None:
    """Metres, from such as 12, "12,5 m" or 40'6"; None if unreadable. A bare number is in `unit`.

    Of a list or a range, such as "12;15" or "12-15", it is the greatest.
    """
    lengths = _lengths(value, unit)
    return max(lengths) if lengths else None


def _lengths(value: Any, unit: float) -> list[float]:
    text = " ".join(str(value).lower().translate(_QUOTES).split())
    lengths = []
    for each in re.split(r" ?; ?|(?<=\d) ?- ?", _THOUSANDS.sub(r"\1\2\3\4", text)):
        found = _BARE.fullmatch(each) or _METRES.fullmatch(each) or _FEET.fullmatch(each)
        if not found:
            return []
        number, *inches = (float(part.replace(",", ".")) for part in found.groups("0"))
        lengths.append((number + sum(inches) / 12) * {_METRES: 1, _FEET: FOOT}.get(found.re, unit))
    return lengths if max(lengths) < MAX_HEIGHT else []


class Heights:
    """Reads the heights of one file's features, and notes how."""

    def __init__(self, features: Sequence[Feature], options: MapOptions, notes: Notes) -> None:
        self._options, self._notes = options, notes
        keys = {key for feature in features for key in feature.tags}
        self._in_new_york = bool(keys & _NEW_YORK and keys.intersection(_NEW_YORK_TOPS))
        self._tops = [key for key in _TOPS if key in keys]
        if options.height_key is not None:
            self._tops = [options.height_key.strip().lower()]
            if self._tops[0] not in keys:
                raise InputError(
                    f"--height-key: no building has {options.height_key!r:.40}. "
                    + _likely(keys, self._tops[0])
                )
        elif not self._tops:
            notes.add(f"no usual key holds a height; name one with --height-key. {_likely(keys)}")
        for key in self._tops:
            self._note_unit(key, features)
        self._note_ground(features)

    def span(self, feature: Feature) -> Span:
        top, bottom = self._top(feature), self._bottom(feature)
        levels, lowest = _count(feature.tags, _LEVELS), _count(feature.tags, _LOWEST_LEVELS)
        if bottom and (bottom >= (top or math.inf) or lowest >= (levels or math.inf)):
            self._notes.add("raised past their own top, so stood on the ground", feature.label)
            # Such a height may have been counted from the part's own base.
            top, bottom = top + bottom if top and top <= bottom else top, None
        elif bottom:
            self._notes.add("raised, with open air below", feature.label)
        # Outwards, to whole centimetres.
        return Span(
            math.floor(round(bottom * 100, 6)) / 100 if bottom else None,
            math.ceil(round(top * 100, 6)) / 100 if top else None,
        )

    def _top(self, feature: Feature) -> float | None:
        options, tags = self._options, feature.tags
        for key in self._tops:
            if key in tags and (top := length(tags[key], self._unit(key))):
                return top
            if key in tags and top is None:
                self._notes.add(
                    f"with an unusable {key!r}", f"{tags[key]!r:.20} in {feature.label}"
                )
        if levels := _count(tags, _LEVELS):
            note = f"with levels and no height, taken as {options.level_height:g} m a level"
            self._notes.add(f"{note} (--level-height)", feature.label)
            if levels <= (lowest := _count(tags, _LOWEST_LEVELS)):
                levels += lowest
            return (levels + _count(tags, ["roof:levels"])) * options.level_height
        fate = "NO TOP: nothing flies over them (--default-height gives them one)"
        if options.default_height:
            fate = f"the --default-height of {options.default_height:g} m"
        self._notes.add(f"with no height, given {fate}", feature.label)
        return options.default_height

    def _bottom(self, feature: Feature) -> float | None:
        level = min(_LOW_LEVEL, self._options.level_height)
        units = {key: self._unit(key) for key in _BOTTOMS} | dict.fromkeys(_LOWEST_LEVELS, level)
        for key, unit in units.items():
            if key in feature.tags and (lengths := _lengths(feature.tags[key], unit)):
                return min(lengths)
        return None

    def _unit(self, key: str) -> float:
        """Metres in each unit of a bare number under `key`."""
        if self._options.height_unit:
            return FOOT if self._options.height_unit == "ft" else 1.0
        is_new_yorks = self._in_new_york and key in (*_NEW_YORK_TOPS, *_GROUNDS)
        return FOOT if is_new_yorks or key.endswith(("_ft", "feet")) else 1.0

    def _note_unit(self, key: str, features: Sequence[Feature]) -> None:
        unit = self._unit(key)
        known = [(top, tags) for _, tags, _ in features if (top := length(tags.get(key), unit))]
        if not known:
            return
        tops = [top for top, _ in known]
        storeys = [top / levels for top, tags in known if (levels := _count(tags, _LEVELS))]
        note = (
            f"heights are from {key!r}, in {'feet' if unit == FOOT else 'metres'} unless labelled: "
            f"the median is {median(tops):.0f} m and the tallest {max(tops):.0f} m"
        )
        # No building reaches 850 m, and few districts have a median of 40 m or storeys of 8 m.
        too_tall = max(tops) > 850 or (median(storeys) > 8 if storeys else median(tops) > 40)
        if self._options.height_unit:
            advice = ""
        elif unit == FOOT:
            advice = ". If they are metres, give --height-unit m"
        else:
            advice = ". That is tall for metres" * too_tall + ". If feet, give --height-unit ft"
        self._notes.add(note + advice)

    def _note_ground(self, features: Sequence[Feature]) -> None:
        for key in _GROUNDS:
            levels = [length(tags[key], self._unit(key)) for _, tags, _ in features if key in tags]
            if known := [level for level in levels if level is not None]:
                self._notes.add(
                    f"the ground is taken as flat, though {key!r} varies by "
                    f"{max(known) - min(known):.0f} m: every height is above the ground beneath it"
                )


def _count(tags: dict[str, Any], keys: Iterable[str]) -> float:
    return next((count for key in keys if key in tags and (count := length(tags[key]))), 0.0)


def _likely(keys: set[str], meant: str = "height") -> str:
    close = difflib.get_close_matches(meant, sorted(keys), n=8, cutoff=0)
    return (
        f"The keys include {', '.join(f'{key!r:.40}' for key in close)}" if keys else "It has none"
    )
