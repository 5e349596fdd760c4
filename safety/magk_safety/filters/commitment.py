"""A commitment, as users see it."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from magk_env.geometry.motion import states_at
from magk_env.jit import Floats, Records
from magk_env.tracking.tube import Tube


@dataclass(frozen=True)
class Commitment:
    """What a follower flies if no later candidate is valid. Times are seconds from the start.

    Attributes:
        switch_time: Until then, the nominal.
        merge_time: Until then, the join. After it, the leader's path.
        lag: Seconds behind the leader, once on its path.
        margin: The follower stays within this many metres of `states`.
    """

    switch_time: float
    merge_time: float
    lag: float
    margin: float
    _own: Records = field(repr=False, compare=False)
    _path: Records = field(repr=False, compare=False)
    _tube: Tube = field(repr=False, compare=False)
    _since: float = field(repr=False, compare=False)

    def margins(self, times: ArrayLike) -> Floats:
        """The metres within which it stays at `times`. They may grow towards `margin`."""
        ages = np.maximum(np.ravel(np.asarray(times, float)) - self._since, 0)
        return np.asarray(self.margin - self._tube.growth * np.exp(-self._tube.rate * ages))

    def states(self, times: ArrayLike) -> Floats:
        """Rows of (x, y, z, heading) at `times`, from when the commitment was made onwards."""
        times = np.ravel(np.asarray(times, float))
        before, after = states_at(self._own, times), states_at(self._path, times - self.lag)
        return np.where(times[:, None] < self.merge_time, before, after)
