"""What the baselines share to fly in wind. Times are in turn radii / top speed."""

import math

import numpy as np
from numpy.typing import ArrayLike

from magk_baselines.common.units import Array
from magk_env import Mission, Snapshot, Toolkit

MEMORY = 0.15  # of the estimate


class WindEstimate:
    """`winds` are each follower's recent drift, smoothed, in m/s."""

    def __init__(self, mission: Mission) -> None:
        kit, self.winds = Toolkit(mission), np.zeros((mission.followers, 3))
        self._share = min(mission.dt * kit.highest[0] / MEMORY, 1.0) if any(kit.wind) else 0.0

    def update(self, team: Snapshot) -> Array:
        if self._share:
            self.winds += self._share * (np.nan_to_num(team.drift) - self.winds)
        return self.winds


def disturbance_margin(kit: Toolkit, time: ArrayLike) -> Array:
    """Metres that the noise hides, and that the wind can add in `time` if nothing is done."""
    return np.asarray(kit.noise[0] + np.multiply(math.hypot(*kit.wind), time) / kit.highest[0])
