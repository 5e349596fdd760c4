"""A Crazyflie's size and limits, and how close some positions come to things."""

from typing import NamedTuple

import numpy as np

from magk_env.errors import InputError
from magk_env.geometry.motion import Pose
from magk_env.geometry.nearest import nearest_solid
from magk_env.geometry.obstacles import Scenery
from magk_env.jit import Floats, Integers, kernel
from magk_env.mission import Mission, agent_name

RADIUS = 0.06  # m, from the centre to a propeller's tip
DOWNWASH = np.array([0.25, 0.25, 0.75])  # m; the ellipsoid that Crazyswarm keeps between centres
MAX_SPEED, MAX_ACCELERATION = 1.5, 2.5  # m/s and m/s², that are asked of a real one
MAX_SECONDS = 300  # about a battery
MAX_DRONES = 32
GRAVITY = 9.81  # m/s²
FACTORY_THRUST = 132_000  # the firmware's ctrlMel.massThrust, whatever the airframe


class Specification(NamedTuple):
    thrust: float  # N, of one motor
    mass: float  # kg, as the firmware assumes

    def gain(self) -> float:
        """The ctrlMel.massThrust at which the controller gets the force that it asks for."""
        return 65535 / (4 * self.thrust)


AIRFRAMES = {
    "stock": Specification(0.12, 0.029),
    "upgrade": Specification(0.18, 0.0325),
    "brushless": Specification(0.2, 0.0393),
}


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


def refuse_traffic(mission: Mission) -> None:
    if mission.scenario.traffic:
        raise InputError(
            f"Crazyflies cannot fly among traffic, such as {mission.scenario.track_name(0)}: "
            "they do not keep the scenario's clock, so they would not keep clear of a timed track. "
            "Fly a scenario with no traffic"
        )
