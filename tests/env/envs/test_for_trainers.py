"""What a user's trainer needs: each follower's figures, true states, curricula, held actions."""

import gymnasium
import numpy as np
import pettingzoo.test
import pytest
from gymnasium.utils.env_checker import data_equivalence

import magk_env
import oracle
from magk_baselines import CbfFilter
from magk_env import InputError, Suite, fly, parallel_env
from magk_env.crazyflie import Crazyflies, Quadrotors
from magk_safety import Filtered, Gatekeeper
from worlds import CHANGING, cylinder, straight, windy
from wrappers import Acting

PLAIN, SAFE = "magk_env:Formation-v0", "magk_safety:SafeFormation-v0"
LEADER = {"start": [0, 0, 0], "segments": [[20, 0, 0]]}
BLOCKED = windy(
    obstacles=[cylinder(12, 6, 2)], leader=LEADER, separation_vertical=2, keep_clear=0.2
)
THREE = Suite(
    "three",
    [windy(name=f"at-{z}", leader=LEADER | {"start": [0, 0, z]}) for z in (0, 100, 200)],
)
AHEAD = np.array([[0, 0, 1.0], [0, 0, 1.0]])
MODES = [None, "sync"]


def test_infos_hold_each_followers_reward_and_cost():
    single, parallel = gymnasium.make(PLAIN, scenario=BLOCKED), parallel_env(BLOCKED)
    single.reset(seed=0)
    parallel.reset(seed=0)
    costs = np.zeros(2)
    while parallel.agents:
        _, rewards, _, _, infos = parallel.step(parallel.by_agent(AHEAD))
        info = single.step(AHEAD)[4]
        assert info["follower_reward"].tolist() == list(rewards.values())
        assert info["follower_cost"].tolist() == [each["cost"] for each in infos.values()]
        costs += info["follower_cost"]
    assert costs[0] > 0 == costs[1]


@pytest.mark.parametrize(
    "make", [parallel_env, magk_env.env, lambda s: Gatekeeper(parallel_env(s))]
)
def test_true_states_have_no_noise_and_end_with_the_leader(make):
    env = make(BLOCKED)
    flight = fly(env if env.unwrapped is env or isinstance(env, Filtered) else env.unwrapped, ahead)
    assert np.array_equal(env.true_states()[:2], flight.states[-1])
    assert not np.array_equal(env.unwrapped.snapshot.states, flight.states[-1])
    leader = oracle.leader_at(flight.mission.scenario.to_dict(), flight.times[-1:])[0]
    np.testing.assert_allclose(env.true_states()[2, :3], leader[0], atol=1e-9)


def ahead(observation):
    return [0, 0, 1]


def test_a_batchs_state_is_its_observations_whatever_became_of_those():
    env = gymnasium.make_vec(SAFE[:-1] + "1", 3, scenario=BLOCKED)
    env.reset(seed=0)
    observations = env.step(np.tile(AHEAD, (3, 1, 1)))[0]
    expected, observations[:] = observations.reshape(3, -1).copy(), 0
    assert np.array_equal(env.state(), expected)
    assert env.state() in env.state_space


def transitions(name, mode, actions):
    noted = []
    env = gymnasium.make_vec(
        name, 1, mode, scenario=BLOCKED, reward=lambda step: noted.append(step) or step.reward
    )
    seen, truths, infos = [env.reset(seed=0)[0][0]], [], []
    for action in actions:
        observations, _, _, _, info = env.step(action[None])
        seen.append(observations[0].copy())
        truths.append(env.call("true_states")[0])
        infos.append(info)
        observations[:] = 9
    return noted, seen, truths, infos


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", [PLAIN, SAFE])
def test_a_transition_has_all_that_the_usual_penalties_need(name, mode):
    actions = np.random.default_rng(0).normal(AHEAD, 0.2, (39, 2, 3)).astype(np.float32)
    noted, seen, truths, infos = transitions(name, mode, actions)
    for index, (step, truth, info) in enumerate(zip(noted, truths, infos, strict=True)):
        assert np.array_equal(step.previous_observations, seen[index])
        assert np.array_equal(step.observations, seen[index + 1])
        assert np.array_equal(step.requested_actions, actions[index].clip(-1, 1))
        assert np.array_equal(step.intervened, info.get("intervened", np.zeros((1, 2)))[0])
        assert np.array_equal(step.intervened, (step.actions != step.requested_actions).any(axis=1))
        gaps = np.hypot(*(truth[:2, :2] - [12, 6]).T) - 2 - 0.2
        apart = np.linalg.norm((truth[:2, None] - truth)[..., :3] / [1, 1, 2], axis=2)
        np.testing.assert_allclose([step.clearance, step.separation], [gaps, np.sort(apart)[:, 1]])
    assert any(step.intervened.any() for step in noted) == (name == SAFE)


def test_behind_two_filters_a_transition_has_the_first_request():
    class Halving:
        def __init__(self, mission):
            pass

        def filter(self, states, actions):
            return actions / 2

    noted = []
    plain = parallel_env(straight(), reward=lambda step: noted.append(step) or step.reward)
    env = Filtered(Filtered(plain, CbfFilter), Halving)
    env.reset()
    env.step({"follower_0": [0, 0, 1], "follower_1": [0, 0, 0]})
    assert noted[0].requested_actions[:, 2].tolist() == [1, 0]
    assert noted[0].intervened.tolist() == [True, False]


@pytest.mark.parametrize("mode", MODES)
def test_each_team_draws_from_its_own_worlds(mode):
    env = gymnasium.make_vec(SAFE, 3, mode, suite=THREE)
    env.reset(seed=0)
    env.set_attr("worlds", ["at-200", [0, 1, 1, 1], None])
    assert env.get_attr("worlds") == ((2,), (0, 1, 1, 1), None)
    drawn = []
    for _ in range(100):
        drawn.append(env.reset()[1]["world"])
        assert [each[-1, 2] for each in env.call("true_states")] == list(100 * drawn[-1])
    counts = [np.bincount(each, minlength=3) for each in np.transpose(drawn)]
    np.testing.assert_allclose(counts, [[0, 0, 100], [25, 75, 0], [33, 33, 33]], atol=12)
    assert counts[1][2] == 0
    env.set_attr("worlds", range(1, 2))
    assert env.reset()[1]["world"].tolist() == [1, 1, 1]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("weather", ["steady", lambda *_: [[0.1, 0, 0]] * 2])
def test_each_teams_wind_is_scaled_from_its_next_episode_on(weather, mode):
    env = gymnasium.make_vec(PLAIN, 3, mode, scenario=BLOCKED, weather=weather, wind_scale=0.5)

    def winds():
        before = np.array(env.call("true_states"))
        env.step(np.tile(AHEAD, (3, 1, 1)))
        moved = (env.call("true_states") - before)[:, 0, :2] / 0.5
        return np.hypot(*(moved - [1, 0]).T)

    env.reset(seed=0)
    env.set_attr("wind_scale", [0, 1, 2])
    np.testing.assert_allclose(winds(), 0.05)
    env.reset(options={"reset_mask": np.array([True, False, True])})
    np.testing.assert_allclose(winds(), [0, 0.05, 0.2], atol=1e-12)


@pytest.mark.parametrize(
    "wrap", [Gatekeeper, lambda env: Filtered(env, CbfFilter), Quadrotors, None]
)
def test_a_setting_reaches_the_environment_through_our_wrappers(wrap):
    if wrap is Quadrotors:
        pytest.importorskip("rotorpy")
    env = wrap(parallel_env(suite="gate")) if wrap else magk_env.env(suite="gate")
    env.worlds = [3]
    assert env.unwrapped.worlds == env.worlds == (3,)


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("dt", 1, "only wind_scale and worlds"),
        ("wind_scale", [0.5, -1], "from 0 to 100"),
        ("worlds", [0, 3], "no world 3"),
        ("worlds", [0, 1, 2], "use a range, a set or an array"),
        ("worlds", [0, []], "at least one"),
    ],
)
def test_a_refused_setting_changes_no_team(name, value, cause):
    env = gymnasium.make_vec(PLAIN, 2, suite=THREE)
    with pytest.raises(InputError, match=cause):
        env.set_attr(name, value)
    assert (env.get_attr("wind_scale"), env.get_attr("worlds")) == ((1, 1), (None, None))


def test_a_batchs_advice_works():
    batch, loop = (gymnasium.make_vec(SAFE, 2, mode, suite=THREE) for mode in MODES)
    start = {"start": [[-9, 5, 0, 0], [-9, -5, 0, 0]], "world": 0}
    for use in [
        lambda env: env.reset(options=start),
        lambda env: env.get_attr("flight"),
        lambda env: gymnasium.make_vec(SAFE, 2, MODES[env is loop], suite=THREE, record=True),
    ]:
        with pytest.raises((InputError, AttributeError), match="try vectorization_mode='sync'"):
            use(batch)
        use(loop)
    assert loop.get_attr("flight")[1].states[0].tolist() == start["start"]
    with pytest.raises(AttributeError, match=r"no 'unheard_of'$"):
        batch.get_attr("unheard_of")

    with pytest.raises(InputError, match="use set_attr"):
        batch.worlds = [0]
    for worlds in (range(2), {1, 0}, np.arange(2)):
        batch.set_attr("worlds", worlds)
        assert batch.get_attr("worlds") == ((0, 1), (0, 1))
    with pytest.raises(InputError, match="at most 64 teams"):
        gymnasium.make_vec(PLAIN, 65, suite=THREE, render_mode="rgb_array")
    gymnasium.make_vec(PLAIN, 64, suite=THREE, render_mode="rgb_array")


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: env,
        Gatekeeper,
        lambda env: Gatekeeper(Acting(env)),
        lambda env: Filtered(env, CbfFilter),
    ],
    ids=["plain", "gatekeeper", "a wrapper between", "cbf"],
)
def test_a_held_action_flies_as_the_same_one_given_at_each_step(wrap):
    held, each = (wrap(parallel_env(BLOCKED, action_repeat=count)) for count in (3, 1))
    for env in (held, each):
        env.reset(seed=0)
    while held.agents:
        actions = held.unwrapped.by_agent(AHEAD.copy())
        seen, rewards, _, ended, infos = held.step(actions)
        steps = [each.step(actions) for _ in range(3) if each.agents]
        assert data_equivalence((seen, ended), steps[-1][0:4:3], exact=True)
        for agent, info in infos.items():
            assert rewards[agent] == pytest.approx(sum(step[1][agent] for step in steps))
            assert info["cost"] == sum(step[4][agent]["cost"] for step in steps)
            changed = sum(step[4][agent].get("intervened", 0) for step in steps)
            assert (info["steps"], info.get("interventions", 0)) == (len(steps), changed)
            assert info.get("intervened", False) == (changed > 0)
    flights = held.unwrapped.flight, each.unwrapped.flight
    assert np.array_equal(flights[0].states, flights[1].states)
    assert flights[0].interventions == flights[1].interventions
    assert (
        bool(flights[0].interventions) == isinstance(held, Filtered) != bool(flights[0].violations)
    )


def test_a_held_action_ends_where_the_team_changes():
    env = Gatekeeper(parallel_env(CHANGING, action_repeat=7))
    pettingzoo.test.parallel_api_test(env, 1000)
    flying = ~np.isnan(fly(env, ahead).controls[..., 0])
    assert [np.flatnonzero(each)[[0, -1]].tolist() for each in flying.T] == [
        [0, 79],
        [0, 239],
        [40, 239],
    ]


@pytest.mark.parametrize("wrap", [Crazyflies, Quadrotors])
def test_drones_refuse_a_held_action(wrap):
    with pytest.raises(InputError, match="leave out action_repeat"):
        wrap(parallel_env("gate/0", action_repeat=2))


@pytest.mark.parametrize("name", [PLAIN, SAFE])
def test_a_batch_draws_the_frames_of_single_environments(name):
    options = {"scenario": BLOCKED, "render_mode": "rgb_array", "action_repeat": 30}
    batch, loop = (gymnasium.make_vec(name, 2, mode, **options) for mode in MODES)
    actions = np.array([AHEAD, -AHEAD])
    for env in (batch, loop):
        env.reset(seed=0)
        env.step(actions)
    frames = batch.render()
    assert data_equivalence(frames, loop.render(), exact=True)
    assert not np.array_equal(*frames)
    for env in (batch, loop, batch, loop):  # to the end, and into the next episode
        env.step(actions)
    assert data_equivalence(batch.render(), loop.render(), exact=True)
