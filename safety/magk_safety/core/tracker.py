"""The built-in nominal controller: pursuit of the slot, blind to obstacles and aircraft."""

import math

from magk_env.geometry.motion import Control, Pose, distance, flown, pose_at, read_pose, to_body
from magk_env.geometry.vehicle import climb_for, is_finite, to_control, turn_limit, write_action
from magk_env.jit import Floats, inline, kernel
from magk_env.sim.world import World, leader_speed, slot_of
from magk_safety.core.tracking_law import Vector

# Fitted for the least unfiltered error on training worlds, then rounded. All are dimensionless.
LEAD, LEAD_BEHIND, LEAD_ASIDE = 0.9, 0.9, 0.7
TURN_GAIN, SPEED_GAIN, SPEED_BIAS = 2.7, 0.9, 0.05
STILL = 0.0, 0.0, 0.0


@inline
def pursue(world: World, follower: int, time: float, pose: Pose, wind: Vector = STILL) -> Control:
    """Aim at where the slot will be, less what the wind adds on the way.

    The further off, the later that place, which cuts corners.
    """
    vehicle, offset = world.vehicle, world.offsets[follower]
    radius, speed = vehicle.turn_radius, leader_speed(world)
    slot = slot_of(pose_at(world.path, time), offset)
    behind, aside = to_body(slot, slot.x - pose.x, slot.y - pose.y)
    lead = LEAD * radius + LEAD_BEHIND * max(behind, 0.0) + LEAD_ASIDE * abs(aside)
    lead = max(lead, 2 * world.dt * speed)
    # Until the goal, a holding circle beyond it is no reason to turn.
    beyond = (
        max(lead - (world.path[-1].start - time) * speed, 0.0)
        if time < world.path[-1].start
        else 0.0
    )
    aim = slot_of(pose_at(world.path, time + (lead - beyond) / speed), offset)
    x, y, seconds = aim.x + beyond * aim.cos, aim.y + beyond * aim.sin, lead / speed
    aim = Pose(
        x - seconds * wind[0], y - seconds * wind[1], aim.z - seconds * wind[2], 0.0, 1.0, 0.0
    )
    bias = max(SPEED_BIAS - (1 - speed / vehicle.speed_max), 0.0)  # lost ground is hard to win back
    forward, left = to_body(pose, aim.x - pose.x, aim.y - pose.y)
    return Control(
        min(TURN_GAIN * turn_limit(vehicle), 1 / world.dt) * math.atan2(left, forward),
        climb_for(aim.z - pose.z, lead),
        speed * (1 + bias + SPEED_GAIN * (distance(pose, aim) - lead) / radius),
    )


@kernel
def track(world: World, step: int, states: Floats, plans: Floats, given: int, hold: int) -> None:
    """Complete `plans` (followers, steps, 3) with the tracker, after `given` actions.

    It decides anew at each step that is a multiple of `hold`.
    """
    for follower, plan in enumerate(plans):
        track_one(world, follower, step, read_pose(states[follower]), plan, given, hold)


@kernel
def track_one(
    world: World, follower: int, step: int, pose: Pose, plan: Floats, given: int, hold: int
) -> None:
    ahead = 0
    while ahead < len(plan):
        action, steps = plan[ahead], 1
        if ahead >= given:
            control = pursue(world, follower, (step + ahead) * world.dt, pose)
            write_action(action, world.vehicle, control)
            steps = hold - (step + ahead) % hold
            for later in plan[ahead + 1 : ahead + steps]:
                later[0], later[1], later[2] = action[0], action[1], action[2]
        elif not is_finite(action):
            break
        pose = flown(pose, to_control(world.vehicle, action), steps * world.dt)
        ahead += steps


@kernel
def track_in_wind(world: World, step: int, states: Floats, winds: Floats, plans: Floats) -> None:
    """Fill in the first action of each plan, given the wind that it expects."""
    for follower, wind in enumerate(winds):
        pose, expected = read_pose(states[follower]), (wind[0], wind[1], wind[2])
        control = pursue(world, follower, step * world.dt, pose, expected)
        write_action(plans[follower, 0], world.vehicle, control)
