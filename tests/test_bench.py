import json
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy import stats

from magk_bench.results import (
    Episode,
    Result,
    bootstrap_interval,
    histogram,
    summarise,
    wilson_interval,
)
from worlds import cylinder, straight

POLICIES = """
import os, pathlib, signal, time
import numpy as np
from magk_baselines.simple import Tracker

DRAWS = np.random.default_rng(0)

def noisy(observation):
    return [DRAWS.normal(), np.random.normal(), 1]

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


def flights_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_flights_are_the_same_for_any_jobs_and_on_a_cluster(magk, tmp_path):
    from distributed import LocalCluster

    options = ["--policy", f"{tmp_path}/mine.py:noisy", "--horizon", 1, "--flights"]
    bench(magk, *options, "one", "--jobs", 1)
    bench(magk, *options, "two", "--jobs", 2)
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=2, **loopback) as cluster:
        bench(magk, *options, "cluster", "--scheduler", cluster.scheduler_address)
    one = flights_in(tmp_path / "one")
    assert len(set(one.values())) == 4
    assert one == flights_in(tmp_path / "two") == flights_in(tmp_path / "cluster")


def test_a_policy_that_raises_fails_that_episode_alone(magk, tmp_path):
    said = bench(magk, "--policy", "mine:Raises", "--out", "result.json")
    assert "2.json failed: ZeroDivisionError" in said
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
    options, log = (
        ["--policy", "mine.py:Hangs", "--jobs", "1", "--out", "r.json"],
        tmp_path / "flown.log",
    )
    command = [sys.executable, "-m", "magk_bench", "bench", "--suite", "worlds", *options]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as run:
        while run.poll() is None and not (log.exists() and "2.json" in log.read_text()):
            time.sleep(0.05)
        run.send_signal(how)
        assert "Traceback" not in run.communicate(timeout=60)[1]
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
    from magk_bench.verify import MismatchError, verify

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
        (flight, ["states", 200, 1, 0], lambda x: x + 0.001, "follower_1 at step 200"),
        (flight, ["controls", 9, 0, 2], lambda _: 1.2, "past the vehicle's limits"),
        (flight, ["scenario", "obstacles"], lambda each: each[1:], "its world is not"),
        (flight, ["interventions"], lambda _: [], "intervention_rate"),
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


@pytest.mark.parametrize(("successes", "trials"), [(0, 5), (22, 100), (100, 100)])
def test_the_wilson_interval_matches_scipy(successes, trials):
    expected = stats.binomtest(successes, trials).proportion_ci(method="wilson")
    assert wilson_interval(successes, trials) == pytest.approx(tuple(expected))


def test_the_bootstrap_matches_scipy():
    values = np.random.default_rng(0).lognormal(1, 0.4, 100)
    expected = stats.bootstrap([values], np.mean, method="percentile", rng=0).confidence_interval
    assert bootstrap_interval(values) == pytest.approx(tuple(expected), rel=0.01)


def test_decision_times_are_pooled_over_episodes():
    seconds = np.random.default_rng(0).lognormal([[-10], [-8]], 1, (2, 5000))
    summary = summarise(
        [Episode(index=0, world="", failure="", decision_times=histogram(each)) for each in seconds]
    )
    expected = np.percentile(seconds * 1e6, [50, 99])
    assert [summary.decision_median_us, summary.decision_p99_us] == pytest.approx(
        expected, rel=0.025
    )
