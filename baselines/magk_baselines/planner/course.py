"""Holding a course over the ground through the wind."""

import math

import numpy as np

from magk_env.geometry.motion import Pose, flown, make_pose, read_pose
from magk_env.geometry.track import alone, motion_at
from magk_env.geometry.vehicle import to_control, turn_limit
from magk_env.jit import Floats, Records, inline, kernel
from magk_env.sim.world import World
from magk_safety.core.tracking_law import Vector, between, steer

NOSE, SETTLING = 0.25, 0.3  # in turn radii, and turn radii / top speed


def in_still_air(
    world: World, step: int, states: Floats, actions: Floats, courses: list[Records], steps: int
) -> Floats:
    """The plans, after `actions`, that would hold `courses` with no wind, as gatekeeper assumes."""
    plans = np.full((len(states), steps + 1, 3), np.nan)
    plans[:, 0] = actions
    for state, course, plan in zip(states, courses, plans, strict=True):
        if len(course) and not math.isnan(state[0]):
            _simulate(world, step, state, course, plan)
    return plans[:, 1:]


@kernel
def hold_course(
    world: World, step: int, pose: Pose, course: Records, wind: Vector, action: Floats
) -> None:
    """Write the action that keeps to a course over the ground, headed into the wind."""
    dt, unit = world.dt, 1 / turn_limit(world.vehicle)
    nose, share = max(NOSE * unit, dt) * world.vehicle.speed_max, min(dt / SETTLING / unit, 1.0)
    now, goal = _crabbed(course, step * dt, wind), _crabbed(course, (step + 1) * dt, wind)
    (x, y, z), (off_x, off_y, off_z) = between(now, goal, nose), between(now, pose, nose)
    x, y, z = x - wind[0] * dt, y - wind[1] * dt, z - wind[2] * dt
    steer(world, nose, pose, (x - share * off_x, y - share * off_y, z - share * off_z), action)


@inline
def _crabbed(course: Records, time: float, wind: Vector) -> Pose:
    motion = motion_at(alone(course), time)
    heading = math.atan2(motion.velocity[1] - wind[1], motion.velocity[0] - wind[0])
    return make_pose(motion.pose.x, motion.pose.y, motion.pose.z, heading)


@kernel
def _simulate(world: World, step: int, state: Floats, course: Records, plan: Floats) -> None:
    pose = read_pose(state)
    for ahead in range(1, min(len(plan), round(course[-1].end / world.dt) - step)):
        pose = flown(pose, to_control(world.vehicle, plan[ahead - 1]), world.dt)
        hold_course(world, step + ahead, pose, course, (0.0, 0.0, 0.0), plan[ahead])
