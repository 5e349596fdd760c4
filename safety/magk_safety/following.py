"""Flying a commitment, and watching whether the bounds on wind and noise still hold."""

import math

from magk_env.geometry.motion import Control, Pose, make_pose, pose_at, to_body, wrap
from magk_env.geometry.track import Track, motion_at
from magk_env.geometry.vehicle import climb_for, to_control, write_action
from magk_env.jit import Floats, Record, Records, inline, kernel
from magk_env.sim.world import World, is_flying, leader_speed
from magk_env.tracking.tube import ROUNDING, Tube
from magk_safety.commitments import BLIND, DOUBTED, HELD, LAPSED, Board, committed

Vector = tuple[float, float, float]

# Shares of top speed with which a follower that has left its tube makes for it again.
_RECOVERY, _RECOVERY_UP = 0.4, 0.2
_TRIM = ROUNDING / 10
_CONFIRMED = 3.0  # an unexplained state confirms a next one of up to so many times its surprise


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

    It lapses on a state that wind and noise within their bounds cannot explain. Such a state is
    set aside, exactly as a NaN is, unless the one before it was unexplained too. The guarantee
    holds again once the follower is surely inside its tube, or commits from a measured state.

    Returns a follower that is measured but not in the air, having changed nothing; or else -1.
    """
    for follower in range(len(measured)):
        if is_flying(measured[follower]) and not is_flying(expected[follower]):
            return follower
    for follower, verdict in enumerate(verdicts):
        terms, state, given = board.terms[follower], expected[follower], measured[follower]
        verdict.lapsed = is_flying(state)
        if not verdict.lapsed:
            continue
        if not abs(given[0]) + abs(given[1]) + abs(given[2]) + abs(given[3]) < 1e10:
            terms.standing, terms.missed = BLIND, terms.missed + 1
            continue
        seen = levelled(world, tube, step, given)
        planned = motion_at(committed(world, board, follower), step * world.dt).pose
        before, surprise = terms.surprise, _surprise(world, tube, terms, state, seen)
        if terms.standing == HELD:
            steered = make_pose(seen.x, seen.y, seen.z, terms.heading)
            surprise = max(surprise, _share_of_tube(world, tube, planned, steered, 1.0))
        terms.surprise = surprise
        if surprise > (_CONFIRMED * before if before > 1 else 1.0):
            terms.standing, terms.missed = DOUBTED, terms.missed + 1
            continue
        if surprise > 1 or terms.standing != HELD:
            grown = -math.expm1(-tube.rate * (step * world.dt - terms.since))
            aligned = abs(wrap(seen.heading - planned.heading)) <= tube.crab * grown
            back = aligned and _share_of_tube(world, tube, planned, seen, -1.0) <= 1
            terms.heading, terms.standing = seen.heading, HELD if back else LAPSED
        verdict.lapsed, terms.missed = surprise > 1 or terms.standing != HELD, 0
        state[0], state[1], state[2], state[3] = seen.x, seen.y, seen.z, seen.heading
    return -1


@inline
def levelled(world: World, tube: Tube, step: int, state: Floats) -> Pose:
    """A measured state, at the leader's height if it is within the tube's `snap` of that."""
    z = state[2]
    if tube.snap:
        level = pose_at(world.path, step * world.dt).z
        z = level if abs(z - level) <= tube.snap else z
    return make_pose(state[0], state[1], z, state[3])


@inline
def _surprise(world: World, tube: Tube, terms: Record, expected: Floats, seen: Pose) -> float:
    """How far a state is from the one expected, as a multiple of what the bounds allow."""
    bounds, seconds = world.disturbance, (1 + terms.missed) * world.dt
    noise = 2 * bounds.position + ROUNDING * world.vehicle.speed_max * seconds
    x, y, z = seen.x - expected[0], seen.y - expected[1], seen.z - expected[2]
    return float(
        max(
            math.sqrt(x * x + y * y) / (tube.drift * seconds + noise),
            abs(z) / (tube.lift * seconds + noise + 2 * tube.snap),
            abs(wrap(seen.heading - terms.heading)) / (2 * (bounds.heading + ROUNDING)),
        )
    )


@inline
def _share_of_tube(world: World, tube: Tube, planned: Pose, pose: Pose, side: float) -> float:
    """The nose's error as a multiple of its bound, with the noise added (`side` 1) or taken off."""
    (x, y, z), noise = between(planned, pose, tube.nose), world.disturbance.position
    return max(
        math.sqrt(x * x + y * y) / (tube.nose_error + side * noise),
        abs(z) / (tube.height_error + side * (noise + tube.snap)),
    )
