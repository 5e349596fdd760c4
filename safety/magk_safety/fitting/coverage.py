"""What a log must show for the bounds that are fitted to it to be worth trusting.

Controls are arrays (steps, aircraft, 3) of turn rate, climb and speed.
"""

import math
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from magk_env.errors import InputError, checked_flag
from magk_env.geometry.vehicle import Vehicle, turn_limit
from magk_env.jit import Floats
from magk_env.tracking.bounds import check_sensor

Flags: TypeAlias = NDArray[np.bool_]

_NEARLY = 0.9  # of the way to a limit, which counts as reaching it
_WIDEST_GAP = 90  # degrees between the headings that are flown


class _Limits(NamedTuple):
    """For each step and aircraft, whether a control is at that limit."""

    right: Flags
    down: Flags
    slowest: Flags
    left: Flags
    up: Flags
    fastest: Flags


def lacking_for_actions(vehicle: Vehicle, controls: Floats) -> list[str]:
    names = "a full right turn", "the steepest descent", "the slowest speed"
    others = "a full left turn", "the steepest climb", "top speed"
    at = _at_limits(vehicle, controls)
    return [name for name, flags in zip((*names, *others), at, strict=True) if not flags.any()]


def lacking_for_reference(
    vehicle: Vehicle, acceleration: float, dt: float, controls: Floats
) -> list[str]:
    """Of the manoeuvres that are hardest to follow. Steady ones must last for a turn radius."""
    right, down, slowest, left, up, fastest = _at_limits(vehicle, controls)
    lasting, speeds = 1 / turn_limit(vehicle) / dt, vehicle.speed_max - vehicle.speed_min
    change, most = np.diff(controls[..., 2], axis=0), min(acceleration * dt, speeds)
    ramp = _NEARLY * speeds / (acceleration * dt) - 1
    needed = {
        "a full left turn at top speed": (left & fastest, lasting),
        "a full right turn at top speed": (right & fastest, lasting),
        "a full left turn at the slowest speed": (left & slowest, lasting),
        "a full right turn at the slowest speed": (right & slowest, lasting),
        "a full left turn straight after a full right one": (right[:-1] & left[1:], 1),
        "a full right turn straight after a full left one": (left[:-1] & right[1:], 1),
        "the steepest climb at top speed": (up & fastest, lasting),
        "the steepest descent at the slowest speed": (down & slowest, lasting),
        "the steepest climb straight after the steepest descent": (down[:-1] & up[1:], 1),
        "the steepest descent straight after the steepest climb": (up[:-1] & down[1:], 1),
        "speeding up fully in the steepest climb": (up[1:] & (change >= _NEARLY * most), ramp),
        "slowing down fully in the steepest descent": (
            down[1:] & (-change >= _NEARLY * most),
            ramp,
        ),
    }
    return [name for name, (flags, steps) in needed.items() if not _lasts(flags, steps)]


def lacking_headings(headings: Floats) -> list[str]:
    """On one heading, a wind cannot be told from an error in speed, and may cancel it."""
    flown = np.unique(np.degrees(headings) % 360)
    gaps = np.diff(flown, append=flown[0] + 360)
    first, last = flown[gaps.argmax()], (flown[gaps.argmax()] + gaps.max()) % 360
    missing = f"flight on headings from {first:.0f}° leftwards to {last:.0f}°"
    return [missing] if gaps.max() > _WIDEST_GAP else []


def check_allowances(sensor: float, factor: float) -> None:
    """Those for what no log shows."""
    check_sensor(sensor)
    if not (isinstance(factor, Real) and 1 <= float(factor) < math.inf):
        raise InputError(f"factor is a number from 1 up, not {factor!r:.40}")


def require_complete(lacking: list[str], allow_incomplete: bool) -> None:
    if not checked_flag("allow_incomplete", allow_incomplete) and lacking:
        raise InputError(
            f"the log lacks {'; '.join(lacking)}. The bounds may lapse there: fly those too, or "
            "accept that with allow_incomplete=True"
        )


def _at_limits(vehicle: Vehicle, controls: Floats) -> _Limits:
    lowest = np.array([-turn_limit(vehicle), vehicle.climb_min, vehicle.speed_min])
    highest = np.array([turn_limit(vehicle), vehicle.climb_max, vehicle.speed_max])
    slack = (1 - _NEARLY) * (highest - lowest) / 2 + 1e-9 * highest
    flags = np.concatenate([controls <= lowest + slack, controls >= highest - slack], axis=-1)
    return _Limits(*np.moveaxis(flags, -1, 0))


def _lasts(flags: Flags, steps: float) -> bool:
    """Whether any aircraft's are true for so many steps in a row."""
    count = max(math.floor(steps), 1)
    sums = np.cumsum(np.insert(flags, 0, False, axis=0), axis=0)
    return bool((sums[count:] - sums[:-count] == count).any())
