"""What the leader's path must keep clear of."""

from typing import NamedTuple

from magk_env.geometry.contact import CONSTANT, NEVER
from magk_env.geometry.obstacles import Scenery
from magk_env.geometry.track import on_path
from magk_env.geometry.traffic import BARE, Berth, arrange_traffic, traffic_contact
from magk_env.geometry.vehicle import Vehicle
from magk_env.jit import Records


class Hazards(NamedTuple):
    scenery: Scenery
    traffic: Records = arrange_traffic([], [], 1.0)
    berth: Berth = BARE


def meeting_on(
    vehicle: Vehicle, traffic: Records, berth: Berth, path: Records, start: float
) -> tuple[float, int]:
    """When the leader on a path, from `start` on and for ever, first meets a track, and which."""
    if not len(traffic):
        return NEVER, -1
    return traffic_contact(vehicle, traffic, berth, on_path(path, 0.0), start, NEVER, CONSTANT)
