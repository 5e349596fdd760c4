"""Refusing the positions that a receiver writes when it has no fix."""

import numpy as np

from magk_env.errors import InputError
from magk_env.jit import Floats

FURTHEST = 200_000  # metres from the origin, past which a place is another city's

_FASTEST = 400  # m/s; an airliner in a jet stream
_FASTEST_DROP = 20  # m/s, to or from a height of exactly 0
_JITTER = 10  # metres between fixes, at any speed


def from_origin(places: Floats) -> float:
    """Metres to the box around them."""
    return float(np.linalg.norm(np.clip(0, places.min(axis=0), places.max(axis=0))))


def check_fixes(positions: Floats, places: Floats, swapped: Floats) -> None:
    """`places` are the `positions` in metres, and `swapped` are they with the latitude first."""
    is_far, is_zero = ~(np.hypot(*places.T) <= FURTHEST), np.abs(positions[:, :2]) < 1e-6
    # A line may also have a point on the equator or the meridian, but then it comes from nearby.
    is_near_zero = np.abs(positions[np.hypot(*places.T).argmin(), :2]) < 2
    is_lost = is_far & (is_zero.all(axis=1) | (is_zero & ~is_near_zero).any(axis=1))
    if is_lost.any():
        longitude, latitude, _ = positions[index := is_lost.argmax()]
        raise InputError(
            f"has ({longitude:g}, {latitude:g}) as position {index}, which a receiver writes when "
            "it has no fix; remove such positions, and their times"
        )
    if from_origin(swapped) <= FURTHEST < (away := from_origin(places)):
        raise InputError(
            f"is {away / 1000:,.0f} km from the scenario, as it has the latitude first; each "
            "position is [longitude, latitude, metres]"
        )


def check_speeds(points: Floats) -> None:
    """Rows are of time, x, y and the file's height."""
    moves = np.diff(points, axis=0)
    seconds, metres = moves[:, 0], np.linalg.norm(moves[:, 1:], axis=1)
    has_zero = (points[:-1, 3] == 0) | (points[1:, 3] == 0)
    drops = has_zero & (np.abs(moves[:, 3]) > _FASTEST_DROP * seconds + _JITTER)
    if (jumps := drops | (metres > _FASTEST * seconds + _JITTER)).any():
        leg = jumps.argmax()
        raise InputError(
            f"jumps {metres[leg]:,.0f} m in {seconds[leg]:g} s after position {leg}; remove its "
            "false fixes, or check that its times are seconds"
        )
