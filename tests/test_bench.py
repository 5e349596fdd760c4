import json
import platform
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy import stats

from magk_bench.leaderboard.ranking import read_sections
from magk_bench.results.resimulate import MismatchError
from magk_bench.results.schema import (
    Episode,
    Result,
    summarise,
)
from magk_bench.results.statistics import bootstrap_interval, histogram, wilson_interval
from magk_bench.results.verify import verify
from magk_bench.running.bench import bench as fly_suite
from magk_bench.running.episode import Job, try_episode
from magk_bench.settings import Settings
from magk_env import InputError, fly, load_suite, parallel_env
from worlds import cylinder, straight

POLICIES = """
import os, pathlib, random, signal, time
import numpy as np
from magk_baselines.simple import Tracker

DRAWS = np.random.default_rng(0)

def noisy(observation):
    return [DRAWS.normal(), np.random.normal(), random.random()]

def silent(observation):
    print("a print must not disturb the run")
    return [np.nan] * 3

class Logged(Tracker):
    def reset(self, mission, seed):
        super().reset(mission, seed)
        self.name = mission.scenario.name
        with open("flown.log", "a") as log:
            print(self.name, file=log)

class Raises(Logged):
    def act(self, team):
        return 1 / 0 if self.name == "2.json" else super().act(team)

class Dies(Logged):
    def act(self, team):
        if self.name == "1.json" or (self.name == "2.json" and not os.path.exists("died")):
            pathlib.Path("died").touch(exist_ok=True) if self.name == "2.json" else None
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
    for index in range(4):
        straight(obstacles=[cylinder(25 + 3 * index, 6, 3)]).save(tmp_path / f"worlds/{index}.json")


def bench(magk, *options, **how):
    return magk("bench", "--suite", "worlds", *options, **how)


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
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_flights_are_the_same_for_any_jobs_and_on_a_cluster(magk, tmp_path, cluster):
    options = ["--policy", f"{tmp_path}/mine.py:noisy", "--horizon", 1, "--flights"]
    bench(magk, *options, "one", "--jobs", 1)
    bench(magk, *options, "two", "--jobs", 2)
    bench(magk, *options, "cluster", "--scheduler", cluster.scheduler_address)
    one = flights_in(tmp_path / "one")
    assert len(set(one.values())) == 4
    assert one == flights_in(tmp_path / "two") == flights_in(tmp_path / "cluster")


def test_a_cluster_flies_the_policy_as_it_is_now_and_says_where(tmp_path, cluster, monkeypatch):
    def error_turning(turn):
        (tmp_path / "gain.py").write_text(f"TURN = {turn}")
        (tmp_path / "turns.py").write_text(
            f"import gain\nf = lambda seen: [gain.TURN * {turn}, 0, 1]"
        )
        settings = Settings(policy=f"{tmp_path}/turns.py:f", filter="none")
        result = fly_suite(load_suite(tmp_path / "worlds/0.json"), settings, scheduler=address)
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
    with pytest.raises(InputError, match="has no workers; the same command resumes"):
        error_turning(0)


def test_a_worker_with_another_policy_file_flies_nothing(tmp_path):
    job = Job(0, straight(), Settings(policy=f"{tmp_path}/mine.py:noisy"), fingerprint="other")
    assert "is not the one with which this run began" in try_episode(job).episode.failure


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


def test_a_policy_that_cannot_be_copied_is_ranked_with_the_trackers_look_ahead(magk, tmp_path):
    (tmp_path / "qp.py").write_text(SOLVER)
    said = bench(magk, "--policy", "qp.py:Qp", "--jobs", 1, "--name", "Mine", "--out", "r/r.json")
    assert said.count("looks ahead with the tracker") == 1
    (row,) = read_sections(tmp_path / "r")[0].ranked
    assert (row.title(), row.result.summary.safe) == ("Mine + gatekeeper", 4)
    assert row.result.summary.counts == {"flights with the tracker as look-ahead": 4}


def test_actions_that_are_not_finite_are_counted(magk):
    said = magk("bench", "--suite", "worlds/1.json", "--policy", "mine.py:silent", "--horizon", 0)
    assert "240 actions not finite" in said


def test_a_policy_that_raises_fails_that_episode_alone(magk, tmp_path):
    said = bench(magk, "--policy", "mine:Raises", "--out", "result.json")
    line = POLICIES[: POLICIES.index("1 / 0")].count("\n") + 1
    assert f"2.json failed: ZeroDivisionError: division by zero (mine.py, line {line})" in said
    assert f'mine.py", line {line}, in act\n    return 1 / 0' in said
    assert "magk_bench" not in said
    assert "1 failed episodes" in said
    summary = Result.load(tmp_path / "result.json").summary
    assert (summary.safe, summary.episodes) == (3, 4)


def test_a_killed_worker_loses_nothing(magk, tmp_path):
    assert "1.json failed: its worker process died" in bench(
        magk, "--policy", "mine.py:Dies", "--out", "r.json"
    )
    assert [bool(each.scores) for each in Result.load(tmp_path / "r.json").episodes] == [
        True,
        False,
        True,
        True,
    ]
    assert (tmp_path / "flown.log").read_text().count("0.json") == 1


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_resumes(magk, tmp_path, how):
    options = ["--policy", "mine.py:Hangs", "--jobs", "1", "--out", "r.json"]
    log = tmp_path / "flown.log"
    command = [sys.executable, "-m", "magk_bench", "bench", "--suite", "worlds", *options]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as run:
        try:
            wait_until(lambda: log.exists() and "2.json" in log.read_text())
            run.send_signal(how)
            assert "Traceback" not in run.communicate(timeout=60)[1]
        finally:
            run.kill()
    assert run.returncode != 0
    (tmp_path / "go").touch()
    assert "resuming: 2 of 4" in bench(magk, *options)
    assert log.read_text().split() == ["0.json", "1.json", "2.json", "2.json", "3.json"]
    assert Result.load(tmp_path / "r.json").summary.safe == 4


def edit(path, keys, change):
    table = place = json.loads(path.read_text())
    for key in keys[:-1]:
        place = place[key]
    place[keys[-1]] = change(place[keys[-1]])
    path.write_text(json.dumps(table))


def test_verify_accepts_what_was_flown_and_catches_edits(magk, tmp_path):
    magk("bench", "--episodes", 2, "--out", "true/r.json", "--flights", "true/flights")
    edit(tmp_path / "true/r.json", ["settings", "policy"], lambda _: "trap.py:policy")
    (tmp_path / "trap.py").write_text("open('sprung', 'w')")
    assert "agrees with its 2 flights" in magk("verify", "true/r.json")
    assert "replays: safe" in magk("verify", "true/flights/0001.json")
    assert not (tmp_path / "sprung").exists()

    flight = "flights/0001.json"
    for file, keys, change, cause in [
        ("r.json", ["summary", "formation_error"], lambda x: x - 0.01, "summary's formation_error"),
        ("r.json", ["suite", "sha256"], lambda _: "0" * 64, "not the built-in paper"),
        ("r.json", ["settings", "fixed_speed"], lambda _: True, "another step or speed"),
        ("r.json", ["settings", "filter"], lambda _: "none", "interventions, but names no filter"),
        ("r.json", ["settings"], lambda old: old | {"delay": 1}, "never gives the reason"),
        (flight, ["states", 200, 1, 0], lambda x: x + 0.001, "follower_1 at step 200"),
        (flight, ["controls", 9, 0, 2], lambda _: 1.2, "past the vehicle's limits"),
        (flight, ["scenario", "obstacles"], lambda each: each[1:], "its world is not"),
        (flight, ["intervention_sizes", 0], lambda size: size / 2, "intervention_size"),
    ]:
        shutil.copytree(tmp_path / "true", tmp_path / "edited", dirs_exist_ok=True)
        edit(tmp_path / "edited" / file, keys, change)
        with pytest.raises(MismatchError, match=cause):
            verify(tmp_path / "edited/r.json")

    result = Result.load(tmp_path / "true/r.json")
    first, second = result.episodes
    better = first.model_copy(
        update={"scores": first.scores.model_copy(update={"formation_error": 1.0})}
    )
    forged = {"episodes": (better, second), "summary": summarise([better, second])}
    result.model_copy(update=forged).save(tmp_path / "true/forged.json")
    assert "paper/0's formation_error is 1.0" in magk("verify", "true/forged.json", status=1)


def test_verify_catches_relabelled_crashes_and_other_worlds(magk, tmp_path):
    planned = {"start": [0, 0, 0], "goal": [60, 0, 0]}
    straight(leader=planned, obstacles=[cylinder(30, 5, 2)]).save(tmp_path / "worlds/3.json")
    said = bench(magk, "--filter", "none", "--out", "r.json", "--flights", "flights")
    assert "3.json is not safe: follower_0 hit obstacle 0 (cylinder) at 31." in said
    true, forged = Result.load(tmp_path / "r.json"), tmp_path / "forged.json"
    assert "not checked: which policy and filter flew" in verify(tmp_path / "r.json")
    assert "worlds of" not in verify(tmp_path / "r.json")

    guarded = true.settings.model_copy(update={"filter": "gatekeeper"})
    true.model_copy(update={"settings": guarded}).save(forged)
    with pytest.raises(MismatchError, match="or gatekeeper failed: follower_0 hit"):
        verify(forged)

    edit(tmp_path / "flights/0000.json", ["scenario", "obstacles"], lambda old: old * 2)
    edit(tmp_path / "flights/0000.json", ["scenario", "obstacles", 1, "center"], lambda _: [0, 99])
    with pytest.raises(MismatchError, match="not of the worlds of worlds"):
        verify(tmp_path / "r.json")
    with pytest.raises(MismatchError, match=r"0\.json: its world is not"):
        verify(tmp_path / "r.json", suite=tmp_path / "worlds")

    episodes = (Episode(index=0, world="0.json", failure="bad luck"), *true.episodes[1:])
    true.model_copy(update={"episodes": episodes, "summary": summarise(episodes)}).save(forged)
    with pytest.raises(MismatchError, match="is said to have failed"):
        verify(forged)
    (tmp_path / "flights/0000.json").unlink()
    assert "not checked: that 1 episodes with no flight failed" in verify(forged)
    assert "give --suite" in verify(forged)
    assert "give --suite" not in magk("verify", forged, "--suite", "worlds")


@pytest.mark.parametrize(("successes", "trials"), [(0, 5), (22, 100), (100, 100)])
def test_the_wilson_interval_matches_scipy(successes, trials):
    expected = stats.binomtest(successes, trials).proportion_ci(method="wilson")
    assert wilson_interval(successes, trials) == pytest.approx(tuple(expected))


def test_the_bootstrap_matches_scipy():
    values = np.random.default_rng(0).lognormal(1, 0.4, 100)
    expected = stats.bootstrap(
        [values], np.mean, method="percentile", random_state=0
    ).confidence_interval
    assert bootstrap_interval(values) == pytest.approx(tuple(expected), rel=0.01)


def test_decision_times_are_pooled_over_episodes():
    seconds = np.random.default_rng(0).lognormal([[-10], [-8]], 1, (2, 5000))
    summary = summarise(
        [Episode(index=0, world="", failure="", decision_times=histogram(each)) for each in seconds]
    )
    assert summary.decision_mean_us == pytest.approx(seconds.mean() * 1e6, rel=0.005)
    expected = np.percentile(seconds * 1e6, [50, 99])
    assert [summary.decision_median_us, summary.decision_p99_us] == pytest.approx(
        expected, rel=0.025
    )


def test_a_second_run_with_the_same_files_is_refused_until_the_first_ends(tmp_path):
    suite, settings = load_suite(tmp_path / "worlds"), Settings(policy="tracker", filter="none")
    options = "--policy mine.py:Hangs --filter none --jobs 1 --out r.json --flights f"
    command = [sys.executable, "-m", "magk_bench", "bench", "--suite", "worlds", *options.split()]
    with subprocess.Popen(command, cwd=tmp_path) as first:
        try:
            wait_until((tmp_path / "flown.log").exists)
            (tmp_path / "link.json").symlink_to("r.json")
            for option, path in [("out", "r.json"), ("out", "link.json"), ("flights", "f")]:
                with pytest.raises(InputError, match=f"another run .* another --{option}"):
                    fly_suite(suite, settings, **{option: tmp_path / path})
        finally:
            (tmp_path / "go").touch()
    assert first.returncode == 0
    assert Result.load(tmp_path / "r.json").settings.policy == "mine.py:Hangs"
    assert not list(tmp_path.rglob(".*"))


STUCK = """
import ctypes, os, time
from numba.core.compiler_lock import global_compiler_lock
from magk_baselines import Tracker

class Stuck(Tracker):
    def reset(self, mission, seed):
        super().reset(mission, seed)
        if mission.scenario.name == "0.json":
            with global_compiler_lock:  # as long a compilation as the limit
                time.sleep(2)
        if mission.scenario.name == "1.json":
            if os.fork() == 0:
                time.sleep(8)
                os._exit(0)
            ctypes.PyDLL(None).sleep(100)  # which keeps the interpreter's lock
"""


@pytest.mark.parametrize("where", ["here", "on a cluster"])
def test_a_hang_is_named_and_a_time_limit_ends_it(tmp_path, monkeypatch, capsys, request, where):
    (tmp_path / "stuck.py").write_text(STUCK)
    monkeypatch.setattr("magk_bench.terminal.SLOW", 1.0)
    monkeypatch.setattr(sys, "path", sys.path[:])
    address = None if where == "here" else request.getfixturevalue("cluster").scheduler_address
    result = fly_suite(
        load_suite(tmp_path / "worlds"),
        Settings(policy=f"{tmp_path}/stuck.py:Stuck", filter="none"),
        episodes=3,
        jobs=2,
        scheduler=address,
        time_limit=2,
    )
    failures = [each.failure for each in result.episodes]
    assert failures == [None, "it ran past the time limit of 2 s", None]
    assert "still flying 1.json after" in capsys.readouterr().err
