"""Features from the range rays of observation version 2. Lengths are in turn radii."""

import math

import numpy as np

from magk_baselines.ppo.layout import BEARINGS, NOW, SLOPED_RAYS
from magk_baselines.ppo.room import fine
from magk_env.jit import Floats, Record, inline

_BENDS = np.array([-1.0, -0.7, -0.4, 0.4, 0.7, 1.0])  # arcs, by curvature
_LONGEST = 1.8  # of their chords
# How far out each arc crosses each ray. It is 0 where it does not.
_CHORDS = 2 * np.sin(BEARINGS) / _BENDS[:, None]
_CHORDS[(_CHORDS < 0) | (_CHORDS > _LONGEST) | (np.abs(BEARINGS) > math.pi / 2)] = 0
_PREVIEWS = 1, 2, 3  # of `slot_path`
RANGE_FEATURES = len(BEARINGS) + 2 * SLOPED_RAYS + len(_BENDS) + 2 * len(_PREVIEWS) + 4


@inline
def write_ranges(seen: Record, out: Floats) -> None:
    count = 0
    for fan in (seen.rays[:], seen.rays_up[:], seen.rays_down[:]):
        for reach in fan:
            out[count], count = fine(reach / 3), count + 1
    for arc in range(len(_BENDS)):
        spare = 1.0
        for ray in range(len(BEARINGS)):
            if _CHORDS[arc, ray]:
                spare = min(spare, seen.rays[ray] - _CHORDS[arc, ray])
        out[count], count = fine(spare), count + 1
    for index in _PREVIEWS:
        out[count] = _in_sight(seen, seen.slot_path[index])
        out[count + 1], count = _in_sight(seen, seen.leader_path[NOW + 1 + index]), count + 2
    _write_lag(seen, out[count:])


@inline
def _in_sight(seen: Record, place: Floats) -> float:
    """By how much the range towards it reaches past it."""
    bearing, ray = math.atan2(place[1], place[0]), 1
    while ray < len(BEARINGS) - 1 and BEARINGS[ray] < bearing:
        ray += 1
    share = min(max((bearing - BEARINGS[ray - 1]) / (BEARINGS[ray] - BEARINGS[ray - 1]), 0), 1)
    reach = seen.rays[ray - 1] + share * (seen.rays[ray] - seen.rays[ray - 1])
    return fine((reach - math.sqrt(place[0] ** 2 + place[1] ** 2)) / 3)


@inline
def _write_lag(seen: Record, out: Floats) -> None:
    """Where the slot and the leader are, along the leader's heading and across it."""
    cos, sin = seen.slot_heading[0], seen.slot_heading[1]
    x, y, z = seen.slot[0], seen.slot[1], seen.slot[2]
    out[0], out[1] = fine((x * cos + y * sin) / 3), fine((y * cos - x * sin) / 3)
    out[2] = fine((seen.leader_path[NOW, 1] * cos - seen.leader_path[NOW, 0] * sin) / 3)
    out[3] = fine(math.sqrt(x * x + y * y + z * z) / 3)
