"""Wind and noise in the environments, and in what they record."""

import json

import numpy as np
import pytest

import oracle
from magk_baselines import Tracker
from magk_bench.results.resimulate import MismatchError
from magk_bench.results.schema import Result
from magk_bench.results.verify import verify
from magk_env import (
    Flight,
    InputError,
    Mission,
    fly,
    parallel_env,
)
from magk_env.envs.batch import Batch
from magk_safety import SafetyFilter
from runs import edit
from worlds import cylinder, straight, windy

WEATHERS = ["gusts", "steady", "adversary", "calm"]
BLOCKED = windy(obstacles=[cylinder(25, 6, 3)])


def swirl(time, states, random):
    return np.column_stack([0.08 * np.sin(states[:, :2] + time), random.uniform(0, 0.03, 2)]) / 1.2


@pytest.mark.parametrize("weather", [*WEATHERS, swirl])
def test_a_weather_is_seeded_bounded_judged_and_recorded(weather, tmp_path):
    env = parallel_env(BLOCKED, weather=weather)
    flight, again, other = (fly(env, Tracker(), seed) for seed in (1, 1, 2))
    assert np.array_equal(flight.states, again.states)
    assert not np.array_equal(flight.states, other.states) or weather == "adversary"
    across, up = np.hypot(*flight.wind.T[:2]), abs(flight.wind[..., 2])
    assert across.max() <= 0.1 + 1e-15
    assert up.max() <= 0.03
    if weather in ("steady", "adversary"):
        np.testing.assert_allclose(across, 0.1)
    assert flight.wind.any() == (weather != "calm")

    dense, figures = oracle.judge(flight), flight.figures()
    assert figures.clearance == pytest.approx(dense.clearance, abs=0.01)
    assert figures.separation == pytest.approx(dense.separation, abs=0.01)
    assert figures.formation_error == pytest.approx(dense.error)
    flight.save(tmp_path / "flight.json")
    assert json.loads((tmp_path / "flight.json").read_text())["format"] == 2
    assert np.array_equal(Flight.load(tmp_path / "flight.json").wind, flight.wind)
    assert "NOT safe (follower_0 hit obstacle 0" in verify(tmp_path / "flight.json")


def test_gusts_have_drydens_correlations():
    batch = Batch(2000, scenario=windy(), dt=0.5)
    batch.reset(0)
    level, winds = np.zeros((2000, 2, 3)), []
    for _ in range(41):
        batch.step(level)
        winds.append(batch.weather_state.winds.copy())
    cos, sin, _ = batch.weather_state.air["prevailing"].T
    x, y, z = np.array(winds).T
    along, across = x * cos[..., None] + y * sin[..., None], y * cos[..., None] - x * sin[..., None]
    assert along.mean() == pytest.approx(0.06, abs=0.003)
    assert across.std() == pytest.approx(0.025, rel=0.1)  # the clipping takes a little
    for steps in (4, 20, 40):
        lengths = steps * 0.5 / np.array([20, 20, 10])
        expected = np.exp(-lengths) * (1 - lengths / 2 * [0, 1, 1])
        found = [
            np.corrcoef(each[..., 0].ravel(), each[..., steps].ravel())[0, 1]
            for each in (along, across, z)
        ]
        np.testing.assert_allclose(found, expected, atol=0.05)
    assert abs(np.corrcoef(across[0, :, 0], across[1, :, 0])[0, 1]) < 0.08


def test_the_adversary_blows_at_the_nearest_hazard_and_hides_it():
    env = parallel_env(windy(obstacles=[cylinder(-3, 9, 2)]), weather="adversary")
    env.reset(seed=0)
    env.step(dict.fromkeys(env.agents, (0, 0, 0)))
    at_leader = 0.1 * np.array([3, 5, 0]) / np.hypot(3, 5)
    np.testing.assert_allclose(env.flight.wind[0], [[0, 0.1, 0], at_leader], atol=1e-12)
    true, seen = env.flight.states[1, 0], env.snapshot.states[0]
    gaps = [oracle.gap_to(cylinder(-3, 9, 2), state[:3]) for state in (true, seen)]
    assert gaps[1] - gaps[0] == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: parallel_env(windy(), weather="storm"), "weather is 'gusts'"),
        (lambda: parallel_env(straight(), weather="steady"), "needs a scenario with bounds"),
        (lambda: parallel_env(windy(), wind_scale=-1), "wind_scale"),
        (lambda: parallel_env(windy(), observation_version=3), "0, 1 or 2"),
        (lambda: fly(parallel_env(windy(), weather=lambda *_: [0, 0, 0]), Tracker()), "shape"),
        (
            lambda: fly(
                parallel_env(windy(), weather=lambda _, s, r: s[:, :3] * np.nan), Tracker()
            ),
            "finite",
        ),
        (lambda: windy(wind={"horizontal": -1}), "wind.horizontal"),
        (lambda: windy(noise={"heading": 1}), "did you mean 'heading_deg'"),
        (lambda: straight(leader={"start": [0, 0, 0], "goal": [9, 0, 0], "speed": 2}), "within"),
        (
            lambda: parallel_env(straight()).reset(options={"start": np.full((2, 4), np.nan)}),
            "finite",
        ),
        (
            lambda: Batch(1, scenario=straight()).reset(0, [{"start": np.zeros((2, 4))}]),
            "in its slots",
        ),
        (lambda: SafetyFilter(Mission(straight()), start=[1, 2]), "shape"),
    ],
)
def test_bad_weather_and_bad_starts_are_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_bench_adds_wind_counts_lapses_and_verify_checks_the_weather(magk_here, tmp_path):
    straight(obstacles=[cylinder(25, 6, 3)]).save(tmp_path / "world.json")
    options = ["--suite", "world.json", "--wind", 0.04, 0.01, "--noise", 0.001, 0.1]
    files = ["--out", "r.json", "--flights", "flights"]
    magk_here("bench", *options, "--weather", "steady", "--wind-scale", 2, *files)
    result, flight = Result.load(tmp_path / "r.json"), tmp_path / "flights/0000.json"
    assert result.summary.counts["steps with the guarantee lapsed"] > 200
    assert result.settings.changed_options()[0] == "--wind 0.04 0.01"
    assert "agrees with its 1 flight," in verify(tmp_path / "r.json", suite=tmp_path / "world.json")
    with pytest.raises(MismatchError, match="the wind is past its bound: follower_0 at step 0"):
        verify(flight)
    edit(tmp_path / "r.json", ["settings", "weather"], lambda _: "adversary")
    with pytest.raises(MismatchError, match="a wind is not that of its weather"):
        verify(tmp_path / "r.json")
    edit(flight, ["wind", 9, 1, 0], lambda wind: wind + 0.001)
    with pytest.raises(
        MismatchError, match="does not follow from the controls: follower_1 at step 10"
    ):
        verify(flight)
    assert "it can hold" in magk_here("run", "--wind", 0.3, 0.1, status=1)
