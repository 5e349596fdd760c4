"""Commitments: the checked trajectories that aircraft have promised to fly."""

import math
from typing import NamedTuple

import numpy as np

from magk_env.errors import InputError
from magk_env.geometry.motion import SEGMENT
from magk_env.geometry.track import Track
from magk_env.jit import Records, inline, kernel
from magk_env.mission import Mission
from magk_env.sim.world import World
from magk_safety.core.broad_phase import SAMPLES, SMALL_TEAM, take_samples
from magk_safety.core.holding import ramp_steps

LEADER, NOBODY = -1, -2
MAX_GIBIBYTES = 2  # of the commitments that one filter or batch holds

# Whether the guarantee stands. With the last three the follower keeps its commitment, and with the
# last two it does not even steer by this step's measurement.
HELD, LAPSED, WARY, BLIND, DOUBTED = range(5)

TERMS = np.dtype(
    [
        ("owner", int),
        ("count", int),  # of the segments that hold the nominal and the join
        ("switch", float),  # the time at which the join begins
        ("merge", float),  # and ends
        ("lag", float),
        ("since", float),  # the time from which its tube has grown
        # How the follower is holding it.
        ("heading", float),  # as measured at `since`, and turned by each action since
        ("speed", float),  # of its last step
        ("standing", int),
        # How the last join was made. The next search begins there.
        ("word", int),
        ("lead_in", int),
        ("climb", float),
        ("detour", float),  # turn radii by which its curve exceeds the straight line
        ("hindrances", int),  # a bit for each cause that stood in the way of this step's search
        ("may_loop", int),  # whether the last look-ahead allowed a looping join
        ("rests_until", int),  # the step before which it does not look ahead again
    ]
)


class Board(NamedTuple):
    """Row i is follower i's commitment. The last row is the leader's: on its path, with lag 0."""

    terms: Records
    segments: Records
    samples: Records  # for the broad phase: of each row, and then of the candidate being checked


def segments_needed(mission: Mission, nominal_steps: int) -> int:
    """For a nominal, a lead-in and a Dubins curve's three pieces. All three may ramp the speed."""
    return nominal_steps + 1 + 3 + 3 * ramp_steps(mission)


def check_size(rows: int, segments: int) -> None:
    """Refuse so many commitments of so many segments each, if they need too much memory."""
    if (gibibytes := rows * segments * SEGMENT.itemsize / 2**30) > MAX_GIBIBYTES:
        raise InputError(
            f"{rows:,} commitments of {segments:,} segments each need {gibibytes:.3g} GiB, past "
            f"the limit of {MAX_GIBIBYTES}: use a shorter horizon, a longer dt or fewer aircraft"
        )


def empty_board(rows: int, segments: int) -> Board:
    terms = np.zeros(rows + 1, TERMS)
    terms["owner"], terms["since"] = NOBODY, -math.inf
    terms[["owner", "switch", "merge"]][-1] = LEADER, -math.inf, -math.inf
    return Board(
        terms,
        np.zeros((rows + 1, segments), SEGMENT),
        np.zeros(rows + 2, SAMPLES),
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


def track_on(world: World, board: Board, row: int) -> Track:
    """A copy of `committed`, for Python."""
    _, count, _, merge, lag, *_ = board.terms[row].tolist()
    return Track(board.segments[row, :count].copy(), merge, world.path, lag)


@kernel
def commit(board: Board, row: int, owner: int, candidate: Track, switch: float) -> None:
    terms = board.terms[row]
    terms.owner, terms.count = owner, len(candidate.own)
    terms.switch, terms.merge, terms.lag = switch, candidate.merge, candidate.lag
    board.samples[row].known = 0
    for index in range(len(candidate.own)):
        board.segments[row, index] = candidate.own[index]


@inline
def has_broad_phase(board: Board) -> bool:
    return len(board.terms) > SMALL_TEAM


@inline
def sample_row(
    world: World, board: Board, row: int, track: Track, start: float, end: float
) -> None:
    """Give a row its samples, if the team is large. Row -1 is the candidate's."""
    if has_broad_phase(board):
        take_samples(board.samples[row], world, track, start, end)
