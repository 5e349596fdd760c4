"""A whole safety filter of your own. It guarantees nothing, as `check_filter` would show.

magk bench --policy tracker --filter examples/own_filter.py:Swerve
"""

import numpy as np

from magk_baselines import Tracker
from magk_env import Toolkit, fly, parallel_env
from magk_safety import Filtered


class Swerve:
    """Of the turns that could be held for a while clear of obstacles, it flies the nearest."""

    def __init__(self, mission):
        self.kit = Toolkit(mission)

    def filter(self, states, actions):
        options = np.repeat(actions[:, None], 22, axis=1)  # (followers, options, 3)
        options[:, 1:, 0] = np.linspace(-1, 1, 21)
        held = np.repeat(self.kit.controls(options)[:, :, None], 12, axis=2)
        paths = self.kit.rollout(states[:, None], held, 0.1 / self.kit.highest[0])
        gaps = self.kit.distances(paths[..., :3])[0].min(axis=-1) / self.kit.turn_radius
        costs = 1000 * np.maximum(0.03 - gaps, 0) + abs(options[..., 0] - actions[:, :1])
        return options[np.arange(len(states)), costs.argmin(axis=1)]


if __name__ == "__main__":
    flight = fly(Filtered(parallel_env("paper/0"), Swerve), Tracker())
    print(flight.figures())
    assert flight.figures().safe
    assert not fly(parallel_env("paper/0"), Tracker()).figures().safe
