"""RLlib's wrappers and checker. Ray is never started: it would look beyond loopback."""

import numpy as np
import pytest
from ray.rllib.env import ParallelPettingZooEnv, PettingZooEnv
from ray.rllib.utils.pre_checks.env import check_multiagent_environments

import magk_env
from magk_safety.wrappers.gatekeeper import safe_env, safe_parallel_env
from worlds import straight

FORMS = {
    "parallel": (ParallelPettingZooEnv, magk_env.parallel_env),
    "safe parallel": (ParallelPettingZooEnv, safe_parallel_env),
    "aec": (PettingZooEnv, magk_env.env),
    "safe aec": (PettingZooEnv, safe_env),
}


@pytest.fixture(params=FORMS)
def make(request):
    wrapper, form = FORMS[request.param]
    return lambda **options: wrapper(form(**options))


def finish(env):
    """Fly one episode as RLlib does, and return how it ended: terminated, truncated."""
    observations, _ = env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(1000):
        assert all(seen in env.get_observation_space(a) for a, seen in observations.items())
        actions = {agent: env.get_action_space(agent).sample() for agent in observations}
        observations, _, terminated, truncated, _ = env.step(actions)
        if terminated["__all__"] or truncated["__all__"]:
            return terminated["__all__"], truncated["__all__"]
    pytest.fail("the episode did not end")


def test_rllibs_own_check(make):
    check_multiagent_environments(make())


def test_render_draws_a_picture(make):
    env = make(scenario=straight(), render_mode="rgb_array")
    picture = env.render()
    assert (picture.dtype, picture.shape[2]) == (np.uint8, 3)
    assert picture.std() > 0
    env.close()


@pytest.mark.parametrize("changes", [[], [{"type": "leave", "time": 9, "follower": 0}]])
def test_an_episode_ends_by_truncation(make, changes):
    assert finish(make(scenario=straight(changes=changes))) == (False, True)


def test_rllib_has_no_space_for_a_late_joiner(make):
    env = make(scenario=straight(changes=[{"type": "join", "time": 0.5, "follower": 1}]))
    assert list(env.observation_space) == env.possible_agents == ["follower_0"]
