"""How far an aircraft can be from a plan whose switches fall inside its steps.

docs/gatekeeper.md derives each term.
"""

import math

import numpy as np

from magk_env.compiled import Floats, Records
from magk_env.geometry.vehicle import Vehicle, turn_limit

LONGEST_JOIN = 100  # turn radii; it bounds the time over which rounding errors add up


def drift_bound(vehicle: Vehicle, path: Records, dt: float) -> float:
    """Metres, at any time, for a plan of whole steps, then one join, then the rest of `path`."""
    speed, turn = vehicle.speed_max, turn_limit(vehicle)
    climb_range = vehicle.climb_max - vehicle.climb_min
    flattest = math.cos(max(vehicle.climb_max, -vehicle.climb_min))

    # A join switches its turn three times and its climb once; count each at its worst.
    turn_jumps = np.abs(np.diff(path["turn"])).sum() + 3 * 2 * turn
    climb_jumps = np.abs(np.diff(path["climb"]))
    spreads = np.minimum(_within_a_step(path["start"][1:], climb_jumps, dt), climb_range)
    sideways = dt**2 / 8 * (turn_jumps + turn * (climb_jumps.sum() + climb_range))
    lengthways = dt / 8 * (climb_jumps @ spreads + climb_range**2) / flattest
    inside_a_step = dt / 4 * climb_range
    return float(
        speed * (sideways + lengthways + inside_a_step) + rounding_bound(vehicle, path, dt)
    )


def rounding_bound(vehicle: Vehicle, path: Records, dt: float) -> float:
    """Metres that float32 actions and float64 states can add up to, over a join and `path`."""
    speed, flattest = vehicle.speed_max, math.cos(max(vehicle.climb_max, -vehicle.climb_min))
    seconds = path["start"][-1] + LONGEST_JOIN / turn_limit(vehicle)
    extent = max(np.abs(path[axis]).max() for axis in "xyz") + speed * seconds
    return float(seconds * (1e-6 * speed + 1e-15 * extent / dt) / flattest)


def _within_a_step(times: Floats, jumps: Floats, dt: float) -> Floats:
    """For each switch, the sum of the jumps that could share a step with it."""
    total = np.concatenate([[0.0], np.cumsum(jumps)])
    first, last = np.searchsorted(times, times - dt), np.searchsorted(times, times + dt, "right")
    return np.asarray(total[last] - total[first])
