"""The firmware's high-level planner. A state is x, y, z and yaw, and times are in seconds."""

import math
import struct
from itertools import pairwise

import numpy as np

from magk_env.jit import Floats

_STEP = np.array([0, 0, 0, 0, 35, -84, 70, -20.0])  # from 0 to 1, at rest at both ends
_POWERS = np.arange(8)
_FACTORS = np.array([np.ones(8), _POWERS, _POWERS * (_POWERS - 1)])
_EXPONENTS = np.maximum(_POWERS - np.arange(3)[:, None], 0)
_UNITS = 1e-3, 1e-3, 1e-3, math.radians(0.1)  # of a compressed trajectory
_DEGREES = 0, 1, 3, 7  # of its Bézier curves, by two bits for each part of the state


class Plan:
    """Each row of `pieces` is eight coefficients for each part of the state, and a duration."""

    def __init__(self, began: float, pieces: Floats, lands: bool = False) -> None:
        self._began, self._pieces, self.lands = began, pieces, lands
        self._ends = np.cumsum(pieces[:, 32])

    def is_over(self, now: float) -> bool:
        """Only a landing ends. Any other plan hovers at its last state."""
        return self.lands and bool(now - self._began > self._ends[-1])

    def setpoint(self, now: float) -> Floats:
        """Rows of the state, its rate and its acceleration."""
        elapsed = min(now - self._began, self._ends[-1])
        index = self._ends.searchsorted(elapsed)
        piece = self._pieces[index]
        elapsed += piece[32] - self._ends[index]
        rows = np.asarray((_FACTORS * elapsed**_EXPONENTS) @ piece[:32].reshape(4, 8).T)
        rows[1:] *= now - self._began <= self._ends[-1]
        return rows


def straight(now: float, here: Floats, goal: Floats, seconds: float, lands: bool = False) -> Plan:
    """It leaves at rest, however fast the drone is moving."""
    coefficients = np.outer(goal - here, _STEP / seconds**_POWERS)
    coefficients[:, 0] = here
    return Plan(now, np.append(coefficients, seconds)[None], lands)


def decompress(stored: bytes) -> tuple[Floats, int]:
    """A compressed trajectory's pieces, and its size in bytes. One of no duration ends it."""
    state, size, pieces = list(struct.unpack_from("<4h", stored)), 8, []
    while (header := struct.unpack_from("<BH", stored, size))[1]:
        size, seconds, piece = size + 3, header[1] / 1000, np.zeros((4, 8))
        for part, unit in enumerate(_UNITS):
            degree = _DEGREES[header[0] >> 2 * part & 3]
            points = [state[part], *struct.unpack_from(f"<{degree}h", stored, size)]
            state[part], size = points[-1], size + 2 * degree
            for power in range(degree + 1):
                piece[part, power] = unit * math.comb(degree, power) * points[0] / seconds**power
                points = [later - point for point, later in pairwise(points)]
        pieces.append(np.append(piece, seconds))
    return np.array(pieces), size + 3
