"""Holding a commitment by feedback, in wind. docs/proofs/margins.md proves its tube."""

import math

from magk_env.geometry.motion import Control, Pose, to_body
from magk_env.geometry.track import Track, motion_at
from magk_env.geometry.vehicle import write_action
from magk_env.jit import Floats, inline
from magk_env.sim.world import World
from magk_env.tracking.tube import TrackingLaw

Vector = tuple[float, float, float]

# Shares of top speed with which a follower that has left its tube makes for it again.
_RECOVERY, _RECOVERY_UP = 0.4, 0.2


@inline
def follow_with_feedback(
    world: World, law: TrackingLaw, track: Track, step: int, pose: Pose, held: bool, action: Floats
) -> None:
    """Write the action that flies the track's next step, less an error as far as it may.

    Unless the follower is `held` within its tube, it may correct by more than is proven to fit.
    """
    dt, top = world.dt, world.vehicle.speed_max
    now, goal = motion_at(track, step * dt).pose, motion_at(track, (step + 1) * dt).pose
    (x, y, z), (off_x, off_y, off_z) = between(now, goal, law.nose), between(now, pose, law.nose)
    most, lift = law.correction * dt, law.lift * dt
    if not held:
        most, lift = max(most, _RECOVERY * top * dt), max(lift, _RECOVERY_UP * top * dt)
    share = most / max(math.sqrt(off_x**2 + off_y**2), most)
    move = x - share * off_x, y - share * off_y, z - min(max(off_z, -lift), lift)
    steer(world, law.nose, pose, move, action)


@inline
def steer(world: World, nose: float, pose: Pose, move: Vector, action: Floats) -> None:
    """Write the one action that moves the point `nose` metres ahead by `move`, in still air."""
    vehicle, dt = world.vehicle, world.dt
    forward, left = to_body(pose, move[0], move[1])
    half = math.atan2(left, 2 * nose + forward)
    chord = forward * math.cos(half) + left * math.sin(half)
    level = max(chord * (half / math.sin(half) if half else 1.0), vehicle.speed_min * dt)
    speed = math.sqrt(level**2 + move[2] ** 2) / dt
    write_action(action, vehicle, Control(2 * half / dt, math.atan2(move[2], level), speed))


@inline
def between(one: Pose, other: Pose, nose: float) -> Vector:
    """From the point `nose` metres ahead of `one` to that of `other`."""
    return (
        other.x - one.x + nose * (other.cos - one.cos),
        other.y - one.y + nose * (other.sin - one.sin),
        other.z - one.z,
    )
