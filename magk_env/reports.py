"""What a filter has been told of the tracks that stray."""

import math
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from magk_env.errors import InputError
from magk_env.geometry.fixes import ANY_SPEED, no_fixes, set_motion, viewed
from magk_env.geometry.polylines import place_on
from magk_env.geometry.traffic import Vector
from magk_env.jit import Records, call, kernel
from magk_env.mission import Mission, as_numbers
from magk_env.sim.world import World

_ROUNDING = 1e-6  # turn radii by which a fix may pass its bounds, unremarked


class HeldReports:
    """For each track it keeps the one fix that leaves it the least room from now on.

    Attributes:
        astray: The tracks whose last fixes disagree, with their bounds or with each other. None of
            theirs is believed until a later one agrees.
    """

    def __init__(self) -> None:
        self._held, self.astray = no_fixes(0), set[int]()

    @property
    def fixes(self) -> Records:
        """A copy of those that are believed."""
        fixes = self._held.copy()
        if self.astray:
            fixes["error"][[*self.astray]] = math.inf
        return fixes

    def seen_in(self, world: World) -> World:
        return world._replace(fixes=viewed(self.fixes)) if len(self._held) else world

    def take(
        self, mission: Mission, now: float, track: int, time: float, place: ArrayLike, error: float
    ) -> None:
        tracks = mission.scenario.traffic
        if not (isinstance(track, int | Integral) and 0 <= track < len(tracks)):
            raise InputError(f"there is no track {track!r:.40}: give its index in the traffic")
        if not (
            isinstance(time, float | Real) and isinstance(error, float | Real) and not error < 0
        ):
            raise InputError("a report's time is in seconds, and its error is metres from 0 up")
        if (place := as_numbers(place, "a place")).shape != (3,):
            raise InputError(f"a place is x, y and z, not shape {place.shape}")
        points, stray, speed = tracks[track].points, tracks[track].stray, tracks[track].stray_speed
        time, error, (x, y, z) = float(time), float(error), place.tolist()
        if not (math.isfinite(time + error + x + y + z) and points[0][0] <= time <= points[-1][0]):
            return  # as if it had not come
        if track >= len(self._held):
            self._held = np.concatenate([self._held, no_fixes(track + 1 - len(self._held))])
        is_astray = track in self.astray
        if is_astray and (min(time, now) <= self._held["time"][track] or error >= stray > 0):
            return  # too old or too vague to settle that
        planned, slack = place_on(points, time), _ROUNDING * mission.world.vehicle.turn_radius
        found = time, error, (x, y, z), (x - planned[0], y - planned[1], z - planned[2])
        bounds = float(stray), float(ANY_SPEED if speed is None else speed), slack
        if call(_take, None, self._held, int(track), found, bounds, float(now), is_astray):
            self.astray.discard(track)
        else:
            self.astray.add(track)


@kernel
def _take(
    fixes: Records,
    track: int,
    found: tuple[float, float, Vector, Vector],
    bounds: tuple[float, float, float],
    now: float,
    is_astray: bool,
) -> bool:
    """Returns whether it agrees with the bounds and the fix held. If not, the later is held."""
    fix, (time, error, place, (x, y, z)), (stray, speed, slack) = fixes[track], found, bounds
    seconds, (u, v, w) = time - fix.time, (x - fix.offset[0], y - fix.offset[1], z - fix.offset[2])
    moved = math.sqrt(u * u + v * v + w * w)
    is_inside = math.sqrt(x * x + y * y + z * z) <= stray + error + slack
    agrees = is_inside and moved <= error + fix.error + speed * abs(seconds) + slack
    rate = 1 / seconds if seconds > 0 and fix.error < math.inf else 0.0
    if time > now:  # a bound holds only forwards
        time, error = now, error + speed * (time - now) * agrees
    is_tighter = error <= fix.error + speed * (time - fix.time)
    if is_astray or (is_tighter if agrees else seconds >= 0):
        fix.time, fix.error, fix.is_bound = time, error if is_inside else math.inf, 1
        for axis, value in enumerate((x, y, z)):
            fix.offset[axis], fix.place[axis] = value, place[axis]
        rate = min(rate, speed / (moved + 1e-300))  # noise is no motion
        set_motion(fix, stray, rate * u, rate * v, rate * w)
    return agrees
