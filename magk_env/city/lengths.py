"""Reading lengths as people write them, in every way that they may be meant."""

import re
from contextlib import suppress
from typing import Any

from magk_env.city.options import MAX_HEIGHT

FOOT = 0.3048
TALLEST = 850  # metres; no building reaches it

_LONGEST = 200  # characters
_MARKS = str.maketrans("\u2032\u2019\u2033\u201d\u2013\u2014\u2212", "''\"\"---")
_ABOUT = re.compile(r"^(?:~|≈|(?:about|approx|circa|ca|c)\.?) ?")
_LIST = re.compile(r" ?[;|] ?|, ")
_RANGE = re.compile(r"(?<=[\dmst']) ?(?:-|to) ?(?=\d)(?![\d.]+ ?(?:\"|''|in))")
_LENGTH = re.compile(
    r"(?P<number>[1-9]\d?[ ']\d{3}(?:[.,]\d+)?|[\d.,]+(?:e[+-]?\d+)?) ?"
    r"(?:(?P<metres>m|meters?|metres?)\.?|(?P<feet>ft\.?|feet|foot|')"
    r"(?:[ -]*(?P<inches>\d+(?:[.,]\d+)?) ?(?:\"|''|in\.?|inches)?)?)?"
)
_GROUPED = re.compile(r"([1-9]\d?)([ ',.])(\d{3})(?:(?!\2)[.,](\d*))?")


def lengths(value: Any, unit: float = 1.0) -> list[float]:
    """Metres, from such as 12, "12,5 m" or 40'6"; none if unreadable. A bare number is in `unit`.

    There are several for a list, for a range, and for "1,250", which is 1.25 or 1250.
    """
    if type(value) in (int, float):
        return [value * unit] if 0 <= value < MAX_HEIGHT / unit else []
    text = " ".join(str(value).lower().translate(_MARKS).split())
    if len(text) > _LONGEST:
        return []
    metres = []
    for member in _LIST.split(_ABOUT.sub("", text)):
        scale = unit
        for end in reversed(_RANGE.split(member)):  # in "40-50 ft", both are feet
            if not (found := _LENGTH.fullmatch(end)):
                return []
            scale = 1.0 if found["metres"] else FOOT if found["feet"] else scale
            inches = float((found["inches"] or "0").replace(",", "."))
            numbers = _numbers(found["number"], scale)
            readings = [(number + inches / 12) * scale for number in numbers]
            if not readings or min(readings) >= MAX_HEIGHT:
                return []
            metres += [reading for reading in readings if reading < MAX_HEIGHT]
    return metres


def counts(value: Any) -> list[float]:
    """Levels are seldom fractions, so "3,4" may also be a list."""
    return lengths(value) + (lengths(str(value).replace(",", ";")) if "," in str(value) else [])


def is_in_feet(value: Any) -> bool:
    return bool(re.search("ft|feet|foot|'", str(value).lower().translate(_MARKS)))


def has_number(value: Any) -> bool:
    """Whether it says how much, readably or not. Zero, -1 and "unknown" do not."""
    text = str(value).strip()
    return bool(re.search("[1-9]", text)) and not re.fullmatch(r"-[\d.]+", text)


def _numbers(text: str, scale: float) -> list[float]:
    """With its mark as a decimal point, and as a separator of thousands."""
    numbers = []
    with suppress(ValueError):
        numbers.append(float(text.replace(",", ".")))
    if grouped := _GROUPED.fullmatch(text):
        thousands, mark, units, fraction = grouped.groups("")
        number = float(f"{thousands}{units}.{fraction}")
        # Three decimals are common: 8.125 m is no tower of 8 km.
        if mark != "." or not numbers or number * scale < TALLEST:
            numbers.append(number)
    return numbers
