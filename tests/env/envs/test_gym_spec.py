"""A spec's JSON, which Minari stores, gives the same environment again."""

import copy
import inspect
import pickle
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

from magk_env import Suite, load_suite
from magk_env.envs.options import Options
from magk_safety import Links
from worlds import cylinder, straight, windy

PLAIN, SAFE = "magk_env:Formation-v0", "magk_safety:SafeFormation-v1"
WORLD = straight(obstacles=[cylinder(12, 6, 3)])
EVERY = {
    "action_repeat": np.int64(2),
    "scenario": windy(),
    "suite": None,
    "dt": np.float32(0.3),
    "fixed_speed": np.True_,
    "terminate_on_collision": np.False_,
    "render_mode": None,
    "weather": "steady",
    "wind_scale": np.float32(0.7),
    "intruders": "chase",
    "report_loss": np.float32(0.25),
    "observation_version": np.int64(1),
    "reward": None,
    "filter": None,
}
CUT = [(np.int64(1), np.inf, {0}), (2, 3, np.array([1])), (0, 1, range(1))]
CASES = [
    (PLAIN, EVERY | {"max_episode_steps": 9}),
    (PLAIN, {"suite": Suite("gate", [WORLD, straight(name="other")])}),
    (PLAIN, {"suite": load_suite("gate")}),
    (PLAIN, {"suite": Path("gate")}),
    (PLAIN, {"scenario": Path("gate/mine.toml")}),
    (
        SAFE,
        {
            "scenario": WORLD,
            "lookahead": "tracker",
            "horizon": np.float32(2),
            "fallback": "nearest",
        },
    ),
]


@pytest.fixture(autouse=True)
def own_worlds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    WORLD.save("gate/mine.toml")


def assert_same_again(env, make):
    again = make(EnvSpec.from_json(env.spec.to_json()))
    assert again.spec.to_json() == env.spec.to_json()
    np.testing.assert_equal(again.reset(seed=3), env.reset(seed=3))
    env.action_space.seed(0)
    for _ in range(12):
        action = env.action_space.sample()
        np.testing.assert_equal(again.step(action)[:4], env.step(action)[:4])


def test_the_cases_cover_every_argument():
    assert EVERY.keys() == inspect.signature(Options).parameters.keys()


@pytest.mark.parametrize(
    ("name", "options"),
    [*CASES, (SAFE, {"scenario": WORLD, "links": Links(np.float32(1), 0.3, CUT), "record": True})],
)
def test_a_single_environment_comes_back(name, options):
    env = gymnasium.make(name, **options)
    assert_same_again(env, gymnasium.make)
    assert all(
        env.unwrapped.spec.kwargs[key] is options[key]
        for key in options.keys() - {"max_episode_steps"}
    )


@pytest.mark.parametrize(("name", "options"), CASES)
def test_a_batch_comes_back(name, options):
    mode = {"autoreset_mode": AutoresetMode.SAME_STEP, "threads": np.int64(1)}
    assert_same_again(gymnasium.make_vec(name, np.int64(2), **mode, **options), gymnasium.make_vec)


def test_gymnasiums_own_vector_form_comes_back():
    mode = {"autoreset_mode": AutoresetMode.SAME_STEP}
    env = gymnasium.make_vec(SAFE, 2, "sync", mode, scenario=WORLD, links=Links(1.0))
    assert_same_again(env, gymnasium.make_vec)


def test_a_spec_still_copies_and_compares_and_a_function_is_refused_as_minari_expects():
    spec = gymnasium.make(PLAIN, scenario="paper/0").spec
    assert spec == copy.deepcopy(spec) == pickle.loads(pickle.dumps(spec))
    assert EnvSpec.from_json(spec.to_json()) == spec != gymnasium.spec("Formation-v0")
    with pytest.raises(TypeError, match="function"):
        gymnasium.make(PLAIN, scenario=WORLD, reward=lambda step: step.reward).spec.to_json()
