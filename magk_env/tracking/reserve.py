"""The lesser vehicle for which paths are planned, so that the rest can hold them in wind."""

import math
from functools import lru_cache
from typing import NamedTuple

from magk_env.geometry.vehicle import Vehicle
from magk_env.tracking.tube import Disturbance, correction_for, demand

# More gives a narrower tube and wider turns. With this, they widen by a quarter in a 10% wind.
_TURN_RESERVE = 4.5
_CLIMB_SHARES = 40


class Manoeuvres(NamedTuple):
    """The most that a given path turns in rad/s, descends and climbs."""

    turn: float = 0.0
    climb_min: float = 0.0
    climb_max: float = 0.0


@lru_cache(maxsize=256)
def reserved(
    vehicle: Vehicle, bounds: Disturbance, dt: float, speed: float | None, path: Manoeuvres
) -> Vehicle | None:
    """Limits that cover `path` and have a tube, with the steepest climbs that do; or None.

    With no `speed` given it is the most that leaves a reserve, to three digits.
    """
    full_turn = vehicle.speed_max / vehicle.turn_radius
    push = correction_for(vehicle, bounds)[1] / vehicle.speed_max + full_turn * dt / 4
    turn = max(full_turn / (1 + _TURN_RESERVE * push), path.turn)

    def limits(speed: float, share: float) -> Vehicle:
        down, up = (
            math.asin(max(share * math.sin(abs(limit)) - bounds.vertical / speed, 0.0))
            for limit in (vehicle.climb_min, vehicle.climb_max)
        )
        return Vehicle(
            speed / turn, min(-down, path.climb_min), max(up, path.climb_max), speed, speed
        )

    for share in (each / _CLIMB_SHARES for each in range(_CLIMB_SHARES, -1, -1)):
        plan = limits(speed or vehicle.speed_max, share)
        needs = demand(vehicle, bounds, dt, plan)
        while speed is None and needs and 0 < needs.fastest - vehicle.speed_max < plan.speed_max:
            plan = limits(floored(plan.speed_max - (needs.fastest - vehicle.speed_max)), share)
            needs = demand(vehicle, bounds, dt, plan)
        if needs and needs.fits(vehicle):
            return plan
    return None


def shortfall(
    vehicle: Vehicle, bounds: Disturbance, dt: float, speed: float | None, path: Manoeuvres
) -> str:
    """Why there is no reserve, with changes that were tried and leave one."""
    if speed is not None and (other := reserved(vehicle, bounds, dt, None, path)):
        return (
            f"a leader's speed of {speed:g} m/s leaves no reserve for this wind and noise at steps "
            f"of {dt:g} s; {other.speed_max:g} m/s does"
        )
    if any(path) and (other := reserved(vehicle, bounds, dt, None, Manoeuvres())):
        return (
            "the leader's segments leave no reserve for this wind and noise: keep within "
            f"{floored(other.speed_max / other.turn_radius):g} rad/s and climbs of "
            f"{floored(other.climb_min):g} to {floored(other.climb_max):g} rad at "
            f"{other.speed_max:g} m/s, or give only a goal"
        )
    cures = []
    if held := _wind_held(vehicle, bounds, dt):
        cures.append(f"it can hold {held.horizontal:g} and {held.vertical:g} m/s")
    if wider := _speeds_needed(vehicle, bounds, dt):
        cures.append(f"this needs speeds from {wider.speed_min:g} to {wider.speed_max:g} m/s")
    return (
        f"at {vehicle.speed_min:g} to {vehicle.speed_max:g} m/s and steps of {dt:g} s, the vehicle "
        f"cannot hold a wind of {bounds.horizontal:g} m/s across and {bounds.vertical:g} m/s up or "
        f"down{', with this noise' * bool(bounds.position or bounds.heading)}: "
        + (", and ".join(cures) or "no lighter wind or wider range of speeds alone would do")
    )


def floored(value: float) -> float:
    """Towards zero, to three digits."""
    unit = 10.0 ** (math.floor(math.log10(abs(value))) - 2) if value else 1.0
    return float(f"{math.trunc(value / unit) * unit:.3g}")


def _wind_held(vehicle: Vehicle, bounds: Disturbance, dt: float) -> Disturbance | None:
    """The most wind that leaves a reserve: in the same proportions, or else a level one."""
    for vertical in (bounds.vertical, 0.0):
        held, low, high = None, 0.0, min(vehicle.speed_max / (bounds.horizontal or 1e-300), 1.0)
        for _ in range(10):
            share = (low + high) / 2
            tried = bounds._replace(
                horizontal=floored(share * bounds.horizontal), vertical=floored(share * vertical)
            )
            if reserved(vehicle, tried, dt, None, Manoeuvres()):
                held, low = tried, share
            else:
                high = share
        if held:
            return held
    return None


def _speeds_needed(vehicle: Vehicle, bounds: Disturbance, dt: float) -> Vehicle | None:
    """A vehicle that leaves a reserve by flying slower or, failing that, faster too."""
    for fastest in (vehicle.speed_max, *(floored(vehicle.speed_max * 1.5**n) for n in range(1, 7))):
        slowest = vehicle.speed_min
        while slowest > 0.1 * vehicle.speed_min:
            tried = vehicle._replace(speed_min=slowest, speed_max=fastest)
            if reserved(tried, bounds, dt, None, Manoeuvres()):
                return tried
            slowest = floored(0.95 * slowest)
    return None
