import numpy as np
import pytest

from magk_env import (
    InputError,
    Mission,
    formations,
)
from worlds import CHANGING, WEDGE, straight


def test_formation_helpers():
    assert formations.wedge(3, 2) == [[-2, 2, 0], [-2, -2, 0], [-4, 4, 0]]
    assert formations.line(3, 2) == [[0, 2, 0], [0, -2, 0], [0, 4, 0]]
    assert formations.column(2, 2) == [[-2, 0, 0], [-4, 0, 0]]
    assert formations.grid(3, 2, columns=2) == [[-2, 1, 0], [-2, -1, 0], [-4, 1, 0]]
    with pytest.raises(InputError):
        formations.wedge(0, 1)


def test_before_the_start_a_team_is_as_it_starts():
    mission = Mission(CHANGING)
    assert mission.team_at(-1) == {0, 1}
    assert np.array_equal(mission.world_at(-1).offsets, WEDGE)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ([("leave", 5, 2)], "numbered 0 to 1"),
        ([("leave", 5, 0), ("join", 9, 0)], "join once and then leave once"),
        ([("join", 9, 0), ("leave", 5, 0)], "in order of time"),
        ([("join", 5, 0), ("leave", 9, 1)], "at least one follower"),
        ([("offsets", 5, [[-3, 0, 0]])], "each of the 2 followers"),
        ([("offsets", 5, [[-3, 0, 0], [-3, 0.5, 0]])], "overlap at 5 s"),
    ],
)
def test_impossible_changes_are_named(changes, cause):
    tables = [
        {"type": kind, "time": time, "offsets" if kind == "offsets" else "follower": what}
        for kind, time, what in changes
    ]
    with pytest.raises(InputError, match=cause):
        Mission(straight(changes=tables))
