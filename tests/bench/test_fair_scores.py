"""A score is that of the method which it names."""

import json
from functools import partial

import numpy as np
import pytest
import torch

from magk_baselines import Ppo, Tracker
from magk_baselines.ppo.settings import TrainSettings
from magk_baselines.ppo.tensors import load_tensors
from magk_baselines.ppo.trainer import Trainer
from magk_bench import evaluate
from magk_bench.leaderboard.ranking import read_sections
from magk_bench.results.schema import Result
from magk_bench.running import bench
from magk_bench.testing import check_policy
from magk_env import InputError, Suite, fly, load_suite, observation_fields, parallel_env
from magk_env.worlds.suites import overlapping_tests
from paths import FORMATS
from runs import save_worlds
from worlds import BLOCKED, straight

ONE = Suite("one", [straight()])
BENCH = "bench", "--suite", "worlds", "--filter", "none", "--out", "r.json", "--flights", "f"


@pytest.fixture
def interrupted(magk_here, tmp_path, monkeypatch):
    """Runs a command until two episodes are done."""
    save_worlds(tmp_path / "worlds")

    def run(*arguments):
        def stopping(jobs, _):
            yield from usual(jobs[:2], 1)
            raise KeyboardInterrupt

        usual = bench.in_processes
        with monkeypatch.context() as patch:
            patch.setattr(bench, "in_processes", stopping)
            magk_here(*arguments, status=130)

    return run


def errors_in(path):
    return [each.scores.formation_error for each in Result.load(path).episodes]


def error_turning(turn):
    return fly(parallel_env(straight()), lambda seen: [turn, 0, 1]).figures().formation_error


def test_a_users_policy_resumes_only_when_asked(magk_here, interrupted, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import numpy\nf = lambda seen, turn=numpy.loadtxt('turn'): [turn, 0, 1]"
    )
    command = *BENCH, "--policy", "mine.py:f"
    (tmp_path / "turn").write_text("0.1")
    interrupted(*command)
    (tmp_path / "turn").write_text("0.5")
    assert "--resume would keep the 2 episodes" in magk_here(*command)
    assert errors_in(tmp_path / "r.json") == pytest.approx([error_turning(0.5)] * 4)

    interrupted(*command)
    (tmp_path / "turn").write_text("0.2")
    interrupted(*command)  # which must forget the episodes of the run before
    assert "resuming: 2 of 4" in magk_here(*command, "--resume")
    assert errors_in(tmp_path / "r.json") == pytest.approx([error_turning(0.2)] * 4)
    assert "agrees with its 4 flights" in magk_here("verify", "r.json")


def test_a_resumed_run_takes_no_flight_from_the_folder(magk_here, interrupted, tmp_path):
    interrupted(*BENCH)
    other = "bench", "--suite", "worlds", "--policy", "random", "--flights", "f"
    magk_here(*other)
    assert "from another command" in magk_here(*BENCH, status=1)
    for path in tmp_path.glob("f/*.json"):
        path.unlink()
    assert "resuming: 2 of 4" in magk_here(*BENCH)
    assert "agrees with its 4 flights" in magk_here("verify", "r.json")


class Turning:
    def __init__(self, turn):
        self.turn = turn

    def __call__(self, observation):
        return [self.turn, 0, 1]


class Damped:
    def __init__(self, mission, share=0.5):
        self.share = share

    def filter(self, states, actions):
        return actions * [self.share, 1, 1]


def rows_of(folder, results):
    for number, result in enumerate(results):
        result.save(folder / f"{number}.json")
    (section,) = read_sections(folder)
    return {row.title(): row.result.seeds for row in section.ranked}


def test_only_results_that_were_given_one_name_are_seeds(tmp_path):
    def scored(**options):
        return [evaluate(Turning(turn), ONE, Damped, **options) for turn in (0.1, 0.2)]

    assert rows_of(tmp_path, scored()) == {
        "Turning in 0.json + <filter>:Damped": 1,
        "Turning in 1.json + <filter>:Damped": 1,
    }
    assert rows_of(tmp_path, scored(name="mine")) == {"mine + <filter>:Damped": 2}


@pytest.mark.parametrize("name", [None, "mine"])
@pytest.mark.parametrize(
    "make", [lambda k: partial(Damped, share=k), lambda k: lambda m: Damped(m, k)]
)
def test_settings_of_a_filter_are_never_seeds(tmp_path, name, make):
    results = [evaluate(Turning(0.3), ONE, make(share), name=name) for share in (0.1, 0.2, 0.3)]
    assert list(rows_of(tmp_path, results).values()) == [1, 1, 1]


def noisy_network():
    torch.manual_seed(0)
    layers = (
        torch.nn.Linear(104, 8),
        torch.nn.BatchNorm1d(8),
        torch.nn.Dropout(),
        torch.nn.Linear(8, 3),
    )
    return torch.nn.Sequential(*layers)


def test_a_module_flies_in_eval_mode_and_keeps_its_own():
    expected = fly(parallel_env(straight()), noisy_network().eval()).figures().formation_error
    (network := noisy_network())[0].eval()
    assert fly(parallel_env(straight()), network).figures().formation_error == expected

    def wrapped(observation):
        return network(torch.from_numpy(observation[None]))[0].detach().numpy()

    for policy in (network, wrapped):
        result = evaluate(policy, ONE, None)
        assert result.summary.formation_error == pytest.approx(expected, rel=1e-4)
        assert result.division == "observation"
    assert [part.training for part in network.modules()] == [True, False, True, True, True]
    assert network[1].num_batches_tracked == 0


def disguised(world):
    table = world.to_dict() | {"name": "mine", "offsets": world.to_dict()["offsets"][::-1]}
    return type(world).from_dict(table | {"obstacles": table["obstacles"][::-1]})


def test_a_test_world_is_known_by_its_content():
    copies = [disguised(load_suite(name)[3]) for name in ("gate", "windy", "train", "city-train")]
    assert overlapping_tests(Suite("mine", [*copies, straight()])) == {"gate", "windy"}


def test_weights_trained_on_copies_of_test_worlds_are_not_ranked(magk_here, tmp_path):
    disguised(load_suite("gate")[1]).save(tmp_path / "copies/a.toml")
    train = "train", "--suite", "copies", "--teams", 2, "--width", 8, "--out", "run"
    magk_here(*train, "--steps", 1)
    load_suite("gate-train")[0].save(tmp_path / "copies/a.toml")
    magk_here(*train, "--steps", 200, "--resume")  # what it has seen stays seen
    disguised(load_suite("gate")[2]).save(tmp_path / "others/a.toml")
    for suite in ("gate", "others", "copies"):
        policy = "--policy", "run/weights.safetensors", "--filter", "none"
        magk_here("bench", "--suite", suite, *policy, "--out", f"results/{suite}.json")
    ranked = {
        each.suite.split()[0]: bool(each.ranked) for each in read_sections(tmp_path / "results")
    }
    assert ranked == {"gate": False, "others": False, "copies": True}


@pytest.mark.parametrize(
    ("suite", "asked", "version"),
    [
        ("paper/0", None, 0),
        ("windy-train/0", None, 1),
        ("traffic-train/0", None, 2),
        ("endless-traffic", None, 2),
        ("traffic-train/0", 0, 0),
    ],
)
def test_training_sees_what_its_worlds_hold(suite, asked, version):
    trainer = Trainer(TrainSettings(suite=suite, teams=1, width=4, observation_version=asked))
    assert trainer.settings.observation_version == version
    assert f"--observation-version {version}" in trainer.settings.command()


def test_a_row_shows_the_version_that_its_weights_see(magk_here, tmp_path):
    straight().save(tmp_path / "one.json")
    old = FORMATS / "weights-2.safetensors"
    for name, policy in {"old": old, "new": "ppo"}.items():
        options = "--policy", policy, "--name", name, "--observation-version", 1
        magk_here("bench", "--suite", "one.json", *options, "--out", f"results/{name}.json")
    magk_here("leaderboard", ".")
    overview = (tmp_path / "README.md").read_text().partition("<details>")[0]
    lines = [line.split(" | ") for line in overview.splitlines()]
    column = next(line for line in lines if line[0] == "| Method").index("Observation version")
    shown = {line[0]: line[column] for line in lines if line[0].endswith("+ gatekeeper")}
    assert shown == {"| old + gatekeeper": "0", "| new + gatekeeper": "2"}
    assert Ppo(old).observation_version == 0


@pytest.mark.parametrize(
    ("policy", "given", "wanted"),
    [
        (torch.nn.Linear(173, 3), 0, 2),
        (torch.nn.Linear(104, 3), 1, 0),
        (lambda seen: seen @ np.zeros((112, 3)), 0, 1),
        (lambda seen: [seen[150], 0, 1], 0, 2),
        (lambda seen: observation_fields(seen)["rays"][:3], 1, 2),
    ],
)
def test_an_error_from_the_wrong_version_names_the_right_one(policy, given, wanted):
    with pytest.raises(InputError, match=rf"given version {given}: .*observation_version={wanted}"):
        fly(parallel_env(straight(), observation_version=given), policy)


@pytest.mark.parametrize(
    "policy", [torch.nn.Linear(50, 3), lambda seen: seen[500], lambda seen: {}["slot"]]
)
def test_other_errors_are_not_blamed_on_the_version(policy):
    with pytest.raises((RuntimeError, LookupError)):
        fly(parallel_env(straight()), policy)


def test_a_resumed_run_keeps_its_length(magk_here, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import os\n"
        "def reward(step, calls=[]):\n"
        "    calls.append(1)\n"
        "    if len(calls) > 40 and os.path.exists('stop'):\n"
        "        raise KeyboardInterrupt\n"
        "    return step.reward"
    )
    BLOCKED.save(tmp_path / "one.json")
    train = "train", "--suite", "one.json", "--reward", "mine.py:reward", "--out", "run"
    (tmp_path / "stop").touch()
    magk_here(*train, "--steps", 1000, "--teams", 2, "--width", 8, status=130)
    (tmp_path / "stop").unlink()
    magk_here(*train, "--resume")
    notes = load_tensors(tmp_path / "run/checkpoint.safetensors", "checkpoint")[1]
    assert json.loads(notes["settings"])["steps"] == 1000
    assert 1000 <= json.loads(notes["progress"])[0] < 1200


def test_check_policy_says_that_it_flew_no_filter():
    with pytest.raises(AssertionError, match=r"not safe: .* no filter; gatekeeper=True"):
        check_policy(Tracker, Suite("one", [BLOCKED]))
