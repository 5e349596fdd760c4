"""AgileRL, and SuperSuit which comes with it."""

import numpy as np
import pytest

from magk_env import parallel_env
from magk_safety.wrappers.gatekeeper import safe_parallel_env
from worlds import straight

# What these libraries warn of is their own.
pytestmark = pytest.mark.filterwarnings("default")


def test_ippo_takes_its_updates_behind_gatekeeper():
    import torch
    from agilerl.algorithms import IPPO
    from agilerl.training.train_multi_agent_on_policy import train_multi_agent_on_policy

    torch.manual_seed(0)
    torch.set_num_threads(1)
    env = safe_parallel_env(scenario=straight())
    spaces = (list(each.values()) for each in (env.observation_spaces, env.action_spaces))
    agent = IPPO(*spaces, env.possible_agents, learn_step=128)
    before = torch.nn.utils.parameters_to_vector(agent.actors.parameters())
    train_multi_agent_on_policy(
        env, "formation", "IPPO", [agent], max_steps=256, evo_steps=256, wb=False, verbose=False
    )
    after = torch.nn.utils.parameters_to_vector(agent.actors.parameters())
    assert after.isfinite().all()
    assert not after.equal(before)
    assert env.unwrapped.flight.figures().safe


@pytest.mark.parametrize("form", [parallel_env, safe_parallel_env])
def test_supersuit_steps_copies_through_an_episodes_end(form):
    import supersuit

    single = form(scenario=straight())
    envs = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(single), 2)
    first, _ = envs.reset(seed=0)
    single.reset()
    while single.agents:
        expected = single.step(dict.fromkeys(single.agents, (0.5, 0, 1)))[1]
        seen, rewards, _, truncated, _ = envs.step(np.tile([0.5, 0, 1], (4, 1)))
        np.testing.assert_allclose(rewards, [*expected.values()] * 2, rtol=1e-6)
    assert truncated.all()
    assert np.array_equal(seen, first)
