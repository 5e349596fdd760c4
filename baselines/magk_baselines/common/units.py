"""The type of the baselines' arrays, and the units in which their solvers count controls."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from magk_env import Toolkit

Array = NDArray[Any]


def control_units(kit: Toolkit) -> Array:
    """Of turn rate, climb and speed: the turn limit, a radian and top speed."""
    return np.array([kit.highest[0], 1.0, kit.highest[2]])
