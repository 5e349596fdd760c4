"""What an episode records of a policy or a filter: its counts and its failure."""

from pathlib import Path

import numpy as np
import pytest
import torch

from magk_baselines import Tracker
from magk_bench.leaderboard.ranking import read_sections
from magk_bench.results.schema import (
    EpisodeResult,
    Result,
    summarise,
)
from magk_bench.results.verify import verify
from magk_bench.running.episode import Job, try_episode
from magk_bench.settings import Settings
from magk_env import InputError
from worlds import BLOCKED, straight

EXAMPLE = Path(__file__).parents[2] / "examples/own_filter.py"


def test_a_filter_in_a_file_is_scored_and_verified(magk_here, tmp_path):
    assert len(EXAMPLE.read_text().splitlines()) < 40
    BLOCKED.save(tmp_path / "w.json")
    options = "--filter", f"{EXAMPLE}:Swerve", "--out", "r.json", "--flights", "f"
    assert "Intervention size" in magk_here("bench", "--suite", "w.json", *options)
    summary = Result.load(tmp_path / "r.json").summary
    assert summary.safe == 1
    assert 0 < summary.intervention_size < 2
    assert "agrees" in verify(tmp_path / "r.json")
    assert "is no filter" in magk_here("run", "--filter", "magk_baselines:Tracker", status=1)
    with pytest.raises(InputError, match="--filter: give gatekeeper, cbf-qp"):
        Settings.from_options({"policy": "tracker", "filter": "mine.py"})


SOLVER = """
import cvxpy as cp
turn, wanted = cp.Variable(), cp.Parameter()
problem = cp.Problem(cp.Minimize(cp.square(turn - wanted)), [cp.abs(turn) <= 1])

class Qp:
    def reset(self, mission, seed):
        self.problem = problem

    def act(self, team):
        wanted.value = float(team.observations[0, 1])
        self.problem.solve(solver="CLARABEL")
        return [[turn.value, 0, 1]] * 2
"""


class Counting(Tracker):
    counts = None

    def filter(self, states, actions):
        return actions


def counting_filter(mission):
    return Counting()


@pytest.mark.parametrize(
    ("counts", "recorded", "notice"),
    [
        ({"seconds": 0.25, "debt": -2}, {"seconds": 0.5, "debt": -4}, None),
        ({"a": np.int8(100), "b": np.True_, "c": torch.ones(1)}, {"a": 200, "b": 2, "c": 2}, None),
        ({1: 1, "1": 2, (0, 1): 3, "\ud800": 4}, {"1": 6, "(0, 1)": 6, r"\ud800": 8}, None),
        *(
            ({"odd": odd, "fine": 1}, {"fine": 2}, "count 'odd' is left out")
            for odd in (np.nan, np.inf, 10**400, "many", None, np.ones(2), {}, 1j)
        ),
        ([1, 2], {}, "counts are left out"),
    ],
)
def test_counts_are_any_numbers_and_never_fail_an_episode(monkeypatch, counts, recorded, notice):
    monkeypatch.setattr(Counting, "counts", counts)
    settings = Settings(policy=f"{__name__}:Counting", filter=f"{__name__}:counting_filter")
    done = try_episode(Job(0, straight(), settings))
    stored = EpisodeResult.model_validate_json(done.episode.model_dump_json(by_alias=True))
    assert stored.scores.safe
    assert repr(stored.counts) == repr(recorded)
    assert summarise([stored]).counts == recorded
    assert [notice in each for each in done.notices] == [True] * (2 if notice else 0)


def test_a_policy_that_cannot_be_rolled_out_is_refused_with_what_mends_it(magk_here, tmp_path):
    (tmp_path / "qp.py").write_text(SOLVER)
    BLOCKED.save(tmp_path / "w.json")
    bench = "bench", "--suite", "w.json", "--policy", "qp.py:Qp", "--out", "r/r.json"
    assert "leave out lookahead=, or --rollout" in magk_here(*bench, "--rollout", status=1)
    magk_here(*bench)
    (row,) = read_sections(tmp_path / "r")[0].ranked
    assert row.title() == "qp.py:Qp + gatekeeper"
