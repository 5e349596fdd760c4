"""A torch module as a policy, and TorchRL around the environment."""

import pytest
import torch

import oracle
from magk_env import fly, parallel_env
from magk_safety import Gatekeeper
from worlds import BLOCKED


def test_a_torch_module_is_looked_ahead_over_undisturbed():
    torch.manual_seed(0)
    size = parallel_env(BLOCKED).observation_space("follower_0").shape[0]
    module = torch.nn.Sequential(torch.nn.Dropout(0.2), torch.nn.Linear(size, 3), torch.nn.Tanh())

    def flown(*lookahead):
        torch.manual_seed(1)
        return fly(Gatekeeper(parallel_env(BLOCKED), *lookahead), module), torch.rand(1)

    (flight, draw), (_, plain_draw) = flown(module, 3), flown()
    assert oracle.judge(flight).safe
    assert draw == plain_draw


@pytest.mark.filterwarnings("ignore:PettingZoo in TorchRL is tested")
@pytest.mark.parametrize("wrap", [lambda env: env, Gatekeeper])
def test_torchrl_checks_its_specs_over_several_episodes(wrap):
    pytest.importorskip("torchrl")
    from torchrl.envs import PettingZooWrapper, check_env_specs

    env = PettingZooWrapper(
        wrap(parallel_env(BLOCKED)), return_state=True, categorical_actions=False
    )
    check_env_specs(env)
    rollout = env.rollout(370, break_when_any_done=False)
    assert rollout["next", "done"].sum() == 3
    assert env.observation_spec["follower", "observation"].is_in(rollout["follower", "observation"])
