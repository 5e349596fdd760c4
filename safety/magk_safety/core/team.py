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
        ("believed", int),  # how many have been
        ("doubts", int),  # finite ones that were set aside since one that the bounds explain
        ("snapped", float),  # metres that were added to its height
        ("trusted_from", int),  # the step before which it keeps the commitment that it has
        ("stormy", int),  # whether they show a wind past its bound; if so,
        ("gust", float, 4),  # what that adds to the state at each step
        ("error", float, 4),  # of the last during a lapse, from the state that was expected,
        ("jumped", int),  # and whether no wind explains that
    ]
)


class FilterState(NamedTuple):
    """All that gatekeeper knows of one team. Arrays have a row for each follower."""

    board: Board
    states: Floats  # as the filter believes them; NaN for one that is not in the air
    histories: Records
    applied: Floats  # the actions to fly
    verdicts: Records  # why each that differs from its nominal does


def new_team(board: Board, states: Floats) -> FilterState:
    shape = states.shape[:-1]
    histories, verdicts = np.zeros(shape, HISTORY), np.zeros(shape, VERDICT)
    return FilterState(board, states, histories, np.zeros((*shape, 3)), verdicts)
