"""Flying a commitment, and watching whether the bounds on wind and noise still hold."""

import math

from magk_env.compiled import Floats, Record, Records, inline, kernel
from magk_env.geometry.motion import Control, Pose, make_pose, read_pose, to_body, wrap
from magk_env.geometry.track import Track, motion_at
from magk_env.geometry.tube import ROUNDING, Tube
from magk_env.geometry.vehicle import climb_for, to_control, write_action
from magk_env.sim.world import World, is_flying, leader_speed
from magk_safety.commitments import BLIND, HELD, LAPSED, Board, committed

Vector = tuple[float, float, float]

# Shares of top speed with which a follower that has left its tube makes for it again.
_RECOVERY, _RECOVERY_UP = 0.4, 0.2
_TRIM = ROUNDING / 10


@inline
def fly_commitment(
    world: World, tube: Tube, board: Board, follower: int, step: int, state: Floats, action: Floats
) -> None:
    """Write the action that keeps a follower, measured at `state`, in its commitment's tube."""
    terms = board.terms[follower]
    heading = terms.heading if tube.nose else state[3]
    pose = make_pose(state[0], state[1], state[2], heading)
    track = committed(world, board, follower)
    follow(world, tube, track, step, pose, terms.standing == HELD, action)


@kernel
def follow(
    world: World, tube: Tube, track: Track, step: int, pose: Pose, held: bool, action: Floats
) -> None:
    """Write the action that flies the track's next step, less an error as far as it may.

    With an exact model there is none, and it reaches the track's heading and height: the time
    average of the track's controls, in which rounding errors do not add up.
    """
    dt, top = world.dt, world.vehicle.speed_max
    goal = motion_at(track, (step + 1) * dt).pose
    if not tube.nose:
        speed = motion_at(track, (step + 0.5) * dt).speed  # it changes only between steps
        if leader_speed(world) < top:  # its speed is no float32 action, so that error would add up
            x, y, _ = between(pose, motion_at(track, step * dt).pose, 0.0)
            speed += min(max(to_body(pose, x, y)[0] / dt, -_TRIM * top), _TRIM * top)
        turn, climb = wrap(goal.heading - pose.heading) / dt, climb_for(goal.z - pose.z, speed * dt)
        write_action(action, world.vehicle, Control(turn, climb, speed))
        return
    now = motion_at(track, step * dt).pose
    (x, y, z), (off_x, off_y, off_z) = between(now, goal, tube.nose), between(now, pose, tube.nose)
    most, lift = tube.correction * dt, tube.lift * dt
    if not held:
        most, lift = max(most, _RECOVERY * top * dt), max(lift, _RECOVERY_UP * top * dt)
    share = most / max(math.sqrt(off_x**2 + off_y**2), most)
    move = x - share * off_x, y - share * off_y, z - min(max(off_z, -lift), lift)
    steer(world, tube.nose, pose, move, action)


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


@inline
def reckon(world: World, terms: Record, action: Floats) -> None:
    """Turn the heading that is steered by as the action will, so that no new noise enters it."""
    terms.heading = wrap(terms.heading + to_control(world.vehicle, action).turn * world.dt)


@kernel
def take_in(
    world: World,
    tube: Tube,
    board: Board,
    step: int,
    measured: Floats,
    expected: Floats,
    verdicts: Records,
) -> int:
    """Replace the `expected` states with those measured, and note whose guarantee has lapsed.

    It lapses on a state that wind and noise within their bounds cannot explain. It holds again
    once the follower is surely inside its tube, or commits from a measured state.

    Returns a follower that is measured but not in the air, having changed nothing; or else -1.
    """
    noise = world.disturbance.position
    for follower in range(len(measured)):
        if is_flying(measured[follower]) and not is_flying(expected[follower]):
            return follower
    for follower, verdict in enumerate(verdicts):
        terms, state, seen = board.terms[follower], expected[follower], measured[follower]
        verdict.lapsed = is_flying(state)
        if not verdict.lapsed:
            continue
        if not abs(seen[0]) + abs(seen[1]) + abs(seen[2]) + abs(seen[3]) < 1e10:
            terms.standing = BLIND
            continue
        planned = motion_at(committed(world, board, follower), step * world.dt).pose
        pose = make_pose(seen[0], seen[1], seen[2], terms.heading)
        broken = terms.standing != BLIND and not _explained(world, tube, state, seen, terms.heading)
        broken |= terms.standing == HELD and not _inside(tube, planned, pose, noise)
        if broken or terms.standing != HELD:
            terms.heading, age = seen[3], step * world.dt - terms.since
            aligned = abs(wrap(seen[3] - planned.heading)) <= tube.crab * -math.expm1(
                -tube.rate * age
            )
            back = aligned and _inside(tube, planned, read_pose(seen), -noise)
            terms.standing = HELD if back else LAPSED
        verdict.lapsed = broken or terms.standing != HELD
        for axis in range(4):
            state[axis] = seen[axis]
    return -1


@inline
def _explained(world: World, tube: Tube, expected: Floats, seen: Floats, heading: float) -> bool:
    """Whether the bounds allow for one step's surprise, and for the heading since it was taken."""
    bounds, dt = world.disturbance, world.dt
    noise = 2 * bounds.position + ROUNDING * world.vehicle.speed_max * dt
    x, y, z = seen[0] - expected[0], seen[1] - expected[1], seen[2] - expected[2]
    return bool(
        math.sqrt(x * x + y * y) <= tube.drift * dt + noise
        and abs(z) <= tube.lift * dt + noise
        and abs(wrap(seen[3] - heading)) <= 2 * (bounds.heading + ROUNDING)
    )


@inline
def _inside(tube: Tube, planned: Pose, pose: Pose, slack: float) -> bool:
    x, y, z = between(planned, pose, tube.nose)
    return (
        math.sqrt(x * x + y * y) <= tube.nose_error + slack and abs(z) <= tube.height_error + slack
    )
