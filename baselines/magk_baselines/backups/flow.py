"""The backup policy, and its flow: where it takes a follower until the flight ends."""

import math
from typing import NamedTuple

import numpy as np

from magk_env.kernels import (
    Control,
    Floats,
    Pose,
    World,
    aircraft_gap,
    flown,
    inline,
    kernel,
    obstacle_gap,
    pose_at,
    read_pose,
    to_body,
    to_control,
    traffic_gap,
    write_action,
    write_pose,
)

OBSTACLE, TRAFFIC, AIRCRAFT = range(3)  # the columns of a flow's gaps
_LEAD, _LEAD_ASIDE = 0.5, 0.5  # turn radii to the aim, and more for each that the follower is off
_SPEED_GAIN = 3.0  # shares of the leader's speed, for each turn radius ahead


class Backup(NamedTuple):
    """Pure pursuit of the leader's path, `lag` seconds behind the leader.

    Up to the time `until` it keeps to a lane, so many metres `left` of that path and `up`.
    """

    lag: float
    left: float = 0.0
    up: float = 0.0
    until: float = 0.0


class Flow(NamedTuple):
    """A row for each coming step. The first `given` actions are not the backup's."""

    backup: Backup
    given: int
    actions: Floats
    states: Floats  # after each action
    gaps: Floats  # in turn radii beyond the margins, and at most 1


class Start(NamedTuple):
    follower: int
    step: int
    state: Floats


class Surroundings(NamedTuple):
    places: Floats  # (followers + 1, steps + 1, 3) on the flows that are held, the leader last
    margin: float  # m from obstacles
    apart: float  # m beyond the separation of aircraft and traffic
    foresight: int  # steps, beyond which traffic is not looked at


@kernel
def fill(world: World, around: Surroundings, start: Start, flow: Flow, floor: float) -> bool:
    """Whether no gap is below `floor`. At the first that is, it stops."""
    pose, radius = read_pose(start.state), world.vehicle.turn_radius
    for row, action in enumerate(flow.actions):
        step, gaps = start.step + row + 1, flow.gaps[row]
        if row >= flow.given:
            control = _pursuit(world, flow.backup, (step - 1) * world.dt, pose)
            write_action(action, world.vehicle, control)
        pose = flown(pose, to_control(world.vehicle, action), world.dt)
        write_pose(flow.states[row], pose)
        traffic = traffic_gap(world, pose, step * world.dt) if row < around.foresight else np.inf
        aircraft = np.inf
        for other, places in enumerate(around.places):
            if other != start.follower and not math.isnan(places[step, 0]):
                aircraft = min(aircraft, aircraft_gap(world, pose, places[step]))
        gaps[OBSTACLE] = min((obstacle_gap(world, pose) - around.margin) / radius, 1.0)
        gaps[TRAFFIC] = min((traffic - around.apart) / radius, 1.0)
        gaps[AIRCRAFT] = min((aircraft - around.apart) / radius, 1.0)
        if min(gaps[OBSTACLE], gaps[TRAFFIC], gaps[AIRCRAFT]) < floor:
            return False
    return True


@inline
def _pursuit(world: World, backup: Backup, time: float, pose: Pose) -> Control:
    vehicle, cruise = world.vehicle, world.path[0].speed
    mark = pose_at(world.path, time - backup.lag)
    ahead, aside = to_body(mark, pose.x - mark.x, pose.y - mark.y)
    left, up = (backup.left, backup.up) if time < backup.until else (0.0, 0.0)
    lead = _LEAD * vehicle.turn_radius + _LEAD_ASIDE * abs(aside - left)
    lead = max(lead, 3 * world.dt * cruise)
    aim = pose_at(world.path, time - backup.lag + (ahead + lead) / cruise)
    x, y = to_body(pose, aim.x - left * aim.sin - pose.x, aim.y + left * aim.cos - pose.y)
    speed = cruise * (1 - _SPEED_GAIN * ahead / vehicle.turn_radius)
    speed = min(max(speed, vehicle.speed_min), vehicle.speed_max)
    turn = 2 * speed * y / (x * x + y * y) if x > 0 else math.copysign(np.inf, y)
    return Control(turn, math.atan2(aim.z + up - pose.z, math.hypot(x, y)), speed)
