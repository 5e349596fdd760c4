import copy
import pickle
from functools import partial

import numpy as np
import pettingzoo
import pettingzoo.test
import pytest
from gymnasium.utils.env_checker import data_equivalence
from pettingzoo.test.state_test import state_test

import magk_env
from magk_env import InputError, MagkError, parallel_env
from magk_safety.wrappers.gatekeeper import safe_env, safe_parallel_env
from worlds import cylinder, straight

LEVEL = {"follower_0": [0, 0, 1], "follower_1": [0, 0, 1]}
FORMS = {
    "magk_env/formation-v0": {"parallel": parallel_env, "aec": magk_env.env},
    "magk_safety/safe_formation-v0": {"parallel": safe_parallel_env, "aec": safe_env},
}


@pytest.fixture(params=FORMS)
def make(request):
    return lambda form="parallel", **options: FORMS[request.param][form](**options)


@pytest.mark.skipif(not hasattr(pettingzoo, "make"), reason="this PettingZoo has no registry")
@pytest.mark.parametrize("form", ["parallel", "aec"])
@pytest.mark.parametrize("name", FORMS)
def test_each_id_makes_its_form(name, form):
    made, expected = (
        create(scenario=straight())
        for create in (partial(pettingzoo.make, form, name), FORMS[name][form])
    )
    assert type(made) is type(expected)
    assert data_equivalence(made.reset(), expected.reset())
    assert form == "parallel" or data_equivalence(made.last(), expected.last())


def test_pettingzoos_own_tests(make):
    pettingzoo.test.parallel_api_test(make(), 1000)
    pettingzoo.test.parallel_seed_test(make)
    pettingzoo.test.api_test(make("aec"), 1000)
    pettingzoo.test.seed_test(lambda: make("aec"))
    pettingzoo.test.render_test(lambda **options: make("aec", **options))
    state_test(make("aec"), make())


@pytest.mark.parametrize("form", ["parallel", "aec"])
def test_render_ignores_the_mode_that_rllib_passes(make, form):
    env = make(form, scenario=straight(), render_mode="rgb_array")
    env.reset()
    assert env.render().shape[2] == 3
    assert np.array_equal(env.render(None), env.render())
    assert str(env).endswith("formation_v0")


def play(env, steps, seed=0):
    random = np.random.default_rng(seed)
    return [env.step({a: random.uniform(-1, 1, 3) for a in env.agents}) for _ in range(steps)]


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_flies_the_same(make, duplicate):
    env = make(render_mode="rgb_array")
    env.reset(seed=1)
    play(env, 50)
    env.render()
    twin = duplicate(env)
    assert data_equivalence(play(env, 200), play(twin, 200), exact=True)
    assert np.array_equal(env.render(), twin.render())
    assert data_equivalence(env.reset(), twin.reset(), exact=True)


@pytest.mark.parametrize("resets", [0, 1])
def test_copies_of_an_unseeded_environment_draw_their_own_worlds(make, resets):
    def worlds(env):
        return tuple(env.reset() and env.unwrapped.mission.scenario.name for _ in range(5))

    env = make()
    for _ in range(resets):
        env.reset()
    copies = [env, copy.deepcopy(env), *map(pickle.loads, [pickle.dumps(env)] * 2)]
    assert len(set(map(worlds, copies))) == 4


def test_the_world_can_be_chosen_at_reset(make):
    env = make(suite="paper")
    for world in (17, np.int64(17), "paper/17"):
        env.reset(options={"world": world})
        assert env.unwrapped.mission.scenario.name == "paper/17"
    for world in (100, -1, True, "train/0"):
        with pytest.raises(InputError, match="an index from 0 to 99, or a name such as 'paper/0'"):
            env.reset(options={"world": world})


def test_a_seeded_reset_equals_a_new_environment(make):
    used, new = make(), make()
    used.reset(seed=9)
    play(used, 80)
    assert data_equivalence(used.reset(seed=3), new.reset(seed=3), exact=True)
    assert data_equivalence(play(used, 200), play(new, 200), exact=True)


def test_infos_keep_their_keys_and_observations_their_space(make):
    env = make(scenario=straight(leader={"start": [0, 0, 0], "segments": [[300, 0, 0]]}))
    first = env.reset()[1]["follower_0"]
    assert first["cost"] == 0
    for observations, *_, infos in play(env, 600):
        assert infos["follower_0"].keys() == first.keys()
        assert env.observation_space("follower_1").contains(observations["follower_1"])


def test_actions_map_onto_the_limits():
    env = parallel_env(straight())
    env.reset()
    env.step({"follower_0": [1, 1, 1], "follower_1": [-1e300, -0.5, -7]})
    expected = [[0.1, np.radians(20), 1], [-0.1, np.radians(-7.5), 0.8]]
    np.testing.assert_allclose(env.flight.controls[0], expected)
    fixed = parallel_env(straight(), fixed_speed=True)
    assert np.all(magk_env.fly(fixed, lambda seen: [0, 0, -1]).controls[..., 2] == 1)


def test_a_crash_ends_the_whole_team_on_request_and_never_pays():
    def rewards(**options):
        env = parallel_env(straight(obstacles=[cylinder(20, 5, 1)]), **options)
        env.reset()
        results = []
        while env.agents:
            results.append(env.step(LEVEL))
        return [result[1]["follower_0"] for result in results], *results[-1][2:4]

    short, terminations, truncations = rewards(terminate_on_collision=True)
    assert (set(terminations.values()), set(truncations.values())) == ({True}, {False})
    whole, terminations, truncations = rewards()
    assert (set(terminations.values()), set(truncations.values())) == ({False}, {True})
    assert sum(short) < sum(whole) == pytest.approx(120)
    # However far off its slot a follower is, one more step earns more than none.
    lost = parallel_env(straight())
    lost.reset(options={"start": lost.pool[0].start() + np.array([[0, 1e4, 0, 0], [0] * 4])})
    assert 0 < lost.step(LEVEL)[1]["follower_0"] < 0.01


@pytest.mark.parametrize(
    ("actions", "cause"),
    [
        (LEVEL | {"follower_1": [0, 0]}, r"follower_1 must have shape \(3,\)"),
        (LEVEL | {"follower_1": 0.5}, r"follower_1 must have shape \(3,\)"),
        (LEVEL | {"follower_1": np.zeros((1, 3))}, r"not \(1, 3\)"),
        (LEVEL | {"follower_1": None}, "array of numbers"),
        (LEVEL | {"leader": [0, 0, 0]}, "'leader', who is not in this team"),
        ({"follower_0": [0, 0, 0]}, "no action for follower_1"),
        (np.zeros((2, 3)), "a dict by agent name"),
    ],
)
def test_a_bad_action_is_named_and_changes_nothing(make, actions, cause):
    env, spared = make(scenario=straight()), make(scenario=straight())
    env.reset()
    spared.reset()
    with pytest.raises(InputError, match=cause):
        env.step(actions)
    assert data_equivalence(play(env, 3), play(spared, 3), exact=True)
    assert len(env.unwrapped.flight.controls) == 3


def test_nan_never_reaches_the_state():
    env = parallel_env(straight())
    env.reset()
    before = env.snapshot.states.copy()
    with pytest.raises(InputError, match="follower_1 is not finite"):
        env.step(LEVEL | {"follower_1": [0, np.nan, 0]})
    assert np.array_equal(env.snapshot.states, before)
    assert np.array_equal(env.flight.states, [before])


def test_stepping_outside_an_episode_says_to_reset(make):
    env = make(scenario=straight())
    with pytest.raises(MagkError, match="has not begun: call reset"):
        env.step(LEVEL)
    env.reset()
    play(env, 120)
    with pytest.raises(MagkError, match="is over: call reset"):
        env.step(LEVEL)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scenario": "paper/100"}, "paper/0 to paper/99"),
        ({"scenario": "paper/0", "suite": "paper"}, "not both"),
        ({"suite": "papers"}, "unknown suite"),
        ({"dt": 0}, "dt must be a positive"),
        ({"dt": 1e-9}, "past the limit"),
        ({"dt": 1e4}, "shorter than one step"),
        ({"render_mode": "ansi"}, "render_mode"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        parallel_env(**options)
