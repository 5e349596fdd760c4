"""Wind and noise in the environments, and in what they record."""

import json
import pickle

import gymnasium
import numpy as np
import pettingzoo
import pettingzoo.test
import pytest
from gymnasium.utils.env_checker import data_equivalence

import oracle
from magk_baselines import Ppo, Random, Tracker
from magk_bench.results.resimulate import MismatchError
from magk_bench.results.schema import Result
from magk_bench.results.verify import verify
from magk_env import (
    Flight,
    InputError,
    Mission,
    Suite,
    fly,
    load_scenario,
    observation_fields,
    parallel_env,
    with_wind,
)
from magk_env.envs.batch import Batch
from magk_safety import Gatekeeper, SafetyFilter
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
    batch = Batch(2000, windy(), dt=0.5)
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


def test_a_collision_that_only_the_wind_makes_between_steps_costs():
    def gust(time, states, random):
        return [[0, 8.0 * (time == 5), 0], [0, 0, 0]]

    sheet = {"type": "box", "low": [0, 7, -1], "high": [3, 7.01, 1]}
    env = parallel_env(windy(obstacles=[sheet]), weather=gust)
    env.reset()
    costs = [
        env.step(dict.fromkeys(env.agents, (0, 0, 0)))[4]["follower_0"]["cost"] for _ in range(20)
    ]
    assert np.flatnonzero(costs).tolist() == [10]
    assert [each.time for each in env.flight.violations] == pytest.approx([5.25])


def test_policies_get_measured_states_and_the_drift_that_they_show():
    env, offs = parallel_env(windy(), weather="steady", observation_version=1), []
    observations, _ = env.reset(seed=0)
    assert np.array_equal(env.snapshot.states, env.mission.slots())
    while env.agents:
        before, actions = env.snapshot.states, np.tile([0.3, 0.1, 0], (2, 1))
        observations = env.step(env.by_agent(actions))[0]
        team, flight = env.snapshot, env.flight
        offs.append(team.states - flight.states[-1])
        shown = (team.states - env.mission.advance(before, actions))[:, :3] / 0.5
        np.testing.assert_allclose(team.drift, shown, atol=1e-12)
        np.testing.assert_allclose(team.drift, flight.wind[-1], atol=0.042)
        assert np.array_equal(env.mission.snapshot(*team[:2], team.drift)[2], team.observations)
    assert 0.009 < np.linalg.norm(np.array(offs)[..., :3], axis=-1).max() <= 0.01
    assert 0.09 < np.degrees(abs(np.sin(np.array(offs)[..., 3]))).max() <= 0.1

    seen, heading = observation_fields(observations["follower_1"]), team.states[1, 3]
    drift = complex(*team.drift[1, :2]) * np.exp(-1j * heading)
    np.testing.assert_allclose(seen["drift"], [drift.real, drift.imag, team.drift[1, 2]], atol=1e-7)
    np.testing.assert_allclose(seen["bounds"], [0.1, 0.03, 0.001, np.radians(0.1)], 1e-6)
    assert seen["leader_speed"] == pytest.approx(env.mission.scenario.leader.speed)


@pytest.mark.parametrize("scenario", [straight(), windy()])
def test_version_1_begins_with_version_0_and_old_weights_fly_it(scenario):
    old, new = (parallel_env(scenario, observation_version=version) for version in (0, 1))
    assert np.array_equal(fly(old, Ppo()).states, fly(new, Ppo()).states)
    assert np.array_equal(old.snapshot.observations, new.snapshot.observations[:, :104])
    assert new.observation_space("follower_0").shape == (112,)


@pytest.mark.skipif(not hasattr(pettingzoo, "make"), reason="this PettingZoo has no registry")
@pytest.mark.parametrize("name", ["magk_env/formation-v1", "magk_safety/safe_formation-v1"])
def test_pettingzoos_tests_pass_in_wind(name):
    def make(form="parallel"):
        return pettingzoo.make(form, name, scenario=BLOCKED)

    assert make().observation_space("follower_0").shape == (112,)
    pettingzoo.test.parallel_api_test(make(), 200)
    pettingzoo.test.parallel_seed_test(make)
    pettingzoo.test.api_test(make("aec"), 200)


@pytest.mark.parametrize("weather", ["gusts", "adversary", swirl])
@pytest.mark.parametrize("name", ["magk_env:Formation-v1", "magk_safety:SafeFormation-v1"])
def test_the_batch_equals_single_environments_in_wind(name, weather):
    short = {"start": [0, 0, 0], "segments": [[15, 0.01, 0.1]]}
    suite = Suite("mixed", [windy(leader=short), straight(leader=short), BLOCKED])
    options = {"suite": suite, "weather": weather, "wind_scale": 1.6}
    batch, loop = (gymnasium.make_vec(name, 3, mode, **options) for mode in (None, "sync"))
    assert data_equivalence(batch.reset(seed=4), loop.reset(seed=4), exact=True)
    random = np.random.default_rng(0)
    for step in range(160):
        actions = random.uniform(-1, 1, (3, 2, 3))
        assert data_equivalence(batch.step(actions), loop.step(actions), exact=True)
        if step == 50:
            batch = pickle.loads(pickle.dumps(batch))


@pytest.mark.parametrize("name", ["paper/3", "city/0", straight(obstacles=[cylinder(30, 1.3, 1)])])
def test_one_call_puts_any_scenario_in_wind(name):
    old = load_scenario(name)
    top, end = old.vehicle.speed[1], Mission(old).leader
    new = with_wind(name, 0.04 * top, 0.01 * top, position=0.01, heading_deg=0.1)
    assert (new.obstacles, new.offsets, new.wind.horizontal) == (
        old.obstacles,
        old.offsets,
        0.04 * top,
    )
    assert 0.9 * top < new.leader.speed < top
    places = oracle.leader_at(new.to_dict(), np.linspace(0, Mission(new).leader.duration, 2000))[0]
    np.testing.assert_allclose(places[-1], end.states([end.duration])[0, :3], atol=0.01)
    assert oracle.judge(fly(Gatekeeper(parallel_env(new, weather="adversary")), Random())).safe


def test_a_leader_with_no_goal_keeps_a_path_that_leaves_a_reserve():
    bend = straight(leader={"start": [0, 0, 0], "segments": [[60, 0.05, 0.1]]})
    old, new = Mission(bend).leader, Mission(with_wind(bend, 0.04)).leader
    shares = np.linspace(0, 1, 9)
    np.testing.assert_allclose(
        new.states(shares * new.duration), old.states(shares * 60), atol=1e-9
    )


def test_a_slow_leader_in_calm_air_can_be_caught_up_with():
    def error(**speed):
        world = straight(leader={"start": [0, 0, 0], "segments": [[120, 0, 0]], **speed})
        env = Gatekeeper(parallel_env(world))
        env.reset(options={"start": Mission(world).slots() - [6, 0, 0, 0]})
        policy = Tracker()
        policy.reset(env.mission, 0)
        while env.agents:
            infos = env.step(env.by_agent(policy.act(env.snapshot)))[4]
        assert oracle.judge(env.flight).safe
        assert env.flight.wind is None
        return infos["follower_0"]["formation_error"]

    assert error() == pytest.approx(6)
    assert error(speed=0.9) < 0.01


def test_a_speed_that_no_action_gives_exactly_leaves_no_creep():
    mission = Mission(
        straight(
            leader={"start": [0, 0, 0], "segments": [[9, 0, 0]], "speed": 0.93},
            offsets=[[-5, 0, 0]],
        )
    )
    gate, states = SafetyFilter(mission), mission.slots()
    for _ in range(2000):
        states = mission.advance(states, gate.filter(states, [[np.nan] * 3]))
    assert states[0, 0] == pytest.approx(0.93 * 1000 - 5, abs=1e-8)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: parallel_env(windy(), weather="storm"), "weather is 'gusts'"),
        (lambda: parallel_env(straight(), weather="steady"), "needs a scenario with bounds"),
        (lambda: parallel_env(windy(), wind_scale=-1), "wind_scale"),
        (lambda: parallel_env(windy(), observation_version=2), "0 or 1"),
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
        (lambda: Batch(1, straight()).reset(0, [{"start": np.zeros((2, 4))}]), "in its slots"),
        (lambda: SafetyFilter(Mission(straight()), start=[1, 2]), "shape"),
    ],
)
def test_bad_weather_and_bad_starts_are_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_bench_adds_wind_counts_lapses_and_verify_checks_the_weather(magk, tmp_path):
    straight(obstacles=[cylinder(25, 6, 3)]).save(tmp_path / "world.json")
    options = ["--suite", "world.json", "--wind", 0.04, 0.01, "--noise", 0.001, 0.1]
    files = ["--out", "r.json", "--flights", "flights"]
    magk("bench", *options, "--weather", "steady", "--wind-scale", 2, *files)
    result, flight = Result.load(tmp_path / "r.json"), tmp_path / "flights/0000.json"
    assert result.summary.counts["steps with the guarantee lapsed"] > 200
    assert result.settings.departures()[0] == "--wind 0.04 0.01"
    assert "agrees with its 1 flights" in verify(tmp_path / "r.json", suite=tmp_path / "world.json")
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
    assert "it can hold" in magk("run", "--wind", 0.3, 0.1, status=1)
