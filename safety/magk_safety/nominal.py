"""Propagate Nominal: from planned actions to segments that a follower could hold."""

import math

from magk_env.compiled import Floats, Records, inline, kernel
from magk_env.geometry.motion import Control, Pose, lay
from magk_env.geometry.vehicle import climb_for, is_finite, to_control, turn_limit
from magk_safety.validation import Airspace


@inline
def propagate_nominal(
    airspace: Airspace, step: int, pose: Pose, plan: Floats, segments: Records
) -> int:
    """Lay a segment a step, up to the first action that is not finite. Returns their number.

    In wind, only an action that is flown now from the measured state needs no correcting.
    """
    world = airspace.world
    exact = int(airspace.since > -math.inf) if airspace.backup.tube.nose else len(plan)
    for count in range(exact):
        if not is_finite(plan[count]):
            return count
        control = to_control(world.vehicle, plan[count])
        pose = lay(segments[count], (step + count) * world.dt, world.dt, pose, control)
    if exact == len(plan):
        return exact
    return exact + _retrace(airspace, step + exact, pose, plan[exact:], segments[exact:])


@kernel
def _retrace(airspace: Airspace, step: int, pose: Pose, plan: Floats, segments: Records) -> int:
    """Fly the plan's curve at the leader's speed, as closely as the reserved limits allow."""
    world, limits, dt = airspace.world, airspace.backup.limits, airspace.world.dt
    stride, sharpest = limits.speed_max * dt, turn_limit(limits)
    # The heading and height that the plan has after `read` actions, `ahead` metres further on.
    heading, height, ahead, read = pose.heading, pose.z, 0.0, 0
    bend = slope = 0.0
    for count in range(len(plan)):
        while ahead < stride and read < len(plan):
            if not is_finite(plan[read]):
                return count
            turn, climb, speed = to_control(world.vehicle, plan[read])
            bend, slope, read = turn / speed, math.sin(climb), read + 1
            heading, height, ahead = (
                heading + turn * dt,
                height + slope * speed * dt,
                ahead + speed * dt,
            )
        ahead -= stride
        turn = min(max((heading - bend * ahead - pose.heading) / dt, -sharpest), sharpest)
        climb = climb_for(height - slope * ahead - pose.z, stride)
        climb = min(max(climb, limits.climb_min), limits.climb_max)
        control = Control(turn, climb, limits.speed_max)
        pose = lay(segments[count], (step + count) * dt, dt, pose, control)
    return len(plan)
