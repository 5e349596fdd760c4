"""The broad phase of collision checking, which spares a large team most of its pairwise checks.

A trajectory's samples are its places, seen from above, at whole multiples (ticks) of turn radius /
top speed. It is never more than half a turn radius from the sample nearest in time, so two
trajectories whose samples are far apart at every tick cannot meet.
"""

import math

import numpy as np

from magk_env.geometry.track import Track, motion_at
from magk_env.geometry.vehicle import turn_limit
from magk_env.jit import Record, inline, kernel
from magk_env.sim.world import World

TICKS = 24
SMALL_TEAM = 5  # aircraft, the leader included; up to this many, samples cost more than they save

# The places at `known` ticks from the tick `first`.
SAMPLES = np.dtype([("first", int), ("known", int), ("places", float, (TICKS, 2))])


@inline
def _tick(world: World, time: float) -> int:
    return math.floor(time * turn_limit(world.vehicle) + 0.5)


@kernel
def take_samples(samples: Record, world: World, track: Track, start: float, end: float) -> None:
    """Cover as much of the time from `start` to `end` as there is room for."""
    samples.first = _tick(world, start)
    end = min(end, start + TICKS / turn_limit(world.vehicle))
    samples.known = min(_tick(world, end) - samples.first + 1, TICKS)
    for index in range(samples.known):
        pose = motion_at(track, (samples.first + index) / turn_limit(world.vehicle)).pose
        samples.places[index, 0], samples.places[index, 1] = pose.x, pose.y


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
