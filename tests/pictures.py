"""Flights to draw, and a measure of what was drawn."""

import numpy as np
from PIL import ImageColor

from magk_baselines import Tracker
from magk_env import fly, parallel_env
from magk_safety import Gatekeeper
from paths import FORMATS
from worlds import cylinder, straight

WORLD = straight(obstacles=[cylinder(30, 5, 2)])
CHANGING = FORMATS / "scenario-1.toml"
NAME = "<img src=x>$x$"
# It crosses follower_0's course at 33 s. The second is never near, and the third comes too late.
CROSSED = straight(
    traffic=[
        {"name": NAME, "points": [[23, 30, 5, -10], [43, 30, 5, 10]], "separation": 2},
        {"points": [[-50, 0, -200, 90], [150, 0, 200, 90]]},
        {"points": [[70, 20, 8, 0], [80, 20, 8, 0]]},
    ]
)


def guarded(world, **options):
    return fly(Gatekeeper(parallel_env(world), "tracker", record=True, **options), Tracker())


def area(pixels, colour):
    """How many pixels have about that colour."""
    off = np.asarray(pixels)[..., :3].astype(int) - ImageColor.getrgb(colour)
    return (abs(off).max(axis=-1) < 25).sum()
