"""Changing speed within a reference's limit on acceleration.

A speed holds for a whole step, and differs from the one before by at most `Holding.speed_step`.
Where that is infinite, every ramp has no steps.
"""

import math
from typing import NamedTuple

from magk_env.geometry.vehicle import Vehicle, is_finite, speed_action, to_control
from magk_env.jit import Floats, inline


class Ramp(NamedTuple):
    """The steps at speeds that lie strictly between `start` and `goal`."""

    start: float
    goal: float
    change: float  # m/s at each step
    steps: int


@inline
def ramp_between(start: float, goal: float, speed_step: float) -> Ramp:
    if abs(goal - start) <= speed_step:
        return Ramp(start, goal, 0.0, 0)
    steps = math.ceil(abs(goal - start) / speed_step) - 1
    return Ramp(start, goal, math.copysign(speed_step, goal - start), steps)


@inline
def speed_in(ramp: Ramp, step: int) -> float:
    """Its steps count from 0."""
    return ramp.start + (step + 1) * ramp.change if step < ramp.steps else ramp.goal


@inline
def ramp_length(ramp: Ramp, dt: float) -> float:
    """Metres."""
    return ramp.steps * dt * (ramp.start + ramp.change * (ramp.steps + 1) / 2)


@inline
def limit_speeds(vehicle: Vehicle, speed_step: float, speed: float, plan: Floats) -> None:
    """Bring each action of a plan within the limit, given the `speed` of the step before it."""
    for action in plan[: len(plan) if speed_step < math.inf else 0]:
        if not is_finite(action):
            return
        wanted = to_control(vehicle, action).speed
        if abs(wanted - speed) > speed_step:
            action[2] = speed_action(vehicle, speed + math.copysign(speed_step, wanted - speed))
        speed = to_control(vehicle, action).speed
