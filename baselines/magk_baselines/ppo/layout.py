"""The observation's layout, from public names and the manual, as your own trainer would have it."""

import numpy as np

from magk_env import observation_fields

SIZES = 104, 112, 173  # by version; each begins with the one before
_SHAPES = {name: each.shape for name, each in observation_fields(np.zeros(SIZES[-1])).items()}
LATEST = np.dtype([(name, np.float32, shape) for name, shape in _SHAPES.items()])

AIRCRAFT, OBSTACLES, SLOPED_RAYS = (
    int(_SHAPES[name][0]) for name in ("aircraft", "obstacles", "rays_up")
)
PREVIEW = -2.0, -1.0, 0.0, 0.25, 0.5, 1.0, 2.0, 3.0  # the times of `leader_path`
NOW = PREVIEW.index(0.0)
BEARINGS = np.radians([-150, -90, -65, -45, -30, -20, -10, 0, 10, 20, 30, 45, 65, 90, 150])
