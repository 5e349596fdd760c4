"""A sample of each released format. These files never change, and must open in every release."""

import random
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from safetensors.numpy import save_file

import oracle
from magk_baselines.ppo.policy import Mappo, Ppo
from magk_baselines.ppo.tensors import load_tensors
from magk_bench.leaderboard.ranking import read_sections
from magk_bench.results.schema import Result
from magk_bench.results.verify import verify
from magk_env import Flight, MagkError, Mission, Scenario, fly, load_suite, parallel_env
from magk_env.crazyflie.team import read_team

FORMATS = Path(__file__).parent / "formats"


def test_scenario_1():
    scenario = Scenario.load(FORMATS / "scenario-1.toml")
    assert [each.type for each in scenario.obstacles] == ["cylinder", "sphere", "box"]
    assert [each.type for each in scenario.changes] == ["join", "offsets", "leave"]
    assert (scenario.separation_vertical, scenario.keep_clear, Mission(scenario).steps) == (
        2,
        0.25,
        40,
    )


def test_flight_and_result_1():
    result = Result.load(FORMATS / "result-1.json")
    flight = Flight.load(FORMATS / "flights-1/0000.json")
    assert "agrees with its 1 flight," in verify(FORMATS / "result-1.json")
    assert flight.states.shape == (41, 3, 4)
    assert flight.interventions
    assert result.summary.separation == pytest.approx(oracle.judge(flight).separation, abs=0.01)


def test_weights_and_checkpoint_1():
    flight = fly(parallel_env(FORMATS / "scenario-1.toml"), Ppo(FORMATS / "weights-1.safetensors"))
    np.testing.assert_allclose(
        flight.controls[0, 0], [-0.00067278, 0.00489341, 0.89902524], atol=1e-6
    )
    assert "agent/log_std" in load_tensors(FORMATS / "checkpoint-1.safetensors", "checkpoint")[0]


def test_scenario_1_with_wind_prisms_and_an_origin():
    scenario = Scenario.load(FORMATS / "scenario-1-city.toml")
    assert scenario.disturbance() == pytest.approx((0.05, 0.01, 0.01, np.radians(0.1)))
    assert (scenario.origin.latitude, scenario.obstacles[0].top) == (60.17, 40)
    assert (scenario.leader.speed, scenario.leader.via) == (0.8, ((8, 0, 0),))


def test_flight_and_result_2():
    result = Result.load(FORMATS / "result-2.json")
    flight = Flight.load(FORMATS / "flights-2/0000.json")
    assert "agrees with its 1 flight," in verify(FORMATS / "result-2.json")
    assert (result.format, result.effective_division()) == (2, "map")
    assert flight.wind.shape == (40, 1, 3)
    assert len(flight.intervention_sizes) == len(flight.interventions) > 0
    assert list(flight.commitments) == [0, 20]
    assert result.summary.clearance == pytest.approx(oracle.judge(flight).clearance, abs=0.01)


def test_result_3():
    result = Result.load(FORMATS / "result-3.json")
    assert "agrees with its 2 flights" in verify(FORMATS / "result-3.json")
    assert (result.format, result.division, result.seeds) == (3, "team", 2)
    assert [each.file for each in result.checkpoints] == ["a.safetensors", "b.safetensors"]
    assert result.trained_on == ("gate",)
    first, second = (episode.scores for episode in result.episodes)
    assert first.cost > second.cost == 0
    assert result.summary.return_ == pytest.approx((first.return_ + second.return_) / 2)


def test_weights_and_checkpoint_2():
    flight = fly(parallel_env(FORMATS / "scenario-1.toml"), Ppo(FORMATS / "weights-2.safetensors"))
    np.testing.assert_allclose(
        flight.controls[0, 0], [0.00085545, -0.00046552, 0.90015649], atol=1e-6
    )
    assert load_tensors(FORMATS / "checkpoint-2.safetensors", "checkpoint")[1]["format"] == "2"


def test_weights_and_checkpoint_3(magk_here, tmp_path):
    policy = Mappo(FORMATS / "weights-3.safetensors")
    flight = fly(parallel_env(FORMATS / "scenario-1.toml"), policy)
    np.testing.assert_allclose(
        flight.controls[0, 0], [0.00072428, -0.00029809, 0.89957639], atol=1e-6
    )
    pytest.importorskip("torch")
    shutil.copy(FORMATS / "checkpoint-3.safetensors", tmp_path / "checkpoint.safetensors")
    run = "--method", "mappo", "--suite", "gate-train", "--out", tmp_path
    assert "wrote" in magk_here("train", *run, "--steps", 512, "--resume")


def test_weights_with_no_format_are_format_1(tmp_path):
    tensors, notes = load_tensors(FORMATS / "weights-1.safetensors", "weights")
    del notes["format"]
    save_file(tensors, tmp_path / "w.safetensors", notes)
    bare, marked = (
        fly(parallel_env(FORMATS / "scenario-1.toml"), Ppo(path)).controls
        for path in (tmp_path / "w.safetensors", FORMATS / "weights-1.safetensors")
    )
    np.testing.assert_array_equal(bare, marked)


def test_team_3():
    assert read_team(FORMATS / "crazyflies-3.yaml", 3)["follower_1"].uri.endswith("E703")


@pytest.mark.parametrize(
    ("suite", "digest"),
    [
        ("paper", "7d7471ea7f56f030"),
        ("train", "583a39d79c6f5bbd"),
        ("dense", "c2247dc516303d91"),
        ("city", "7f34b1ab7f515eaa"),
        ("gate", "8c04eedeb0d98026"),
        ("swarm", "a3f1db14b26967af"),
        ("windy", "bd29b7530133d05b"),
        ("traffic", "da91bd68fbd1d110"),
        ("windy-train", "1a4ecb7f54d4abaa"),
        ("dense-train", "a67a5e197c39d78f"),
        ("city-train", "f054d53a61c9c824"),
        ("gate-train", "e46153d0a1f8095f"),
        ("traffic-train", "80bb5bce95b467f4"),
        ("narrows", "688d09911f8e304a"),
        ("narrows-train", "472f9603d0835f63"),
        ("intruders", "91dc3e5f93a5c08a"),
        ("intruders-train", "29a4c308b25a6a89"),
        ("transfer", "2e33bc0c84e23de9"),
    ],
)
def test_released_suites_never_change(suite, digest):
    assert load_suite(suite).digest().startswith(digest)


READERS = {
    "scenario-1.toml": lambda path: Mission(Scenario.load(path)),
    "flights-1/0000.json": verify,
    "flights-2/0000.json": verify,
    "flight-3.json": verify,
    "result-1.json": lambda path: verify(path, FORMATS / "flights-1"),
    "result-3.json": lambda path: verify(path, FORMATS / "flights-3"),
    "weights-1.safetensors": Ppo,
    "crazyflies-3.yaml": lambda path: read_team(path, 3),
}
STRAYS = [
    b"",
    b"0",
    b"-1",
    b"1e999",
    b"1e308",
    b"9" * 30,
    b"nan",
    b"null",
    b"true",
    b'""',
    b"[]",
    b"{}",
    b"[[1]]",
    b"\xff\0",
    b'"\\ud800"',
]


def damaged(content, draws):
    """Cut off, or with a token replaced, dropped, repeated or in capitals."""
    if draws.random() < 0.1:
        return content[: draws.randrange(len(content))]
    tokens = list(
        re.finditer(rb'"[^"]*"|[\w.+-]+|\[[^][]*\]', content[: draws.choice([1500, 10**6])])
    )
    token = draws.choice(tokens)
    stray = draws.choice([*STRAYS, token[0] * 2, token[0].upper(), draws.choice(tokens)[0]])
    return content[: token.start()] + stray + content[token.end() :]


@pytest.mark.parametrize("name", READERS)
@pytest.mark.parametrize("tries", [100, pytest.param(400, marks=pytest.mark.slow)])
def test_a_damaged_file_opens_or_gets_one_line(tmp_path, name, tries):
    content, path = (FORMATS / name).read_bytes(), tmp_path / Path(name).name
    draws, messages = random.Random(0), []
    for _ in range(tries):
        path.write_bytes(damaged(content, draws))
        try:
            READERS[name](path)
        except MagkError as error:
            messages.append(str(error))
    assert len(messages) > tries / 4
    assert all("\n" not in message and len(message) < 500 for message in messages)


def test_flight_3():
    flight = Flight.load(FORMATS / "flight-3.json")
    assert "replays: safe" in verify(FORMATS / "flight-3.json")
    assert (flight.strays.shape, flight.reported.shape) == ((41, 2, 3), (41, 2))
    assert flight.figures().separation == pytest.approx(oracle.judge(flight).separation, abs=0.02)


def test_result_4():
    result = Result.load(FORMATS / "result-4.json")
    assert (result.format, result.title()) == (4, "tracker + wary")
    assert result.settings.filter_keywords() == {"margin": 0.2}


def test_results_of_every_format_are_listed_and_those_of_the_earlier_gatekeeper_apart(tmp_path):
    for path in FORMATS.glob("result-*.json"):
        shutil.copy(path, tmp_path)
    rows = [row for each in read_sections(tmp_path) for row in each.ranked + each.unranked]
    assert sorted(row.result.format for row in rows) == [1, 2, 3, 4]
    for row in rows:
        is_earlier = row.result.format < 4 and row.result.settings.filter == "gatekeeper"
        assert ("gatekeeper of 0.2.0" in row.remark) == is_earlier
