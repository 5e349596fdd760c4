"""Propagate Nominal: from planned actions to segments that a follower could hold."""

import math

from magk_env.geometry.motion import Control, Pose, lay
from magk_env.geometry.vehicle import climb_for, is_finite, to_control, turn_limit
from magk_env.jit import Floats, Records, inline, kernel
from magk_env.sim.world import World
from magk_safety.core.holding import keeps_reserve
from magk_safety.core.validation import Airspace

SWITCH_GRID = 0.3  # turn radii / top speed between the switch times that are tried


@inline
def switch_grid(world: World) -> int:
    """In steps."""
    return max(round(SWITCH_GRID / turn_limit(world.vehicle) / world.dt), 1)


@inline
def planned_steps(plan: Floats) -> int:
    """Up to the first action that is not finite."""
    for steps, action in enumerate(plan):
        if not is_finite(action):
            return steps
    return len(plan)


@inline
def propagate_nominal(
    airspace: Airspace, step: int, pose: Pose, plan: Floats, segments: Records
) -> tuple[int, Records]:
    """The number of actions up to the first that is not finite, and the segments that fly them.

    In wind, only an action that is flown now from the measured state needs no correcting.
    """
    world, count, used = airspace.world, 0, 0
    exact = int(airspace.since > -math.inf) if keeps_reserve(airspace.backup.holding) else len(plan)
    while count < exact and is_finite(plan[count]):
        steps, control = _held(plan[count:exact]), to_control(world.vehicle, plan[count])
        pose = lay(segments[used], (step + count) * world.dt, steps * world.dt, pose, control)
        count, used = count + steps, used + 1
    if count == exact < len(plan):
        steps, laid = _retrace(airspace, step + count, pose, plan[count:], segments[used:])
        count, used = count + steps, used + laid
    return count, segments[:used]


@inline
def _held(plan: Floats) -> int:
    """The steps for which a plan holds its first action."""
    for steps in range(1, len(plan)):
        for axis in range(3):
            if plan[steps, axis] != plan[0, axis]:
                return steps
    return len(plan)


@kernel
def _retrace(
    airspace: Airspace, step: int, pose: Pose, plan: Floats, segments: Records
) -> tuple[int, int]:
    """Fly the plan's curve at the leader's speed, as closely as the reserved limits allow.

    Returns the numbers of steps and of segments.
    """
    world, limits, dt = airspace.world, airspace.backup.holding.limits, airspace.world.dt
    sharpest, grid = turn_limit(limits), switch_grid(world)
    # The heading and height that the plan has after `read` actions, `ahead` metres further on.
    heading, height, ahead, read = pose.heading, pose.z, 0.0, 0
    bend, slope, count, used = 0.0, 0.0, 0, 0
    while count < len(plan):
        steps = _held(plan[count : count + grid])
        stride = limits.speed_max * steps * dt
        while ahead < stride and read < len(plan):
            if not is_finite(plan[read]):
                return count, used
            turn, climb, speed = to_control(world.vehicle, plan[read])
            held = _held(plan[read : read + grid])
            bend, slope, read, seconds = turn / speed, math.sin(climb), read + held, held * dt
            heading, height = heading + turn * seconds, height + slope * speed * seconds
            ahead += speed * seconds
        ahead -= stride
        turn = min(max((heading - bend * ahead - pose.heading) / steps / dt, -sharpest), sharpest)
        climb = climb_for(height - slope * ahead - pose.z, stride)
        climb = min(max(climb, limits.climb_min), limits.climb_max)
        control = Control(turn, climb, limits.speed_max)
        pose = lay(segments[used], (step + count) * dt, steps * dt, pose, control)
        count, used = count + steps, used + 1
    return count, used
