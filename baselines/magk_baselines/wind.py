"""What the baselines share to fly in wind: an estimate of it, and holding a course through it."""

import math
from typing import TypeVar

import numpy as np

from magk_env.compiled import Floats, Records, inline, kernel
from magk_env.geometry.motion import Pose, flown, make_pose, read_pose
from magk_env.geometry.track import alone, motion_at
from magk_env.geometry.vehicle import to_control, turn_limit
from magk_env.mission import Mission, Snapshot
from magk_env.sim.world import World
from magk_safety.following import Vector, between, steer

Time = TypeVar("Time", float, Floats)

# Lengths are in turn radii, and times in turn radii / top speed.
MEMORY = 0.15  # of the estimate
NOSE, SETTLING = 0.25, 0.3  # of holding a course


class WindEstimate:
    """`winds` are each follower's recent drift, smoothed, in m/s."""

    def __init__(self, mission: Mission) -> None:
        self.winds = np.zeros((mission.followers, 3))
        self._share = min(mission.dt * turn_limit(mission.world.vehicle) / MEMORY, 1.0)
        self._windy = mission.scenario.wind is not None

    def update(self, team: Snapshot) -> Floats:
        if self._windy:
            self.winds += self._share * (np.nan_to_num(team.drift) - self.winds)
        return self.winds


def gust_room(world: World, time: Time) -> Time:
    """Metres that the noise hides, and that the wind can add in `time` if nothing is done."""
    bounds = world.disturbance
    wind = math.hypot(bounds.horizontal, bounds.vertical)
    return bounds.position + wind * time / turn_limit(world.vehicle)


def in_still_air(
    world: World, step: int, states: Floats, actions: Floats, courses: list[Records], steps: int
) -> Floats:
    """The plans, after `actions`, that would hold `courses` with no wind, as gatekeeper assumes."""
    plans = np.full((len(states), steps + 1, 3), np.nan)
    plans[:, 0] = actions
    for state, course, plan in zip(states, courses, plans, strict=True):
        if len(course) and not math.isnan(state[0]):
            _rehearse(world, step, state, course, plan)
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
def _rehearse(world: World, step: int, state: Floats, course: Records, plan: Floats) -> None:
    pose = read_pose(state)
    for ahead in range(1, min(len(plan), round(course[-1].end / world.dt) - step)):
        pose = flown(pose, to_control(world.vehicle, plan[ahead - 1]), world.dt)
        hold_course(world, step + ahead, pose, course, (0.0, 0.0, 0.0), plan[ahead])
