"""A controller of your own: a function from one follower's observation to its action.

magk bench --policy examples/controller.py:chase
"""

import numpy as np

from magk_env import fly, observation_fields, parallel_env
from magk_safety import Gatekeeper


def chase(observation):
    """Fly at where the slot will be one turn radius from now."""
    forward, left, up = observation_fields(observation)["slot_path"][2]
    return [3 * np.arctan2(left, forward), 3 * up, 1 + 10 * (np.hypot(forward, left) - 0.9)]


if __name__ == "__main__":
    alone = fly(parallel_env("paper/0"), chase).figures()
    guarded = fly(Gatekeeper(parallel_env("paper/0")), chase).figures()
    print(f"alone: {alone}\nbehind gatekeeper: {guarded}")
    assert not alone.safe
    assert guarded.safe
