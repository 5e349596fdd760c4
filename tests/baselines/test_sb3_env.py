"""The batch as Stable-Baselines3 sees it."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from stable_baselines3.common.vec_env import DummyVecEnv

from magk_baselines.sb3 import FollowerVecEnv
from magk_env import InputError, Suite, parallel_env
from worlds import cylinder, straight


def test_the_sb3_environment_keeps_a_last_steps_info():
    hit = straight(obstacles=[cylinder(20, 5, 1)])
    for terminate in (False, True):
        env = FollowerVecEnv(2, False, scenario=hit, terminate_on_collision=terminate)
        single = parallel_env(hit, terminate_on_collision=terminate)
        first = env.reset()
        single.reset()
        while single.agents:
            observations, _, dones, infos = env.step(np.tile([0, 0, 1], (4, 1)))
            last = single.step(dict.fromkeys(single.agents, (0, 0, 1)))[0]
        assert dones.all()
        assert np.array_equal(observations, first)
        assert np.array_equal(infos[3]["terminal_observation"], last["follower_1"])
        assert (infos[2]["TimeLimit.truncated"], infos[2]["cost"]) == (not terminate, terminate)


THREE = Suite(
    "three", [straight(name=f"at-{x}", obstacles=[cylinder(x, 5, 1)]) for x in (8, 9, 20)]
)


@pytest.mark.parametrize("name", ["magk_env:Formation-v0", "magk_safety:SafeFormation-v0"])
def test_the_sb3_environment_equals_sb3s_loop_over_teams(name):
    options = {"suite": THREE, "terminate_on_collision": True, "max_episode_steps": 25}
    env = FollowerVecEnv(3, "Safe" in name, **options)
    loop = DummyVecEnv([lambda: gymnasium.make(name, **options)] * 3)

    def check(slots, teams):
        for team, info in enumerate(teams):
            own = slots[2 * team : 2 * team + 2]
            assert (
                own[0].keys() == own[1].keys() == info.keys() - {"follower_cost", "follower_reward"}
            )
            assert [each["cost"] for each in own] == info["follower_cost"].tolist()
            for key in own[0]:
                merge = {"cost": np.sum, "formation_error": np.mean}.get(key, np.array)
                assert np.all(merge([each[key] for each in own]) == info[key]), key

    assert env.seed(np.int64(5)) == np.repeat(loop.seed(5), 2).tolist()
    worlds, ends = [{"world": 2}, {}, {"world": "at-8"}], 0
    for ours, theirs in [(np.repeat(worlds, 2).tolist(), worlds), ({"world": 1},) * 2, (None,) * 2]:
        if ours:
            env.set_options(ours)
            loop.set_options(theirs)
        assert np.array_equal(env.reset(), np.vstack(loop.reset()))
        for _ in range(55):
            check(env.reset_infos, loop.reset_infos)
            observations, rewards, dones, infos = env.step(np.tile([0, 0, 1], (6, 1)))
            expected = loop.step(np.tile([0, 0, 1], (3, 2, 1)))
            assert np.array_equal(observations, np.vstack(expected[0]))
            assert rewards.reshape(3, 2).mean(axis=1) == pytest.approx(expected[1])
            assert np.array_equal(dones, expected[2].repeat(2))
            check(infos, expected[3])
            ends += expected[2].sum()
            observations[:] = rewards[:] = dones[:] = 1  # the caller's to change
    assert ends >= 18


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_copies_of_the_sb3_environment_draw_their_own_worlds_until_seeded(clone):
    env = FollowerVecEnv(32, suite=THREE)
    for _ in ("before any reset", "after one"):
        assert len({each.reset().tobytes() for each in (clone(env), clone(env), env)}) == 3
    env.seed()
    assert np.array_equal(clone(env).reset(), env.reset())


def test_the_sb3_environment_refuses_what_its_slots_cannot_do():
    env = FollowerVecEnv(2, suite=THREE)
    for call, cause in [
        (lambda: env.set_options([{}, {}]), "or 4: one a slot"),
        (lambda: env.set_options([{}, {}, {"world": 0}, {"world": 1}]), "team 1 must share"),
        (lambda: env.seed(0.5), "whole number"),
        (lambda: env.set_attr("dt", 1), "only wind_scale and worlds"),
        (lambda: env.env_method("reset"), "no methods"),
        (env.get_images, "render_mode='rgb_array'"),
    ]:
        with pytest.raises(InputError, match=cause):
            call()
    assert not env.has_attr("action_masks")


def test_slots_share_their_teams_world_state_and_frame():
    env = FollowerVecEnv(2, suite=THREE, render_mode="rgb_array")
    env.set_attr("worlds", 1)
    env.set_attr("worlds", [2], indices=3)
    assert env.get_attr("worlds") == [(1,), (1,), (2,), (2,)]
    observations = env.reset()
    assert [info["world"] for info in env.reset_infos] == [1, 1, 2, 2]
    assert np.array_equal(env.state()[3], observations[2:].ravel())
    assert np.array_equal(env.env_method("true_states", indices=2)[0][:2], THREE.mission(2).slots())
    assert env.render().shape == (2 * 512, 512, 3)
