"""A mission as arrays, and one exact step of the team in it."""

import math
from typing import Any, NamedTuple

import numpy as np

from magk_env.geometry.contact import CONSTANT, NEVER, meets_solid
from magk_env.geometry.fixes import NO_FIXES
from magk_env.geometry.motion import Pose, distance, lay, pose_at, read_pose, write_pose
from magk_env.geometry.obstacles import Scenery
from magk_env.geometry.spacing import Spacing, aircraft_contact
from magk_env.geometry.track import alone, on_path
from magk_env.geometry.traffic import BARE, traffic_contact
from magk_env.geometry.vehicle import Vehicle, over_ground, to_control
from magk_env.jit import Floats, Records, inline, kernel
from magk_env.jit.readonly import stays_readonly
from magk_env.tracking.tube import Disturbance

OUTCOME = np.dtype([("reward", float), ("cost", float), ("error", float)])


@stays_readonly
class World(NamedTuple):
    """A mission as arrays and numbers.

    It has `dt`, `steps`, the `vehicle`'s limits, the bounds of its `disturbance`, and the leader's
    `path` as segments.
    """

    vehicle: Vehicle
    spacing: Spacing
    disturbance: Disturbance
    dt: float
    steps: int
    offsets: Floats  # (followers, 3): forward, left, up
    scenery: Scenery  # the obstacles in the scenario's order, then the walls
    path: Records  # the leader's segments; the last one never ends
    traffic: Records  # the legs of its tracks, in their tree
    fixes: Records = NO_FIXES  # of those that stray; a mission's own world has none

    @property
    def solids(self) -> Records:
        return self.scenery.solids


@inline
def is_flying(state: Floats) -> bool:
    """A follower that is not in the air has NaN for its state."""
    return not math.isnan(state[0])


@inline
def leader_speed(world: World) -> float:
    return float(world.path[0]["speed"])


@inline
def slot_of(leader: Pose, offset: Floats) -> Pose:
    """The leader's pose, moved by an offset in its own frame."""
    x = leader.x + offset[0] * leader.cos - offset[1] * leader.sin
    y = leader.y + offset[0] * leader.sin + offset[1] * leader.cos
    return Pose(x, y, leader.z + offset[2], leader.heading, leader.cos, leader.sin)


@inline
def reward_for(vehicle: Vehicle, error: Any) -> Any:
    """The usual reward at so many metres from the slot. From Python, that may be an array."""
    return 1 / (1 + error / vehicle.turn_radius)


@kernel
def write_slots(world: World, step: int, states: Floats) -> None:
    leader = pose_at(world.path, step * world.dt)
    for follower in range(len(states)):
        write_pose(states[follower], slot_of(leader, world.offsets[follower]))


@kernel
def move_team(world: World, step: int, states: Floats, actions: Floats, flown: Records) -> None:
    """Advance `states` in place by one step, and leave each follower's segment in `flown`."""
    for follower in range(len(states)):
        control = to_control(world.vehicle, actions[follower])
        pose = lay(flown[follower], step * world.dt, world.dt, read_pose(states[follower]), control)
        write_pose(states[follower], pose)


@kernel
def judge_step(
    world: World, step: int, states: Floats, flown: Records, outcomes: Records, wind: float
) -> bool:
    """Score the step just flown, in at most `wind` m/s. Returns whether it had a violation."""
    vehicle, spacing = over_ground(world.vehicle, wind), world.spacing
    start, end = step * world.dt, (step + 1) * world.dt
    leader, leading = pose_at(world.path, end), on_path(world.path, 0.0)
    reach = spacing.radius + 2 * vehicle.speed_max * world.dt
    violated = False
    for follower in range(len(states)):
        outcome, own = outcomes[follower], flown[follower : follower + 1]
        if not is_flying(states[follower]):
            continue
        slot = slot_of(leader, world.offsets[follower])
        outcome.error = distance(read_pose(states[follower]), slot)
        outcome.reward = reward_for(vehicle, outcome.error)
        x, y = states[follower, 0], states[follower, 1]
        outcome.cost = meets_solid(vehicle, world.scenery, own, start, end, 0.0) or (
            _within(x - leader.x, y - leader.y, reach)
            and aircraft_contact(vehicle, spacing, alone(own), leading, start, end) < NEVER
        )
        if len(world.traffic) and not outcome.cost:
            traffic, fixes, track = world.traffic, world.fixes, alone(own)
            met = traffic_contact(vehicle, traffic, BARE, track, start, end, CONSTANT, fixes)[0]
            outcome.cost = met < NEVER
        for other in range(follower):
            theirs = alone(flown[other : other + 1])
            if (
                _within(x - states[other, 0], y - states[other, 1], reach)
                and aircraft_contact(vehicle, spacing, alone(own), theirs, start, end) < NEVER
            ):
                outcome.cost = outcomes[other].cost = 1.0
        violated |= outcome.cost > 0
    return violated


@inline
def _within(x: float, y: float, reach: float) -> bool:
    """False for one that is not flying."""
    return x * x + y * y <= reach * reach
