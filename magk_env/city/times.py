"""Times as files give them: seconds, Unix times, or dates in ISO 8601."""

import math
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple

from magk_env.errors import InputError

SECONDS, ZONED, LOCAL = "seconds", "dates", "dates with no time zone"
# Seconds from the first number on are the years 1973 to 5138. So are milliseconds from the second.
_UNIX, _UNIX_MILLISECONDS, _LATEST = 1e8, 1e11, 1e14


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
    if -_UNIX < (number := as_number(value)) < _LATEST:
        seconds = number / 1000 if number >= _UNIX_MILLISECONDS else number
        return Time(seconds, ZONED if number >= _UNIX else SECONDS)
    with suppress(ValueError):
        # GDAL writes slashes.
        date = datetime.fromisoformat(str(value).strip().upper().replace("/", "-"))
        if math.isnan(number) and 1 < date.year < 9999:
            zone = date.tzinfo
            return Time(date.replace(tzinfo=zone or UTC).timestamp(), ZONED if zone else LOCAL)
    raise InputError(
        f"{value!r:.40} is neither seconds nor an ISO 8601 date, such as 2030-05-17T09:30:00Z"
    )
