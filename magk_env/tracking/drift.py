"""How far an aircraft can be from a plan whose switches fall inside its steps.

docs/proofs/margins.md derives each term.
"""

import math
from typing import Any

import numpy as np

from magk_env.geometry.vehicle import Vehicle, turn_limit
from magk_env.jit import Floats, Records
from magk_env.tracking.tube import Tube

LONGEST_JOIN = 100  # turn radii; it bounds the time over which rounding errors add up
_STRETCH = 40  # turn radii of path, whose drift a new plan allows for from the first


def drift_tube(vehicle: Vehicle, path: Records, dt: float) -> Tube:
    """For a plan of whole steps, then one join, then any part of `path`."""
    speed, turn = vehicle.speed_max, turn_limit(vehicle)
    climb_range = vehicle.climb_max - vehicle.climb_min
    steepest = max(vehicle.climb_max, -vehicle.climb_min)

    def drift(turn_jumps: Any, climb_jumps: Any, times_spreads: Any) -> Any:
        sideways = dt**2 / 8 * (turn_jumps + turn * climb_jumps)
        return speed * (sideways + dt / 8 * times_spreads / math.cos(steepest))

    times, climb_jumps = path["start"][1:], np.abs(np.diff(path["climb"]))
    spreads = np.minimum(_sums(times, climb_jumps, -dt, dt), climb_range)
    switches = drift(np.abs(np.diff(path["turn"])), climb_jumps, climb_jumps * spreads)
    # A join switches its turn three times and its climb once; count each at its worst.
    lasting = float(switches.sum() + drift(3 * 2 * turn, climb_range, climb_range**2))
    in_a_step, rounding = speed * dt / 4 * climb_range, rounding_bound(vehicle, path, dt)
    tube = Tube(
        radius=lasting + in_a_step + rounding,
        wide=lasting + in_a_step * math.sin(steepest) + rounding,
        tall=in_a_step + rounding,
    )

    # No stretch adds more than the worst, so the rest cannot be there before `soonest`.
    worst = _sums(times, switches, 0.0, _STRETCH / turn + dt).max(initial=0.0)
    growth = float(switches.sum() - worst)
    if growth <= rounding:
        return tube
    soonest = _STRETCH / turn * growth / worst
    return tube._replace(growth=growth, rate=math.log(2 * growth / rounding) / soonest)


def rounding_bound(vehicle: Vehicle, path: Records, dt: float) -> float:
    """Metres that float32 actions and float64 states can add up to, over a join and `path`."""
    speed, flattest = vehicle.speed_max, math.cos(max(vehicle.climb_max, -vehicle.climb_min))
    seconds = path["start"][-1] + LONGEST_JOIN / turn_limit(vehicle)
    extent = max(np.abs(path[axis]).max() for axis in "xyz") + speed * seconds
    return float(seconds * (1e-6 * speed + 1e-15 * extent / dt) / flattest)


def _sums(times: Floats, values: Floats, early: float, late: float) -> Floats:
    """For each of `times`, the sum of the values from `early` until `late` seconds after it."""
    total = np.concatenate([[0.0], np.cumsum(values)])
    first = np.searchsorted(times, times + early)
    last = np.searchsorted(times, times + late, "right")
    return np.asarray(total[last] - total[first])
