"""Nothing that a user's code keeps outlives its episode."""

import sys

import pytest

from magk_bench.loading.imports import find
from magk_bench.running.episode import Job, fly_episode
from magk_bench.running.executors import in_processes
from magk_bench.settings import Settings
from worlds import straight

ENTRY = """
import functools, itertools
import numpy as np
from kept_parts import helper

with open("runs.log", "a") as log:
    print("run", file=log)
{}

class Mine:
    total, seen = 0, []

    def __init__(self, mission=None):
        pass

    def reset(self, mission, seed):
        pass

    def act(self, team):
        return np.zeros((2, 3))

    def filter(self, states, actions):
        return actions

    @property
    def counts(self):
        return dict(earlier=self.remember() or 0)

    def remember(self):
        {}
"""
PLACES = {
    "class attribute": ("", "Mine.total += 1; return Mine.total"),
    "list on a class": ("", "self.seen.append(1); return len(self.seen)"),
    "global": ("n = 0", "global n; n += 1; return n"),
    "default": ("def f(xs=[]): xs.append(1); return len(xs)", "return f()"),
    "closure": ("f = (lambda xs: lambda: xs.append(1) or len(xs))([])", "return f()"),
    "cache": ("f = functools.cache(list)", "f().append(1); return len(f())"),
    "unreadable": ("n = (each for each in itertools.count())", "return next(n)"),
    "imported class": ("", "helper.Base.total += 1; return helper.Base.total"),
    "late import": ("", "import kept_late; kept_late.n += 1; return kept_late.n"),
}


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])
    monkeypatch.setattr("magk_bench.running.isolation._USERS", [])
    (tmp_path / "kept_parts").mkdir()
    (tmp_path / "kept_parts/helper.py").write_text("class Base:\n    total = 0")
    (tmp_path / "kept_late.py").write_text("n = 0")
    yield lambda *parts: (tmp_path / "kept.py").write_text(ENTRY.format(*parts))
    find.cache_clear()
    for name in [name for name in sys.modules if name.startswith("kept")]:
        del sys.modules[name]


def jobs(policy="kept.py:Mine", filter="none"):
    return [Job(0, straight(), Settings(policy=policy, filter=filter))] * 3


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    "entry", [("kept:Mine", "none"), ("tracker", "kept.py:Mine"), ("kept.py:Mine", "kept.py:Mine")]
)
def test_each_episode_finds_the_code_as_new(write, place, entry):
    write(*PLACES[place])
    first, *later = (fly_episode(job).episode.counts for job in jobs(*entry))
    assert "earlier" in first
    assert later == [first, first]


def test_files_that_keep_nothing_are_run_once(write, tmp_path):
    write("import torch; network = torch.nn.Linear(2, 2)", "network(torch.ones(2))")
    for job in jobs():
        fly_episode(job)
    assert (tmp_path / "runs.log").read_text() == "run\n"


def test_a_file_that_cannot_run_twice_gets_a_new_process(write):
    once = "assert not hasattr(np, 'registered'); np.registered = True"
    write(once, PLACES["class attribute"][1])
    first, second = (each.episode for each in in_processes(jobs()[:2], 1))
    assert first.counts == second.counts != {}
