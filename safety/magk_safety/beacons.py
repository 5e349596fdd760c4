"""A quick test that spares a large team most of its pairwise checks.

A trajectory's beacons are its places, seen from above, at whole multiples (ticks) of turn radius /
top speed. It is never more than half a turn radius from the beacon nearest in time, so two
trajectories whose beacons are far apart at every tick cannot meet.
"""

import math

import numpy as np

from magk_env.geometry.track import Track, motion_at
from magk_env.geometry.vehicle import turn_limit
from magk_env.jit import Record, inline, kernel
from magk_env.sim.world import World

TICKS = 24
SMALL_TEAM = 5  # aircraft, the leader included; up to this many, beacons cost more than they save

# The places at `known` ticks from the tick `first`.
BEACONS = np.dtype([("first", int), ("known", int), ("places", float, (TICKS, 2))])


@inline
def _tick(world: World, time: float) -> int:
    return math.floor(time * turn_limit(world.vehicle) + 0.5)


@kernel
def mark(beacons: Record, world: World, track: Track, start: float, end: float) -> None:
    """Cover as much of the time from `start` to `end` as there is room for."""
    beacons.first = _tick(world, start)
    end = min(end, start + TICKS / turn_limit(world.vehicle))
    beacons.known = min(_tick(world, end) - beacons.first + 1, TICKS)
    for index in range(beacons.known):
        pose = motion_at(track, (beacons.first + index) / turn_limit(world.vehicle)).pose
        beacons.places[index, 0], beacons.places[index, 1] = pose.x, pose.y


@inline
def in_doubt(
    world: World, one: Record, other: Record, distance: float, start: float, end: float
) -> tuple[float, float]:
    """Narrow `start` to `end` to the time outside which the two certainly keep `distance`."""
    if one.known == 0 or other.known == 0:
        return start, end
    radius, unit = world.vehicle.turn_radius, 1 / turn_limit(world.vehicle)
    first, last = _tick(world, start), _tick(world, end)
    while first <= last and _far_apart(one, other, first, radius + distance):
        first += 1
    while first <= last and _far_apart(one, other, last, radius + distance):
        last -= 1
    return max(start, (first - 0.5) * unit), min(end, (last + 0.5) * unit)


@inline
def _far_apart(one: Record, other: Record, tick: int, distance: float) -> bool:
    mine, theirs = tick - one.first, tick - other.first
    if not (0 <= mine < one.known and 0 <= theirs < other.known):
        return False
    x = one.places[mine, 0] - other.places[theirs, 0]
    y = one.places[mine, 1] - other.places[theirs, 1]
    return bool(x * x + y * y > distance * distance)
