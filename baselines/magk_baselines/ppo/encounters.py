"""Features from what moves: the gap to aircraft, and to traffic, after each of a few manoeuvres.

The others are taken to fly straight on. Lengths are in turn radii, and speeds in top speeds.
"""

import math

import numpy as np

from magk_baselines.ppo.room import fine
from magk_env.jit import Floats, Record, inline
from magk_env.sim.observation import NOW, PREVIEW

_TIMES = np.array([0.0, 0.25, 0.55, 1.0])
# Five turns that climb as the slot does, and then the steepest descent and climb.
_BENDS = np.array([-1.0, -0.4, 0.0, 0.4, 1.0, 0.0, 0.0])
_TURNS = len(_BENDS) - 2
_HALVES = _BENDS[:, None] * _TIMES / 2
_FORWARD, _LEFT = _TIMES * np.sinc(_HALVES / math.pi) * [np.cos(_HALVES), np.sin(_HALVES)]
_FAR = 0.6  # gaps over this are all alike
_FIRST_PREVIEW = PREVIEW[NOW + 1]
_EACH = len(_BENDS)
ENCOUNTER_FEATURES = 2 * _EACH


@inline
def write_encounters(seen: Record, out: Floats) -> None:
    speed, limits = float(seen.leader_speed[0]), seen.limits
    rise = (seen.leader_path[NOW + 1, 2] - seen.leader_path[NOW, 2]) / _FIRST_PREVIEW
    for index in range(ENCOUNTER_FEATURES):
        out[index] = _FAR
    for row in seen.aircraft:
        if row[5]:
            velocity = speed * row[3], speed * row[4], float(rise)
            _narrow(seen, rise, row, velocity, 0.0, limits[3], limits[4], out[:_EACH])
    for row in seen.traffic:
        if row[9]:
            velocity = speed + row[3], float(row[4]), float(row[5])
            _narrow(seen, rise, row, velocity, float(row[8]), row[6], row[7], out[_EACH:])
    for index in range(ENCOUNTER_FEATURES):
        out[index] = fine(out[index])


@inline
def _narrow(
    seen: Record,
    rise: float,
    place: Floats,
    velocity: tuple[float, float, float],
    wait: float,
    across: float,
    up: float,
    gaps: Floats,
) -> None:
    """Lower `gaps` to those from one that appears after `wait`, and keeps these separations."""
    speed, stretch = seen.leader_speed[0], across / max(up, 1e-9)
    for way in range(_EACH):
        own_rise = rise if way < _TURNS else speed * seen.limits[way - _TURNS]
        x, y = place[0] - velocity[0] * wait, place[1] - velocity[1] * wait
        z = stretch * (place[2] - velocity[2] * wait)
        least = math.inf
        for node in range(1, len(_TIMES)):
            time = _TIMES[node] - _TIMES[node - 1]
            dx = velocity[0] * time - speed * (_FORWARD[way, node] - _FORWARD[way, node - 1])
            dy = velocity[1] * time - speed * (_LEFT[way, node] - _LEFT[way, node - 1])
            dz = stretch * (velocity[2] - own_rise) * time
            share = -(x * dx + y * dy + z * dz) / (dx * dx + dy * dy + dz * dz + 1e-12)
            share = min(max(share, (wait - _TIMES[node - 1]) / time, 0.0), 1.0)
            squared = (x + share * dx) ** 2 + (y + share * dy) ** 2 + (z + share * dz) ** 2
            least = min(least, squared) if wait <= _TIMES[node] else least
            x, y, z = x + dx, y + dy, z + dz
        gaps[way] = min(gaps[way], math.sqrt(least) - across)
