"""Declared bounds on how far a real aircraft is from its reference, and the tubes that they need.

docs/proofs/margins.md proves both tubes.
"""

import math
from numbers import Real
from typing import NamedTuple

from magk_env.errors import InputError
from magk_env.geometry.vehicle import Vehicle, turn_limit
from magk_env.jit import Floats
from magk_env.tracking.tube import Tube


class TrackingBounds(NamedTuple):
    """Metres from the reference, and the m/s² by which its speed may change.

    The default describes an aircraft that is its own reference.
    """

    across: float = 0.0
    vertical: float = 0.0
    along: float = 0.0
    acceleration: float = math.inf

    def hold(self, errors: Floats) -> list[bool]:
        """For each row of metres across, vertically and along, whether all three are within."""
        return [bool(within.all()) for within in errors <= self[:3]]


def check_sensor(sensor: float) -> None:
    if not (isinstance(sensor, Real) and 0 <= float(sensor) < math.inf):
        raise InputError(f"sensor is one number of metres from 0 up, not {sensor!r:.40}")


def around_path(drift: Tube, bounds: TrackingBounds) -> Tube:
    """For obstacles. An aircraft that is early or late is still beside its path."""
    return _added(drift, bounds.across, bounds.vertical)


def around_place(drift: Tube, bounds: TrackingBounds, vehicle: Vehicle) -> Tube:
    """For other aircraft: around where the plan is at that very time."""
    across, vertical, along, _ = bounds
    steepest = max(vehicle.climb_max, -vehicle.climb_min)
    curvature = turn_limit(vehicle) / (vehicle.speed_min * math.cos(steepest))
    bent = min(curvature * along**2 / 2, along)  # how far the path can leave its tangent
    wide = math.sqrt(along**2 + across**2 + 2 * across * bent)
    return _added(drift, wide, vertical + along * math.sin(steepest))


def _added(tube: Tube, wide: float, tall: float) -> Tube:
    radius = tube.radius + math.hypot(wide, tall)
    return tube._replace(radius=radius, wide=tube.wide + wide, tall=tube.tall + tall)
