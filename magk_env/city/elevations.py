"""Reading the height of the ground under a map's features, in metres above sea level."""

import math
import re
import shlex
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from magk_env.city.features import Feature
from magk_env.city.lengths import FOOT, has_number, lengths
from magk_env.city.notes import Notes
from magk_env.city.options import MapOptions
from magk_env.city.tags import GROUNDS, Schema
from magk_env.errors import InputError

_LOWEST, _HIGHEST = -500, 9000  # beyond these, a number such as -9999 stands for no value
_MAY_BE_GROUND = re.compile(r"elev(?!ator|ated)|altitude|(^|_)(z|alt|ground|gnd)($|_(?!floor))")


class Level(NamedTuple):
    """The lowest and the highest reading."""

    low: float
    high: float


def read_levels(
    features: Sequence[Feature],
    schema: Schema,
    options: MapOptions,
    unit_of: Callable[[str], float],
    notes: Notes,
) -> list[Level | None]:
    """One for each feature that gives its ground. `unit_of` gives the metres in a key's unit."""
    levels: list[Level | None] = [None] * len(features)
    for key in _ground_keys(features, schema, options):
        unit, known = unit_of(key), list[float]()
        for index, feature in enumerate(features):
            found = _elevations(value := feature.tags.get(key), unit)
            if not found and has_number(value):
                raise InputError(
                    f"{feature.label} has the ground {key} = {value!r:.40}, which cannot be read; "
                    "mend it, or give --flat-ground"
                )
            if found := [each for each in found if _LOWEST < each < _HIGHEST]:
                known += found
                found += levels[index] or ()
                levels[index] = Level(min(found), max(found))
        if known and min(known) < max(known):
            notes.add(
                f"the ground is from {key!r}, in {'feet' if unit == FOOT else 'metres'}: it is "
                f"{min(known):.0f} to {max(known):.0f} m above sea level"
            )
    return levels


def _ground_keys(features: Sequence[Feature], schema: Schema, options: MapOptions) -> list[str]:
    used = {key for feature in features for key in feature.tags}
    if options.flat_ground:
        return []
    if options.ground_key is not None:
        if (declared := options.ground_key.strip().lower()) not in used:
            raise InputError(f"--ground-key: no building has {options.ground_key!r:.40}")
        return [declared]
    if usual := [key for key in GROUNDS if key in used]:
        return usual
    # In a city's own data, such a column holds the ground in one place and the roof in the next.
    for key in filter(_MAY_BE_GROUND.search, sorted(used - {*options.height_keys()})):
        given = [feature.tags[key] for feature in features if key in feature.tags]
        values = [each for value in given for each in _elevations(value)]
        is_stray_tag = schema and len(given) < len(features) / 2
        if values and max(values) - min(values) >= 1 and not is_stray_tag:
            name = "a third coordinate" if key == "z" else f"{key!r:.40}"
            raise InputError(
                f"it has {name}, from {min(values):g} to {max(values):g}, which may be the height "
                f"of the ground. If so, give --ground-key {shlex.quote(key[:40])}. If not, name "
                "the key that is, or give --flat-ground"
            )
    return []


def _elevations(value: Any, unit: float = 1.0) -> list[float]:
    """Like `lengths`, but they may be below zero."""
    if type(value) in (int, float):
        return [value * unit if abs(value) < 1e9 else math.inf]
    readings = []
    for text in str(value).replace("−", "-").split(";") if value is not None else ():
        size = text.strip().lstrip("+-")
        found = [math.inf] if re.fullmatch(r"\d{5,}(\.\d*)?", size) else lengths(size, unit)
        if not found:
            return []
        # Of "1.250", the reading as thousands would be a mountain among plains.
        found = found[:1] if re.fullmatch(r"\d+\.\d+\D*", size) else found
        readings += [-each if "-" in text.strip()[:1] else each for each in found]
    return readings
