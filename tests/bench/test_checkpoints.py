"""Several training seeds, flown as one result."""

import hashlib
import json
import shutil

import numpy as np
import pytest
from safetensors.numpy import save_file

from magk_baselines import Ppo
from magk_baselines.ppo.policy import SHIPPED
from magk_baselines.ppo.settings import TrainSettings
from magk_baselines.ppo.tensors import load_tensors, save_tensors
from magk_bench.leaderboard.ranking import read_sections
from magk_bench.results.schema import Result
from magk_env import Flight, InputError, fly, load_suite, parallel_env
from paths import ROOT
from runs import edit, save_worlds

FORMATS = ROOT / "tests/formats"
LOADER = """
from pathlib import Path

class Turning:
    def __init__(self, turn):
        self.turn = turn

    def reset(self, mission, seed):
        if self.turn == 0.2 and mission.scenario.name == "1.json" and Path("stop").exists():
            raise KeyboardInterrupt
        with open("flown.log", "a") as log:
            print(self.turn, file=log)

    def act(self, team):
        return [[self.turn, 0, 1]] * 2

def load(path):
    path = Path(path)
    return Turning(float((path / "turn" if path.is_dir() else path).read_text()))
"""
BENCH = "bench", "--suite", "worlds", "--episodes", 2, "--filter", "none", "--out", "results/r.json"
MINE = *BENCH, "--policy", "mine.py:load", "--flights", "flights"


@pytest.fixture(autouse=True)
def files(tmp_path):
    save_worlds(tmp_path / "worlds")
    (tmp_path / "c").mkdir()
    for name, text in {"mine.py": LOADER, "a": "0.1", "b": "0.2", "c/turn": "0.6"}.items():
        (tmp_path / name).write_text(text)


def each(*paths):
    return [word for path in paths for word in ("--checkpoint", path)]


def error_of(policy, folder):
    flights = [fly(parallel_env(load_suite(folder / "worlds")[i]), policy) for i in range(2)]
    return np.mean([flight.figures().formation_error for flight in flights])


def test_checkpoints_make_one_result_that_verifies_and_ranks(magk_here, tmp_path):
    assert "Training seeds                  3\n" in magk_here(*MINE, *each("a", "b", "c"))
    table = json.loads((out := tmp_path / "results/r.json").read_text())
    errors = sorted(error_of(lambda _, turn=t: [turn, 0, 1], tmp_path) for t in (0.1, 0.2, 0.6))
    assert table["summary"]["formation_error"] == pytest.approx(np.dot(errors, [1, 4, 1]) / 6)
    old = json.loads((FORMATS / "result-2.json").read_text())
    assert old["summary"].keys() - table["summary"].keys() == {"intervention_size"}  # no filter
    assert {"cost", "return"} < table["episodes"][5]["scores"].keys()
    assert table["checkpoints"][0] == {"file": "a", "sha256": hashlib.sha256(b"0.1").hexdigest()}
    assert "agrees with its 6 flights" in magk_here("verify", out, "--suite", "worlds")
    magk_here("leaderboard", ".")
    assert "| 3 | " in (tmp_path / "README.md").read_text()

    shutil.copy(tmp_path / "flights/0001-0.json", tmp_path / "flights/0001-2.json")
    assert "but its flight gives" in magk_here("verify", out, status=1)
    edit(out, ["episodes"], lambda episodes: episodes[:4])
    with pytest.raises(InputError, match="for each checkpoint in turn"):
        Result.load(out)


def test_a_run_resumes_each_checkpoint_that_has_not_changed(magk_here, tmp_path):
    def flown_after_a_stop(new_a):
        (tmp_path / "stop").touch()
        magk_here(*MINE, *each("a", "b"), status=130)
        for name in ("stop", "flown.log"):
            (tmp_path / name).unlink()
        (tmp_path / "a").write_text(new_a)
        magk_here(*MINE, *each("a", "b"), "--resume")
        assert "agrees with its 4 flights" in magk_here("verify", "results/r.json")
        return (tmp_path / "flown.log").read_text().split()

    assert flown_after_a_stop("0.1") == ["0.2"]
    assert flown_after_a_stop("0.3") == ["0.3", "0.3", "0.3", "0.2"]  # the first world twice


def test_our_own_weights_are_checkpoints_in_real_workers(magk, tmp_path):
    paths = [FORMATS / f"weights-{number}.safetensors" for number in (1, 2)]
    magk(*BENCH, "--policy", "ppo", "--jobs", 1, *each(*paths))
    result = Result.load(tmp_path / "results/r.json")
    expected = np.mean([error_of(Ppo(path), tmp_path) for path in paths])
    assert result.summary.formation_error == pytest.approx(expected)
    assert (result.settings.policy, result.division) == ("magk_baselines:Ppo", "observation")


def test_one_world_is_flown_from_a_checkpoint(magk_here, tmp_path):
    (tmp_path / "own.py").write_text("load = lambda path: lambda seen: [0, 0, -('slow' in path)]")
    (tmp_path / "slow.txt").touch()
    magk_here("run", "gate/0", "--filter", "none", "--policy", "own.py:load", *each("slow.txt"))
    assert np.allclose(Flight.load(tmp_path / "out/flight.json").actions(), [0, 0, -1])


def test_the_shipped_seeds_make_one_row_under_the_built_in_name(magk_here, tmp_path):
    seeds = [f"ppo-penalty/{seed}" for seed in range(3)]
    said = magk_here(*BENCH, "--policy", "ppo-penalty", *each(*seeds))
    assert "Training steps                  90 million\n" in said
    result = Result.load(tmp_path / "results/r.json")
    assert (result.settings.policy, result.settings.observation_version) == ("ppo-penalty", 2)
    assert [each.file for each in result.checkpoints] == seeds
    errors = [error_of(Ppo(SHIPPED / f"penalty-{seed}.safetensors"), tmp_path) for seed in range(3)]
    assert result.summary.formation_error == pytest.approx(np.dot(sorted(errors), [1, 4, 1]) / 6)
    for name, error in {"ppo-penalty": errors[0], "ppo-penalty/2": errors[2]}.items():
        (tmp_path / "results/r.json").unlink()
        magk_here(*BENCH, "--policy", name)
        alone = Result.load(tmp_path / "results/r.json")
        assert (alone.summary.formation_error, alone.seeds) == (pytest.approx(error), 1)


@pytest.mark.parametrize(
    ("steps", "shown"),
    [
        (["1200000", "2490000"], "2.5 million"),
        (["30528.0", "2e4"], "30,528"),
        (["1200000", "many"], None),
        (["1200000", "nan"], None),
        (["9" * 5000] * 2, None),
    ],
)
def test_a_row_gives_the_steps_of_its_longest_seed_if_all_say(magk_here, tmp_path, steps, shown):
    for seed, count in enumerate(steps):
        save_file({"x": np.array([seed])}, tmp_path / f"{seed}.safetensors", {"steps": count})
    (tmp_path / "own.py").write_text("load = lambda path: lambda seen: [0, 0, 1]")
    said = magk_here(*BENCH, "--policy", "own.py:load", *each("0.safetensors", "1.safetensors"))
    assert ("which is not a count" in said) == (shown is None)
    magk_here("leaderboard", ".")
    page = (tmp_path / "README.md").read_text()
    assert f"| 2 | {shown} |" in page if shown else "| Training steps" not in page


@pytest.mark.parametrize(
    ("notes", "policy", "seen"),
    [
        ({"command": TrainSettings(suite="gate").command()}, ["w.safetensors"], ("gate",)),
        ({"command": TrainSettings(suite="gate").command()}, ["own.py:wrapped"], ("gate",)),
        (
            {"trained_on": "Paper, gate/3"},
            ["own.py:load", *each("a", "w.safetensors")],
            ("gate", "paper"),
        ),
        ({"trained_on": "dense"}, ["w.safetensors"], ("dense",)),
        ({"command": TrainSettings(suite="gate-train").command()}, ["w.safetensors"], None),
    ],
)
def test_weights_trained_on_a_test_suite_stand_apart_on_it(
    magk_here, tmp_path, notes, policy, seen
):
    tensors, _ = load_tensors(FORMATS / "weights-2.safetensors", "weights")
    save_tensors(tmp_path / "w.safetensors", "weights", tensors, notes)
    (tmp_path / "own.py").write_text(
        "from magk_baselines import Ppo, Tracker\n"
        "wrapped, load = Ppo('w.safetensors'), lambda path: Tracker()"
    )
    said = magk_here(*BENCH, "--suite", "gate", "--episodes", 5, "--policy", *policy)
    (section,) = read_sections(tmp_path / "results")
    (row,) = section.ranked + section.unranked
    assert row.result.trained_on == seen
    if "gate" in (seen or ()):
        assert (row.rank, row.remark) == (None, "trained on this suite")
        assert "were trained on gate, so they are not ranked on it" in said
    else:
        assert (row.rank, "trained" in said) == (1, False)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([*MINE, *each("a", "missing")], "--checkpoint missing: no such file or folder"),
        ([*MINE, *each("")], "no such file or folder"),
        ([*MINE, *each("a", "./a")], "the checkpoints a and ./a are the same"),
        ([*MINE, *each("a", "mine.py")], "cannot make the policy mine.py:load from mine.py: Value"),
        ([*MINE, *each("a"), "--out", "a"], "it is being read"),
        ([*BENCH, "--policy", "ppo", *each("ppo-penalty/1")], "alone with --policy ppo-penalty"),
        ([*BENCH, *each("a")], "tracker takes no --checkpoint: give --policy ppo"),
        (["bench", *each(*"a" * 101)], "at most 10,000 episodes"),
        (
            [*BENCH, "--policy", "ppo", *each(FORMATS / "checkpoint-2.safetensors")],
            "give the weights.safetensors beside it",
        ),
    ],
)
def test_a_bad_checkpoint_is_refused_before_any_flight(magk_here, tmp_path, arguments, cause):
    assert cause in magk_here(*arguments, status=1)
    assert not (tmp_path / "flown.log").exists()
