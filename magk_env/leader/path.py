"""The leader's path as a backup set: its clearance, its ending and its unsafe lags."""

import math
from functools import cached_property

import numpy as np

from magk_env.geometry.contact import NEVER, first_contact, least_clearance
from magk_env.geometry.motion import states_at
from magk_env.geometry.spacing import Spacing, aircraft_contact, widened
from magk_env.geometry.track import on_path
from magk_env.geometry.traffic import Berth
from magk_env.geometry.vehicle import Vehicle, turn_limit
from magk_env.jit import Floats, Records, kernel
from magk_env.jit.readonly import WriteOnce, readonly
from magk_env.leader.ending import Endings, Straying
from magk_env.leader.hazards import Hazards, meeting_on
from magk_env.tracking.tube import Tube, margin_of

_LAG_WORK = 1e7  # checks of a lag, times the turn radii and segments that each one covers


class LeaderPath(WriteOnce):
    """What the leader flies, and how it goes on for ever after its goal.

    Attributes:
        speed: In m/s, throughout.
        limits: Those within which it was planned.
        duration: Seconds from the start to the goal.
        ending: "straight", "circle left" or "circle right".
        run_out: Seconds from the goal to the start of the ending.
        ending_clearance: Metres from the run out and the ending to the nearest obstacle or wall;
            negative if there is no safe ending.
        segments: The trajectory. Its last segment is the ending.
    """

    def __init__(
        self, vehicle: Vehicle, hazards: Hazards, start: Floats, rows: Floats, straying: Straying
    ) -> None:
        """`start` is (x, y, z, heading) and `rows` are (seconds, turn rate, climb)."""
        self.limits, self._scenery = Vehicle(*map(float, vehicle)), hazards.scenery
        self.speed, self._endings = self.limits.speed_max, Endings(self.limits, hazards)
        self.ending, self.ending_clearance, segments = self._endings.holding(start, rows, straying)
        self.duration = float(segments["start"][len(rows)])
        self.run_out = float(segments["start"][-1]) - self.duration
        self.segments = readonly(segments)

    def first_touch(self, tube: Tube) -> tuple[float, int]:
        """When a tube around the path and its ending first meets a solid, and which."""
        end = self._endings.last_time(self.segments[-1])
        return first_contact(self.limits, self._scenery, self.segments, 0.0, end, margin_of(tube))

    def first_meeting(
        self, traffic: Records, berth: Berth, start: float = 0.0
    ) -> tuple[float, int]:
        """When the leader first comes too near a track, at any time from `start`, and which."""
        return meeting_on(self.limits, traffic, berth, self.segments, start)

    @cached_property
    def clearance(self) -> float:
        """Metres from the path, start to goal, to the nearest obstacle or wall."""
        return least_clearance(self.limits, self._scenery, self.segments, self.duration)

    def states(self, times: Floats) -> Floats:
        """The leader's (x, y, z, heading) at each of `times`, in seconds."""
        return states_at(self.segments, times)

    def unsafe_lags(self, spacing: Spacing, longest: float) -> Floats:
        """Rows of (from, to) in seconds that cover every unsafe difference in lag.

        Two aircraft on the path whose lags differ by any other amount keep `spacing` for ever.
        On a simple path the first row ends at the paper's (δ + ε) / speed. Differences above
        `longest` are not examined, so the last row runs to infinity. On a path of many laps
        the search may stop sooner, which errs on the safe side.
        """
        finest = (spacing.radius + spacing.wide) / self.speed / 32
        unsafe: list[list[float]] = []
        lag, width, slope = 0.0, finest, float(abs(np.sin(self.segments["climb"])).max())
        size = self.duration * turn_limit(self.limits) + len(self.segments) + 100
        for _ in range(max(int(_LAG_WORK / size), 1000)):
            if lag >= longest:
                break
            if _lags_are_safe(self.limits, spacing, self.segments, slope, lag, lag + width):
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
    vehicle: Vehicle, spacing: Spacing, path: Records, slope: float, low: float, high: float
) -> bool:
    # One check at the middle covers the interval, since a change in lag moves at top speed.
    moved = vehicle.speed_max * (high - low) / 2
    wide = widened(spacing, moved, moved * slope)
    behind, ahead = on_path(path, 0.0), on_path(path, -(low + high) / 2)
    # Once both are on the ending, their distance is constant.
    end = path[-1].start + 1 / turn_limit(vehicle)
    return aircraft_contact(vehicle, wide, behind, ahead, 0.0, end) == NEVER
