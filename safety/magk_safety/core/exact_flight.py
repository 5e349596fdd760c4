"""Holding a commitment with an exact model, which needs no feedback."""

from magk_env.geometry.motion import Control, Pose, to_body, wrap
from magk_env.geometry.track import Track, motion_at
from magk_env.geometry.vehicle import climb_for, write_action
from magk_env.jit import Floats, inline
from magk_env.sim.world import World, leader_speed
from magk_env.tracking.tube import ROUNDING

_TRIM = ROUNDING / 10  # of top speed


@inline
def follow_exactly(world: World, track: Track, step: int, pose: Pose, action: Floats) -> None:
    """Write the action that reaches the track's heading and height at the step's end.

    That is the time average of the track's controls, in which rounding errors do not add up.
    """
    dt, top = world.dt, world.vehicle.speed_max
    goal = motion_at(track, (step + 1) * dt).pose
    speed = motion_at(track, (step + 0.5) * dt).speed  # it changes only between steps
    if leader_speed(world) < top:  # its speed is no float32 action, so that error would add up
        now = motion_at(track, step * dt).pose
        behind = to_body(pose, now.x - pose.x, now.y - pose.y)[0]
        speed += min(max(behind / dt, -_TRIM * top), _TRIM * top)
    turn, climb = wrap(goal.heading - pose.heading) / dt, climb_for(goal.z - pose.z, speed * dt)
    write_action(action, world.vehicle, Control(turn, climb, speed))
