"""High-order control barriers, as linear constraints on one follower's control.

The rate of a distance d does not depend on the turn rate. So each barrier is h = d + reach · d',
where d' is that rate in level flight, and its constraint is h' ≥ -decay · h. While h ≥ 0, d can
only approach 0. In wind, both h and its constraint allow for the worst that the bounds admit.
Lengths are in turn radii and times in turn radii / top speed.
"""

import math
from typing import NamedTuple

from magk_env.compiled import Floats, Integers, kernel
from magk_env.geometry.motion import Control, Pose, locate, make_pose, pose_at, read_pose
from magk_env.geometry.nearest import FIRST_KEY, NONE_YET, index_of, nearest_solids
from magk_env.geometry.obstacles import surface
from magk_env.geometry.vehicle import to_control, turn_limit
from magk_env.sim.world import World

_NUDGE = 1e-5  # for derivatives by finite differences


class Barrier(NamedTuple):
    reach: float
    decay: float
    margin: float


@kernel
def write_nearest(world: World, state: Floats, numbers: Integers) -> None:
    """Fill in those of the nearest solids, with -1 once there are no more."""
    me, scale, key = read_pose(state), 1 / world.vehicle.turn_radius, FIRST_KEY
    for first in range(0, len(numbers), len(NONE_YET)):
        ranking = nearest_solids(world.scenery, me, scale, math.inf, key)
        for rank in range(min(len(ranking), len(numbers) - first)):
            numbers[first + rank], key = index_of(ranking[rank]), ranking[rank]


@kernel
def write_constraints(
    world: World,
    step: int,
    follower: int,
    states: Floats,
    actions: Floats,
    to_solids: Barrier,
    to_aircraft: Barrier,
    hazards: Integers,
    rows: Floats,
) -> None:
    """One row (a, b) for each of `hazards`, meaning a · change + b ≥ 0.

    A hazard is a solid's number, or counts on from the solids through the aircraft.
    The change is from the follower's control in `actions`, as (turn / limit, climb, speed / top
    speed). Others are expected to fly their `actions`. The leader takes the follower's own row.
    """
    vehicle, me = world.vehicle, read_pose(states[follower])
    mine = to_control(vehicle, actions[follower])
    for row, index in enumerate(hazards):
        other = index - len(world.scenery.solids)
        them, theirs = me, mine
        if other == follower:
            segment = world.path[locate(world.path, step * world.dt)]
            them = pose_at(world.path, step * world.dt)
            theirs = Control(segment.turn, segment.climb, segment.speed)
        elif other >= 0:
            them, theirs = read_pose(states[other]), to_control(vehicle, actions[other])
        barrier = to_solids if other < 0 else to_aircraft
        value = _barrier(world, index, barrier, me, them)
        blown = 1 + (other >= 0 and other != follower)  # the leader is not
        worst = blown * _worst_wind(world, index, barrier, me, them, value)
        them = _nudged(world, them, theirs)
        rate = _barrier(world, index, barrier, _nudged(world, me, mine), them) - value
        rows[row, 3] = rate / _NUDGE + barrier.decay * value - worst
        for axis in range(3):
            changed = Control(
                mine.turn + 0.01 * (axis == 0) * turn_limit(vehicle),
                mine.climb + 0.01 * (axis == 1),
                mine.speed + 0.01 * (axis == 2) * vehicle.speed_max,
            )
            other_rate = _barrier(world, index, barrier, _nudged(world, me, changed), them) - value
            rows[row, axis] = (other_rate - rate) / _NUDGE / 0.01


@kernel
def _worst_wind(
    world: World, index: int, barrier: Barrier, me: Pose, them: Pose, value: float
) -> float:
    """The most that wind and noise on one aircraft can take from h' + decay · h."""
    bounds, radius, top = world.disturbance, world.vehicle.turn_radius, world.vehicle.speed_max
    if bounds.horizontal + bounds.vertical + bounds.position + bounds.heading == 0:
        return 0.0
    (x, y, z, heading, cos, sin), nudge = me, _NUDGE * radius
    by_x = _barrier(world, index, barrier, Pose(x + nudge, y, z, heading, cos, sin), them) - value
    by_y = _barrier(world, index, barrier, Pose(x, y + nudge, z, heading, cos, sin), them) - value
    by_z = _barrier(world, index, barrier, Pose(x, y, z + nudge, heading, cos, sin), them) - value
    closing = (
        (math.hypot(by_x, by_y) * bounds.horizontal + abs(by_z) * bounds.vertical) / _NUDGE / top
    )
    hidden = bounds.position / radius + barrier.reach * (closing + bounds.heading)
    return closing + barrier.decay * hidden


@kernel
def _nudged(world: World, pose: Pose, control: Control) -> Pose:
    seconds = _NUDGE / turn_limit(world.vehicle)
    forward = control.speed * math.cos(control.climb) * seconds
    return make_pose(
        pose.x + forward * pose.cos,
        pose.y + forward * pose.sin,
        pose.z + control.speed * math.sin(control.climb) * seconds,
        pose.heading + control.turn * seconds,
    )


@kernel
def _barrier(world: World, index: int, barrier: Barrier, me: Pose, them: Pose) -> float:
    if index < len(world.scenery.solids):
        near = surface(world.scenery, world.scenery.solids[index], me)
        gap, opening = near.distance, near.x * me.cos + near.y * me.sin
    else:
        x, y, z = me.x - them.x, me.y - them.y, (me.z - them.z) * world.spacing.stretch
        apart = max(math.sqrt(x * x + y * y + z * z), 1e-9)
        gap = apart - world.spacing.radius
        opening = (x * (me.cos - them.cos) + y * (me.sin - them.sin)) / apart
    return gap / world.vehicle.turn_radius - barrier.margin + barrier.reach * opening
