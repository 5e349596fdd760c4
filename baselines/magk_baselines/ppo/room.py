"""Features from the nearest obstacles and aircraft, which every observation version has.

An obstacle is taken for the ball that touches its nearest point and has its width. Lengths are in
turn radii.
"""

import math

import numpy as np

from magk_baselines.ppo.layout import AIRCRAFT, NOW, OBSTACLES, PREVIEW
from magk_env.jit import Floats, Record, inline

_SLOTS = len(PREVIEW) - NOW  # now, and in the preview
_BENDS = (-1.0, -0.7, -0.45, -0.2, 0.0, 0.2, 0.45, 0.7, 1.0)  # arcs, by curvature
_REACHES = (0.45, 1.1)  # of the obstacles that count for an arc
_FAN = np.array(  # places ahead, on such arcs
    [
        (s * math.cos(k * s / 2), s * math.sin(k * s / 2))
        for s in (0.3, 0.7, 1.2, 1.8)
        for k in (-0.9, -0.55, -0.25, 0.0, 0.25, 0.55, 0.9)
    ]
)
_FINE = 0.15  # gaps under this are told apart best
ROOM_FEATURES = len(_BENDS) * len(_REACHES) + len(_FAN) + 4 * _SLOTS + 6 + 4 * AIRCRAFT


@inline
def write_room(seen: Record, out: Floats) -> None:
    _write_aircraft(seen, out[_write_obstacles(seen, out) :])


@inline
def fine(gap: float) -> float:
    """Squashes turn radii into ±1."""
    return gap / (abs(gap) + _FINE)


@inline
def _ball(seen: Record, index: int) -> tuple[float, float, float, float]:
    """Its centre and radius. An empty row gives one that is far away."""
    row = seen.obstacles[index]
    reach = row[3] + row[4]
    return row[0] * reach, row[1] * reach, row[2] * reach + 9 * (1 - row[5]), row[4]


@inline
def _gap(seen: Record, x: float, y: float, z: float) -> tuple[float, float]:
    """From a place to the nearest ball, and how fast that grows to the left."""
    least, slope = math.inf, 0.0
    for index in range(OBSTACLES):
        a, b, c, radius = _ball(seen, index)
        apart = math.sqrt((x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2) + 1e-9
        nearer = apart - radius < least
        least, slope = min(least, apart - radius), (y - b) / apart if nearer else slope
    return least, slope


@inline
def _write_obstacles(seen: Record, out: Floats) -> int:
    """Returns how many it wrote."""
    count = 0
    for bend in _BENDS:
        near, far = 1.0, 1.0
        for index in range(OBSTACLES):
            x, y, z, radius = _ball(seen, index)
            from_centre = math.sqrt((bend * x) ** 2 + (1 - bend * y) ** 2)
            miss = (bend * (x * x + y * y) - 2 * y) / (from_centre + 1)
            gap = math.sqrt(miss * miss + z * z) - radius if x > 0 else 1.0
            near = min(near, gap if seen.obstacles[index, 3] < _REACHES[0] else 1.0)
            far = min(far, gap if seen.obstacles[index, 3] < _REACHES[1] else 1.0)
        out[count], out[count + 1], count = fine(near), fine(far), count + 2
    for index in range(len(_FAN)):
        out[count], count = fine(_gap(seen, _FAN[index, 0], _FAN[index, 1], 0.0)[0]), count + 1
    for index in range(_SLOTS):
        slot = seen.slot_path[index - 1] if index else seen.slot[:]
        leader = seen.leader_path[NOW + index]
        for share in (0.0, 0.5):  # of the way from the slot to the leader
            x, y = slot[0] + share * (leader[0] - slot[0]), slot[1] + share * (leader[1] - slot[1])
            gap, slope = _gap(seen, x, y, slot[2])
            out[count], out[count + 1], count = fine(gap), slope * (1 - fine(gap)), count + 2
    for axis in range(3):
        out[count] = fine(seen.slot[axis])
        out[count + 1] = seen.obstacles[0, axis] * (1 - fine(seen.obstacles[0, 3]))
        count += 2
    return count


@inline
def _write_aircraft(seen: Record, out: Floats) -> None:
    """Where each other aircraft is, by as much as it is near."""
    for index in range(AIRCRAFT):
        x, y, z = seen.aircraft[index, 0], seen.aircraft[index, 1], seen.aircraft[index, 2]
        apart = math.sqrt(x * x + y * y + z * z) + 1e-9
        near = seen.aircraft[index, 5] * (1 - fine(apart - seen.limits[3]))
        out[4 * index] = near
        for axis in range(3):
            out[4 * index + 1 + axis] = near * seen.aircraft[index, axis] / apart
