"""Features from what moves: the closest approach to aircraft, and to traffic, on a few paths.

The others are taken to fly straight on. Lengths are in turn radii, and speeds in top speeds.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from magk_baselines.ppo.layout import NOW, PREVIEW
from magk_baselines.ppo.room import fine
from magk_env.jit import Floats, Record, inline

Vector: TypeAlias = tuple[float, float, float]

_TIMES = np.array(PREVIEW[NOW : NOW + 4])
# The slot's own path; five turns that climb as it does; the steepest descent and climb.
_BENDS = np.array([0.0, 0.0, -1.0, -0.4, 0.4, 1.0, 0.0, 0.0])
_SLOT, _STRAIGHT, _DESCENT = 0, 1, 6
_HALVES = _BENDS[:, None] * _TIMES / 2
_FORWARD, _LEFT = _TIMES * np.sinc(_HALVES / math.pi) * [np.cos(_HALVES), np.sin(_HALVES)]
_FAR = 0.6  # gaps over this are all alike
_NEAR = 0.15  # and under this a threat
_PATHS = len(_BENDS)
_EACH = _PATHS + 6 * (_STRAIGHT + 1)
ENCOUNTER_FEATURES = 2 * _EACH


class _Other(NamedTuple):
    place: Vector
    velocity: Vector
    wait: float  # until it appears there
    across: float  # its separations
    up: float


@inline
def write_encounters(seen: Record, out: Floats) -> None:
    """Twice over: the gap on each path, and on the first two, which way any threats lie."""
    speed, limits = float(seen.leader_speed[0]), seen.limits
    for index in range(ENCOUNTER_FEATURES):
        out[index] = fine(_FAR) if index % _EACH < _PATHS else 0.0
    for row in seen.aircraft:
        if row[5]:
            velocity = speed * row[3], speed * row[4], _rise(seen)
            other = _Other(_vector(row), velocity, 0.0, float(limits[3]), float(limits[4]))
            _meet(seen, other, out[:_EACH])
    for row in seen.traffic:
        if row[9]:
            velocity = speed + row[3], float(row[4]), float(row[5])
            other = _Other(_vector(row), velocity, float(row[8]), float(row[6]), float(row[7]))
            _meet(seen, other, out[_EACH:])


@inline
def _vector(row: Floats) -> Vector:
    return np.float64(row[0]), np.float64(row[1]), np.float64(row[2])


@inline
def _rise(seen: Record) -> float:
    return float((seen.leader_path[NOW + 1, 2] - seen.leader_path[NOW, 2]) / _TIMES[1])


@inline
def _meet(seen: Record, other: _Other, out: Floats) -> None:
    for path in range(_PATHS):
        miss, time = _closest(seen, other, path)
        apart = math.sqrt(miss[0] ** 2 + miss[1] ** 2 + miss[2] ** 2)
        out[path] = min(out[path], fine(apart - other.across))
        threat = min(1 - (apart - other.across) / _NEAR, 1.5)
        if path <= _STRAIGHT and threat > 0:
            for axis in range(3):
                push = threat * miss[axis] / (apart + 0.1 * other.across + 1e-9)
                out[_PATHS + 6 * path + axis] += push
                out[_PATHS + 6 * path + 3 + axis] += push * (1 - time)


@inline
def _closest(seen: Record, other: _Other, path: int) -> tuple[Vector, float]:
    """Where the other is from that path when it is closest, and the time then."""
    least, miss, when = math.inf, (9.0, 9.0, 9.0), 1.0
    x, y, z = _from_path(seen, other, path, 0)
    for node in range(1, len(_TIMES)):
        start, span = _TIMES[node - 1], _TIMES[node] - _TIMES[node - 1]
        later = _from_path(seen, other, path, node)
        dx, dy, dz = later[0] - x, later[1] - y, later[2] - z
        share = -(x * dx + y * dy + z * dz) / (dx * dx + dy * dy + dz * dz + 1e-12)
        share = min(max(share, (other.wait - start) / span, 0.0), 1.0)
        x, y, z = x + share * dx, y + share * dy, z + share * dz
        if other.wait <= _TIMES[node] and x * x + y * y + z * z < least:
            least, miss, when = x * x + y * y + z * z, (x, y, z), start + share * span
        x, y, z = later
    return miss, when


@inline
def _from_path(seen: Record, other: _Other, path: int, node: int) -> Vector:
    """Where the other is at that time, with heights stretched so that its separation is a ball."""
    speed, flown = seen.leader_speed[0], _TIMES[node] - other.wait
    rise = _rise(seen) if path < _DESCENT else speed * seen.limits[path - _DESCENT]
    x, y, z = speed * _FORWARD[path, node], speed * _LEFT[path, node], rise * _TIMES[node]
    if path == _SLOT:
        x, y, z = _vector(seen.slot_path[node - 1] if node else seen.slot[:])
    place, velocity, stretch = other.place, other.velocity, other.across / max(other.up, 1e-9)
    return (
        place[0] + velocity[0] * flown - x,
        place[1] + velocity[1] * flown - y,
        (place[2] + velocity[2] * flown - z) * stretch,
    )
