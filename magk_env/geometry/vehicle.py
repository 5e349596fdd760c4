"""The vehicle's limits, and how an action in [-1, 1]³ maps onto them."""

import math
from typing import NamedTuple

import numpy as np

from magk_env.geometry.motion import Control
from magk_env.jit import Floats, inline


class Vehicle(NamedTuple):
    turn_radius: float  # m, in level flight at top speed
    climb_min: float  # rad, at most 0
    climb_max: float  # rad, at least 0
    speed_min: float  # m/s
    speed_max: float  # m/s


@inline
def turn_limit(vehicle: Vehicle) -> float:
    """The greatest turn rate in rad/s. Its inverse is the vehicle's own unit of time."""
    return vehicle.speed_max / vehicle.turn_radius


@inline
def is_finite(action: Floats) -> bool:
    return math.isfinite(action[0]) and math.isfinite(action[1]) and math.isfinite(action[2])


@inline
def as_flown(value: float) -> float:
    """One number of an action as the environment reads it: clipped, in single precision."""
    return np.float64(np.float32(min(max(value, -1.0), 1.0)))


@inline
def to_control(vehicle: Vehicle, action: Floats) -> Control:
    """The control that an action flies."""
    turn, climb, speed = as_flown(action[0]), as_flown(action[1]), as_flown(action[2])
    return Control(
        turn * turn_limit(vehicle),
        climb * (vehicle.climb_max if climb >= 0 else -vehicle.climb_min),
        vehicle.speed_max - (1 - speed) / 2 * (vehicle.speed_max - vehicle.speed_min),
    )


@inline
def write_action(action: Floats, vehicle: Vehicle, control: Control) -> None:
    """Store the action nearest to `control`."""
    climb_limit = vehicle.climb_max if control.climb >= 0 else -vehicle.climb_min
    action[0] = as_flown(control.turn / turn_limit(vehicle))
    action[1] = as_flown(control.climb / climb_limit if climb_limit > 0 else 0.0)
    action[2] = speed_action(vehicle, control.speed)


@inline
def speed_action(vehicle: Vehicle, speed: float) -> float:
    speed_range = vehicle.speed_max - vehicle.speed_min
    slowing = (vehicle.speed_max - speed) / speed_range if speed_range > 0 else 0.0
    return as_flown(1 - 2 * slowing)


@inline
def climb_for(rise: float, length: float) -> float:
    """The climb angle that gains `rise` metres over a flight of `length` metres."""
    return math.asin(min(max(rise / length, -1.0), 1.0))


@inline
def over_ground(vehicle: Vehicle, wind: float) -> Vehicle:
    """For the searches for contact, which need only its size and how fast it can move, any way."""
    radius, _, _, slowest, fastest = vehicle
    return Vehicle(radius, -math.pi / 2, math.pi / 2, slowest, fastest + wind)


def default_step(vehicle: Vehicle) -> float:
    """Seconds in which the vehicle flies a twentieth of its turn radius."""
    return vehicle.turn_radius / (20 * vehicle.speed_max)
