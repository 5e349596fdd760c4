"""Commitments: the checked trajectories that aircraft have promised to fly."""

import math
from typing import NamedTuple

import numpy as np

from magk_env.compiled import Floats, Records, inline, kernel
from magk_env.geometry.contact import Track, motion_at
from magk_env.geometry.motion import SEGMENT, Control, Pose, lay, read_pose, wrap
from magk_env.geometry.vehicle import climb_for, to_control, write_action
from magk_env.sim.world import World
from magk_safety.beacons import BEACONS, SMALL_TEAM, mark

JOIN_SEGMENTS = 4  # a lead-in and the three pieces of a Dubins curve
LEADER, NOBODY = -1, -2

# `count` segments hold the nominal until the time `switch`, and the join until `merge`.
TERMS = np.dtype(
    [("owner", int), ("count", int), ("switch", float), ("merge", float), ("lag", float)]
)


class Board(NamedTuple):
    """Row i is follower i's commitment. The last row is the leader's: on its path, with lag 0."""

    terms: Records
    segments: Records
    beacons: Records  # of each row, and then of the candidate being checked


def empty_board(rows: int, nominal_steps: int) -> Board:
    terms = np.zeros(rows + 1, TERMS)
    terms["owner"] = NOBODY
    terms[-1] = LEADER, 0, -math.inf, -math.inf, 0.0
    return Board(
        terms,
        np.zeros((rows + 1, nominal_steps + JOIN_SEGMENTS), SEGMENT),
        np.zeros(rows + 2, BEACONS),
    )


@inline
def is_other(board: Board, row: int, follower: int) -> bool:
    """Whether a row holds a commitment, and not this follower's own."""
    owner = board.terms[row].owner
    return bool(owner != NOBODY and owner != follower)


@inline
def committed(world: World, board: Board, row: int) -> Track:
    terms = board.terms[row]
    return Track(board.segments[row, : terms.count], terms.merge, world.path, terms.lag)


@kernel
def commit(board: Board, row: int, owner: int, candidate: Track, switch: float) -> None:
    terms = board.terms[row]
    terms.owner, terms.count = owner, len(candidate.own)
    terms.switch, terms.merge, terms.lag = switch, candidate.merge, candidate.lag
    board.beacons[row].known = 0
    for index in range(len(candidate.own)):
        board.segments[row, index] = candidate.own[index]


@kernel
def follow(world: World, track: Track, step: int, pose: Pose, action: Floats) -> None:
    """Write the action that reaches the track's heading and height at the end of this step.

    That is the time average of the track's controls, and rounding errors do not add up.
    """
    dt = world.dt
    speed = motion_at(track, (step + 0.5) * dt).speed  # it changes only between steps
    goal = motion_at(track, (step + 1) * dt).pose
    turn, climb = wrap(goal.heading - pose.heading) / dt, climb_for(goal.z - pose.z, speed * dt)
    write_action(action, world.vehicle, Control(turn, climb, speed))


@kernel
def rehearse(
    world: World, board: Board, step: int, states: Floats, plans: Floats, scratch: Records
) -> None:
    """Fill in `plans` (followers, steps, 3) with the actions that fly the commitments."""
    for follower in range(len(states)):
        pose, track = read_pose(states[follower]), committed(world, board, follower)
        for ahead in range(plans.shape[1]):
            follow(world, track, step + ahead, pose, plans[follower, ahead])
            control = to_control(world.vehicle, plans[follower, ahead])
            pose = lay(scratch[0], 0.0, world.dt, pose, control)


@inline
def mark_row(world: World, board: Board, row: int, track: Track, start: float, end: float) -> None:
    """Give a row its beacons, if the team is large. Row -1 is the candidate's."""
    if len(board.terms) > SMALL_TEAM:
        mark(board.beacons[row], world, track, start, end)
