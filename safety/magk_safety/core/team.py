"""What the filter keeps of one team from step to step."""

from typing import NamedTuple

import numpy as np

from magk_env.jit import Floats, Records
from magk_safety.core.commitments import Board

VERDICT = np.dtype([("cause", int), ("culprit", int), ("lapsed", bool)], align=True)

# What a follower's recent measurements showed. Zeros stand for no history.
HISTORY = np.dtype(
    [
        ("missed", int),  # steps since a measurement was believed
        ("doubts", int),  # finite ones that were set aside since then
        ("snapped", float),  # metres that were added to its height
        ("suspected", int),  # whether the very last one was unexplained; if so,
        ("suspect", float, 4),  # the state that it gave,
        ("innovation", float, 4),  # and how far that was from what the one before predicted
    ]
)


class Team(NamedTuple):
    """Arrays have a row for each follower."""

    board: Board
    states: Floats  # as the filter believes them; NaN for one that is not in the air
    histories: Records
    applied: Floats  # the actions to fly
    verdicts: Records  # why each that differs from its nominal does


def new_team(board: Board, states: Floats) -> Team:
    shape = states.shape[:-1]
    histories, verdicts = np.zeros(shape, HISTORY), np.zeros(shape, VERDICT)
    return Team(board, states, histories, np.zeros((*shape, 3)), verdicts)
