"""Commitments: the checked trajectories that aircraft have promised to fly."""

import math
from typing import NamedTuple

import numpy as np

from magk_env.geometry.motion import SEGMENT
from magk_env.geometry.track import Track
from magk_env.jit import Records, inline, kernel
from magk_env.sim.world import World
from magk_safety.beacons import BEACONS, SMALL_TEAM, mark

JOIN_SEGMENTS = 4  # a lead-in and the three pieces of a Dubins curve
LEADER, NOBODY = -1, -2

# Whether the guarantee stands. With the last two, this step's measurement is not used.
HELD, LAPSED, BLIND, DOUBTED = range(4)

TERMS = np.dtype(
    [
        ("owner", int),
        ("count", int),  # of the segments that hold the nominal and the join
        ("switch", float),  # the time at which the join begins
        ("merge", float),  # and ends
        ("lag", float),
        ("since", float),  # the time from which its tube has grown
        ("heading", float),  # as measured then, and turned by each action since
        ("standing", int),
        ("missed", int),  # measurements in a row that were not used
        ("surprise", float),  # of the last finite one, as a multiple of what the bounds explain
        # How the last join was made. The next search begins there.
        ("word", int),
        ("lead_in", int),
        ("climb", float),
    ]
)


class Board(NamedTuple):
    """Row i is follower i's commitment. The last row is the leader's: on its path, with lag 0."""

    terms: Records
    segments: Records
    beacons: Records  # of each row, and then of the candidate being checked


def empty_board(rows: int, nominal_steps: int) -> Board:
    terms = np.zeros(rows + 1, TERMS)
    terms["owner"], terms["since"] = NOBODY, -math.inf
    terms[["owner", "switch", "merge"]][-1] = LEADER, -math.inf, -math.inf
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


@inline
def has_beacons(board: Board) -> bool:
    return len(board.terms) > SMALL_TEAM


@inline
def mark_row(world: World, board: Board, row: int, track: Track, start: float, end: float) -> None:
    """Give a row its beacons, if the team is large. Row -1 is the candidate's."""
    if has_beacons(board):
        mark(board.beacons[row], world, track, start, end)
