"""A Crazyflie's size and limits, and how close some positions come to things."""

import numpy as np

from magk_env.geometry.motion import Pose
from magk_env.geometry.nearest import nearest_solid
from magk_env.geometry.obstacles import Scenery
from magk_env.jit import Floats, Integers, kernel
from magk_env.mission import agent_name

RADIUS = 0.06  # m, from the centre to a propeller's tip
DOWNWASH = np.array([0.25, 0.25, 0.75])  # m; the ellipsoid that Crazyswarm keeps between centres
MAX_SPEED, MAX_ACCELERATION = 1.5, 2.5  # m/s and m/s², that are asked of a real one
MAX_SECONDS = 300  # about a battery
MAX_DRONES = 32
TOP_THRUST = {"stock": 0.12, "upgrade": 0.18, "brushless": 0.2}  # N, of one motor


def drone_names(count: int) -> list[str]:
    return ["leader", *map(agent_name, range(count - 1))]


def clearances(scenery: Scenery, places: Floats) -> tuple[Floats, Integers]:
    """For centres (..., 3): metres from the airframe to the nearest solid, and which that is."""
    gaps, nearest = np.empty(places.shape[:-1]), np.empty(places.shape[:-1], int)
    _nearest(
        scenery, np.array(places, float, order="C").reshape(-1, 3), gaps.ravel(), nearest.ravel()
    )
    return gaps - RADIUS, nearest


def downwash_gaps(places: Floats) -> Floats:
    """For centres (..., drones, 3): each pair's distance in downwash ellipsoids."""
    apart = np.linalg.norm((places[..., None, :] - places[..., None, :, :]) / DOWNWASH, axis=-1)
    return np.where(np.eye(places.shape[-2], dtype=bool), np.inf, apart)


@kernel
def _nearest(scenery: Scenery, places: Floats, gaps: Floats, nearest: Integers) -> None:
    for index in range(len(places)):
        pose = Pose(places[index, 0], places[index, 1], places[index, 2], 0.0, 1.0, 0.0)
        gaps[index], nearest[index] = nearest_solid(scenery, pose)
