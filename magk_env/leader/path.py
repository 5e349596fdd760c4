"""The leader's path as a backup set: its clearance, its ending and its unsafe lags."""

import math
from functools import cached_property

import numpy as np

from magk_env.compiled import Floats, Records, kernel
from magk_env.geometry.contact import (
    NEVER,
    Spacing,
    aircraft_contact,
    least_clearance,
    on_path,
    widened,
)
from magk_env.geometry.motion import states_at, trajectory
from magk_env.geometry.vehicle import Vehicle, turn_limit
from magk_env.sealing import WriteOnce, sealed

# Each ending's turn rate, as a share of the limit.
ENDINGS = {"straight": 0.0, "circle left": 1.0, "circle right": -1.0}
AMPLE_CLEARANCE = 0.1  # turn radii; what the planner leaves


class LeaderPath(WriteOnce):
    """What the leader flies, at top speed, and how it goes on for ever after its goal.

    Attributes:
        duration: Seconds from the start to the goal.
        ending: "straight", "circle left" or "circle right": the first with ample clearance,
            or else the clearest.
        ending_clearance: Metres from the ending to the nearest obstacle or wall; negative if
            there is no safe ending.
        segments: The trajectory. Its last segment is the ending.
    """

    def __init__(self, vehicle: Vehicle, solids: Records, start: Floats, rows: Floats) -> None:
        """`start` is (x, y, z, heading) and `rows` are (seconds, turn rate, climb)."""
        self._vehicle, self._solids = vehicle, solids
        rows = np.vstack([rows, [0.0, 0.0, 0.0]])
        segments = trajectory(start, np.insert(rows, 3, vehicle.speed_max, axis=1))
        self.duration = float(segments["start"][-1])
        clearances = {}
        for name in ENDINGS:
            clearances[name] = self._end_with(name, segments[-1:])
            if clearances[name] >= AMPLE_CLEARANCE * vehicle.turn_radius:
                break
        self.ending, self.ending_clearance = max(clearances.items(), key=lambda pair: pair[1])
        segments["turn"][-1] = ENDINGS[self.ending] * turn_limit(vehicle)
        self.segments = sealed(segments)

    def _end_with(self, name: str, ending: Records) -> float:
        """Put an ending in place and return its clearance."""
        vehicle = self._vehicle
        ending["turn"], ending["end"] = ENDINGS[name] * turn_limit(vehicle), math.inf
        if name != "straight":
            seconds = math.tau / turn_limit(vehicle)
        else:
            corners = np.concatenate([self._solids["low"], self._solids["high"]])
            if np.isinf(corners[:, :2]).any():
                return -math.inf  # a line meets a wall in the end
            # Beyond the farthest corner, every distance grows.
            reach = np.hypot(corners[:, 0] - ending["x"], corners[:, 1] - ending["y"])
            seconds = (reach.max(initial=0.0) + vehicle.turn_radius) / vehicle.speed_max
        return least_clearance(vehicle, self._solids, sealed(ending), self.duration + seconds)

    @cached_property
    def clearance(self) -> float:
        """Metres from the path, start to goal, to the nearest obstacle or wall."""
        return least_clearance(self._vehicle, self._solids, self.segments, self.duration)

    def states(self, times: Floats) -> Floats:
        """The leader's (x, y, z, heading) at each of `times`, in seconds."""
        return states_at(self.segments, times)

    def unsafe_lags(self, spacing: Spacing, longest: float) -> Floats:
        """Rows of (from, to) in seconds that cover every unsafe difference in lag.

        Two aircraft on the path whose lags differ by any other amount keep `spacing` for ever.
        On a simple path the first row ends at the paper's (δ + ε) / speed. Differences above
        `longest` are not examined, so the last row runs to infinity.
        """
        finest = spacing.radius / self._vehicle.speed_max / 32
        unsafe: list[list[float]] = []
        lag, width = 0.0, finest
        while lag < longest:
            if _lags_are_safe(self._vehicle, spacing, self.segments, lag, lag + width):
                lag, width = lag + width, 2 * width
            elif width > finest:
                width /= 2
            else:
                if not unsafe or unsafe[-1][1] != lag:
                    unsafe.append([lag, lag])
                lag = unsafe[-1][1] = lag + width
        return np.array([*unsafe, [lag, math.inf]])


@kernel
def _lags_are_safe(
    vehicle: Vehicle, spacing: Spacing, path: Records, low: float, high: float
) -> bool:
    # One check at the middle covers the interval, since a change in lag moves at top speed.
    wide = widened(spacing, vehicle.speed_max * (high - low) / 2)
    behind, ahead = on_path(path, 0.0), on_path(path, -(low + high) / 2)
    # Once both are on the ending, their distance is constant.
    end = path[-1].start + 1 / turn_limit(vehicle)
    return aircraft_contact(vehicle, wide, behind, ahead, 0.0, end) == NEVER
