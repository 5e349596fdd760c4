"""A run refuses code whose episodes would depend on each other."""

import sys

import pytest

from magk_bench import evaluate
from magk_bench.loading.imports import find
from magk_env import InputError, Suite
from worlds import straight

ENTRY = """
import itertools
import numpy as np
import kept_helper

{}

class Mine:
    total = 0

    def __init__(self, mission=None):
        self.turn = 0.1 * (self.remember() % 7)

    def reset(self, mission, seed):
        pass

    def act(self, team):
        return np.full((2, 3), self.turn)

    def filter(self, states, actions):
        return self.act(None)

    def remember(self):
        {}
"""
PLACES = {
    "class attribute": ("", "Mine.total += 1; return Mine.total"),
    "generator": ("n = (each for each in itertools.count())", "return next(n)"),
    "imported module": ("", "kept_helper.n += 1; return kept_helper.n"),
}


@pytest.fixture
def written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])
    (tmp_path / "kept_helper.py").write_text("n = 0")

    def write(*parts):
        (tmp_path / "kept.py").write_text(ENTRY.format(*parts))
        return find("kept.py:Mine").value

    yield write
    find.cache_clear()
    sys.modules.pop("kept_helper", None)


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("role", ["policy", "filter"])
def test_state_that_outlives_an_episode_is_refused(written, place, role):
    entry = {"policy": "tracker", "filter": None, role: written(*PLACES[place])}
    with pytest.raises(InputError, match="keep its state in its own attributes"):
        evaluate(suite=Suite("two", [straight()] * 2), **entry)


def test_the_command_refuses_it_too(written, magk_here):
    written(*PLACES["imported module"])
    said = magk_here("bench", "--policy", "kept.py:Mine", "--episodes", 2, "--horizon", 0, status=1)
    assert "keep its state in its own attributes" in said
