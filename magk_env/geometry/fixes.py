"""Where a track that strays is, against its planned place. A world has a fix for each, or none.

The judge's fixes are the truth, and a policy's are a prediction. A filter's are bounds.
"""

import math

import numpy as np

from magk_env.geometry.spacing import Shift
from magk_env.jit import Record, Records, inline
from magk_env.jit.readonly import readonly

ANY_SPEED = 1e12  # m/s, for a track that declares none

FIX = np.dtype(
    [
        ("time", float),
        ("place", float, 3),
        ("offset", float, 3),  # from the planned place
        ("error", float),  # metres by which that may be off; infinite if nothing is known
        ("motion", float, 3),  # m/s at which the offset was last changing,
        ("lasts", float),  # and the seconds for which it could go on so
        ("is_bound", int),  # whether it stands for all the places that the track can reach
    ]
)


def no_fixes(*shape: int) -> Records:
    fixes = np.zeros(shape, FIX)
    fixes["error"] = math.inf
    return fixes


NO_FIXES = readonly(no_fixes(0))


def viewed(fixes: Records) -> Records:
    """As a world holds them. To Numba, a writable array would be a new type to compile."""
    view = fixes.view()
    view.flags.writeable = False
    return view


@inline
def has_fix(fixes: Records, track: int) -> bool:
    return track < len(fixes) and bool(fixes[track].error < math.inf)


@inline
def predicted(fix: Record, time: float) -> Shift:
    """If it goes on as it last moved."""
    seconds, goes_on = min(time - fix.time, fix.lasts), time - fix.time <= fix.lasts
    offset, motion = fix.offset, fix.motion
    return Shift(
        (
            offset[0] + seconds * motion[0],
            offset[1] + seconds * motion[1],
            offset[2] + seconds * motion[2],
        ),
        (goes_on * motion[0], goes_on * motion[1], goes_on * motion[2]),
        0.0,
    )


@inline
def set_motion(fix: Record, stray: float, x: float, y: float, z: float) -> None:
    """It can last until the offset is `stray` metres long."""
    offset, square = fix.offset, x * x + y * y + z * z
    outwards = offset[0] * x + offset[1] * y + offset[2] * z
    room = max(stray**2 - offset[0] ** 2 - offset[1] ** 2 - offset[2] ** 2, 0.0)
    fix.motion[0], fix.motion[1], fix.motion[2] = x, y, z
    fix.lasts = (math.sqrt(outwards**2 + square * room) - outwards) / square if square else 0.0
