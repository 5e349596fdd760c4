"""One clock for a whole team. Slowing it slows every drone, and moves none against another."""

import math

import numpy as np

from magk_env.jit import Floats


class Clock:
    """From real seconds to those of a course. It starts at `began`, from rest over `ramp` s."""

    def __init__(self, began: float, ramp: float = 0.0) -> None:
        self.began, self._ramp = began, max(ramp, 1e-6)
        self._brake = math.inf, 1.0, 0.0  # when, for how long, and from what rate

    def __call__(self, times: Floats | float) -> Floats:
        when, seconds, rate = self._brake
        running = self._ramp * eased((np.minimum(times, when) - self.began) / self._ramp)
        return np.asarray(running + rate * braked(np.maximum(times - when, 0), 0, seconds))

    def brake(self, when: float, seconds: float) -> None:
        """Come to rest, within half of so many seconds of the course. A later call does nothing."""
        if self._brake[0] == math.inf:
            self._brake = when, seconds, float(self(when) - self(when - 1e-3)) / 1e-3

    def is_at_rest(self, time: float) -> bool:
        return time >= self._brake[0] + self._brake[1]


def braked(times: Floats, when: float, seconds: float) -> Floats:
    """Times by a clock that keeps up until `when`, and then comes to rest over so many seconds."""
    share = np.clip((times - when) / seconds, 0, 1)
    return np.asarray(np.minimum(times, when) + seconds * (share - eased(share)))


def eased(share: Floats) -> Floats:
    """The integral of a rate that rises smoothly from 0 to 1 as `share` does, and stays there."""
    rising = np.clip(share, 0, 1)
    return np.asarray(rising**4 * (2.5 - 3 * rising + rising**2) + np.maximum(share - 1, 0))


def smooth_step(share: Floats) -> Floats:
    """That rate."""
    rising = np.clip(share, 0, 1)
    return np.asarray(rising**3 * (10 - 15 * rising + 6 * rising**2))
