"""Times as files give them: seconds, Unix times, or dates in ISO 8601."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple

from magk_env.errors import InputError

SECONDS, ZONED, LOCAL = "seconds", "dates", "dates with no time zone"
# Unix seconds of the years 1973 to 2100, and milliseconds from 2001. Other large numbers are
# likelier to be the digits of a date, or to be in some other unit.
_UNIX, _UNIX_MILLISECONDS = (1e8, 4.2e9), (1e12, 4.2e12)
_DIGITS = re.compile(r"((?:19|20)\d{6})(\d{4}|\d{6}(?:\.\d+)?)")  # as in 20300517093000


class Time(NamedTuple):
    """Only those on one clock can be compared. Dates count from 1970."""

    seconds: float
    clock: str

    def __str__(self) -> str:
        if self.clock == SECONDS:
            return f"{self.seconds:.12g}"
        date = datetime.fromtimestamp(self.seconds, UTC).replace(tzinfo=None)
        return date.isoformat() + "Z" * (self.clock == ZONED)


def as_number(value: Any) -> float:
    """From a number, or from text that is one; NaN from anything else, and from infinity."""
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(value, bool) and math.isfinite(number := float(value)):
            return number
    return math.nan


def read_time(value: Any) -> Time:
    if abs(number := as_number(value)) < _UNIX[0]:
        return Time(number, SECONDS)
    for (first, last), unit in (_UNIX, 1), (_UNIX_MILLISECONDS, 1000):
        if first <= number < last:
            return Time(number / unit, ZONED)
    text = str(value).strip().upper().replace("/", "-")  # GDAL writes slashes
    if digits := _DIGITS.fullmatch(text.removesuffix(".0")):
        text = "T".join(digits.groups())
    with suppress(ValueError):
        date = datetime.fromisoformat(text)
        if (digits or math.isnan(number)) and 1 < date.year < 9999:
            zone = date.tzinfo
            return Time(date.replace(tzinfo=zone or UTC).timestamp(), ZONED if zone else LOCAL)
    raise InputError(
        f"{value!r:.40} is neither seconds nor an ISO 8601 date, such as 2030-05-17T09:30:00Z"
    )


def are_clock_digits(times: Sequence[Time]) -> bool:
    """Whether they pass a full minute as 93059 and 93100 do, too often for it to be chance."""
    numbers = {int(time.seconds) for time in times if time.clock == SECONDS}
    return (
        all(0 <= each < 240_000 and each % 100 < 60 and each % 10_000 < 6000 for each in numbers)
        and len({each // 100 for each in numbers}) > 1
        and len({each % 100 for each in numbers}) >= 12
        and min(numbers) >= 10_000
    )
