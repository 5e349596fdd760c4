"""The firmware's high-level planner. A state is x, y, z and yaw, and times are in seconds."""

import numpy as np

from magk_env.jit import Floats

_STEP = np.array([0, 0, 0, 0, 35, -84, 70, -20.0])  # from 0 to 1, at rest at both ends
_POWERS = np.arange(8)
_FACTORS = np.array([np.ones(8), _POWERS, _POWERS * (_POWERS - 1)])
_EXPONENTS = np.maximum(_POWERS - np.arange(3)[:, None], 0)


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
        return np.asarray((_FACTORS * elapsed**_EXPONENTS) @ piece[:32].reshape(4, 8).T)


def straight(now: float, here: Floats, goal: Floats, seconds: float, lands: bool = False) -> Plan:
    """It leaves at rest, however fast the drone is moving."""
    coefficients = np.outer(goal - here, _STEP / seconds**_POWERS)
    coefficients[:, 0] = here
    return Plan(now, np.append(coefficients, seconds)[None], lands)
