"""Flying episodes in other processes: alike everywhere, and whatever a policy does to them."""

import platform
import signal
import subprocess
import sys
import time

import pytest

from magk_bench.results.report import as_text, columns
from magk_bench.results.schema import (
    Result,
)
from magk_bench.running.bench import bench as fly_suite
from magk_bench.running.episode import Job, try_episode
from magk_bench.running.options import RunOptions
from magk_bench.settings import Settings
from magk_env import InputError, fly, load_suite, parallel_env
from runs import save_worlds
from worlds import straight

POLICIES = """
import os, pathlib, random, signal, time
import numpy as np
from magk_baselines.simple import Tracker

DRAWS = np.random.default_rng(0)

def noisy(observation):
    return [DRAWS.normal(), np.random.normal(), random.random()]

class Logged(Tracker):
    def reset(self, mission, seed):
        super().reset(mission, seed)
        self.name = mission.scenario.name
        with open("flown.log", "a") as log:
            print(self.name, file=log)

class Faulty(Logged):
    def act(self, team):
        if self.name == "0.json":
            print("a print must not disturb the run")
            return np.full((2, 3), np.nan)
        if self.name == "1.json" and not os.path.exists("died"):
            pathlib.Path("died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return 1 / 0 if self.name == "2.json" else super().act(team)

class Dies(Logged):
    def act(self, team):
        if self.name == "0.json":
            os.kill(os.getpid(), signal.SIGKILL)
        return super().act(team)

class Hangs(Logged):
    def act(self, team):
        while self.name == "2.json" and not os.path.exists("go"):
            time.sleep(0.05)
        return super().act(team)
"""


@pytest.fixture(autouse=True)
def worlds(tmp_path):
    (tmp_path / "mine.py").write_text(POLICIES)
    save_worlds(tmp_path / "worlds")


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture
def cluster():
    from distributed import LocalCluster

    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=1, threads_per_worker=2, **loopback) as started:
        yield started


def flights_in(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.json")}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Flies the four worlds from this process, in real workers."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])

    def flown(policy, settings=(), **options):
        settings = Settings(policy=f"{tmp_path}/{policy}", **dict(settings or {"filter": "none"}))
        return fly_suite(load_suite("worlds"), settings, RunOptions(**{"jobs": 1} | options))

    return flown


@pytest.mark.parametrize("where", ["here", pytest.param("on a cluster", marks=pytest.mark.slow)])
def test_flights_are_the_same_for_any_jobs(run, tmp_path, request, where):
    address = None if where == "here" else request.getfixturevalue("cluster").scheduler_address
    run("mine.py:noisy", {"horizon": 1}, flights=tmp_path / "one")
    run("mine.py:noisy", {"horizon": 1}, flights=tmp_path / "two", jobs=2, scheduler=address)
    one = flights_in(tmp_path / "one")
    assert len(set(one.values())) == 4
    assert one == flights_in(tmp_path / "two")


def test_a_cluster_flies_the_policy_as_it_is_now_and_says_where(tmp_path, cluster, monkeypatch):
    def error_turning(turn):
        (tmp_path / "gain.py").write_text(f"TURN = {turn}")
        (tmp_path / "turns.py").write_text(
            f"import gain\nf = lambda seen: [gain.TURN * {turn}, 0, 1]"
        )
        settings = Settings(policy=f"{tmp_path}/turns.py:f", filter="none")
        result = fly_suite(
            load_suite(tmp_path / "worlds/0.json"), settings, RunOptions(scheduler=address)
        )
        assert result.versions["python"] == python
        return result.summary.formation_error

    address, python = cluster.scheduler_address, platform.python_version()
    monkeypatch.setattr(platform, "python_version", lambda: "the client's")
    monkeypatch.setattr(sys, "path", sys.path[:])
    expected = fly(parallel_env(straight()), lambda seen: [0.25, 0, 1]).figures().formation_error
    assert [error_turning(0), error_turning(0.5)] == pytest.approx([0, expected], abs=1e-9)

    cluster.scale(0)
    wait_until(lambda: not cluster.scheduler.workers)
    monkeypatch.setattr("magk_bench.running.executors.WORKER_TIMEOUT", 0.5)
    with pytest.raises(InputError, match="has no workers; --resume goes on"):
        error_turning(0)


def test_a_worker_with_another_policy_file_flies_nothing(tmp_path):
    job = Job(0, straight(), Settings(policy=f"{tmp_path}/mine.py:noisy"), fingerprint="other")
    assert "is not the one with which this run began" in try_episode(job).episode.failure


def test_a_fault_of_the_policy_costs_at_most_its_own_episode(run, tmp_path, capsys):
    result = run("mine.py:Faulty", {"horizon": 0})
    said, line = capsys.readouterr().err, POLICIES[: POLICIES.index("1 / 0")].count("\n") + 1
    assert f"2.json failed: ZeroDivisionError: division by zero (mine.py, line {line})" in said
    assert f'mine.py", line {line}, in act\n    return 1 / 0' in said
    assert "magk_bench" not in said
    assert [bool(each.scores) for each in result.episodes] == [True, True, False, True]
    assert "240 actions not finite, 1 failed episodes" in as_text("", columns(result))
    flown = (tmp_path / "flown.log").read_text().split()
    assert flown == ["0.json", "0.json", "1.json", "1.json", "2.json", "3.json"]


def test_an_episode_that_kills_every_worker_fails_alone(run, tmp_path, monkeypatch):
    monkeypatch.setattr("magk_bench.running.worker.ATTEMPTS", 2)
    first, second = run("mine.py:Dies", episodes=2).episodes
    assert "its worker process died each time" in first.failure
    assert second.scores
    assert (tmp_path / "flown.log").read_text().split() == ["0.json", "0.json", "1.json"]


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_run_keeps_others_from_its_files_and_resumes_once_stopped(magk_here, tmp_path, how):
    common = ["bench", "--suite", "worlds", "--filter", "none"]
    options = [
        *common,
        "--policy",
        "mine.py:Hangs",
        "--jobs",
        "1",
        "--out",
        "r.json",
        "--flights",
        "f",
    ]
    log, command = tmp_path / "flown.log", [sys.executable, "-m", "magk_bench", *options]
    (tmp_path / "link.json").symlink_to("r.json")
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as first:
        try:
            wait_until(lambda: log.exists() and "2.json" in log.read_text())
            for option, path in [("--out", "r.json"), ("--out", "link.json"), ("--flights", "f")]:
                assert f"choose another {option}" in magk_here(*common, option, path, status=1)
            first.send_signal(how)
            assert "Traceback" not in first.communicate(timeout=60)[1]
        finally:
            first.kill()
    assert first.returncode != 0
    (tmp_path / "go").touch()
    assert "resuming: 2 of 4" in magk_here(*options, "--resume")
    assert log.read_text().split() == [f"{each}.json" for each in "001223"]
    assert Result.load(tmp_path / "r.json").summary.failed == 0


STUCK = """
import ctypes, os, time
from numba.core.compiler_lock import global_compiler_lock
from magk_baselines import Tracker

class Stuck(Tracker):
    def reset(self, mission, seed):
        super().reset(mission, seed)
        if mission.scenario.name == "0.json":
            with global_compiler_lock:  # as long a compilation as the limit
                time.sleep(3)
        if mission.scenario.name == "1.json":
            if os.fork() == 0:
                time.sleep(12)
                os._exit(0)
            ctypes.PyDLL(None).sleep(100)  # which keeps the interpreter's lock
"""


@pytest.mark.parametrize("where", ["here", pytest.param("on a cluster", marks=pytest.mark.slow)])
def test_a_hang_is_named_and_a_time_limit_ends_it(
    run, tmp_path, monkeypatch, capsys, request, where
):
    (tmp_path / "stuck.py").write_text(STUCK)
    monkeypatch.setattr("magk_bench.terminal.SLOW", 1.0)
    address = None if where == "here" else request.getfixturevalue("cluster").scheduler_address
    result = run("stuck.py:Stuck", episodes=3, jobs=2, scheduler=address, time_limit=3)
    failures = [each.failure for each in result.episodes]
    assert failures == [None, "it ran past the time limit of 3 s", None]
    assert "still flying 1.json after" in capsys.readouterr().err
