import random

import numpy as np
import pytest

from magk_env import fly, observation_fields, parallel_env
from magk_safety import Gatekeeper
from worlds import straight


def chase(observation):
    _, left, up = observation_fields(observation)["slot_path"][2]
    return np.array([3 * left, 3 * up, 1])


def test_a_plain_function_is_rolled_out_as_it_would_fly():
    bend = straight(leader={"start": [0, 0, 0], "segments": [[60, 0.02, 0.1]]})
    env = Gatekeeper(parallel_env(bend), chase, horizon=20)
    observations, _ = env.reset()
    env.step({agent: chase(seen) for agent, seen in observations.items()})
    free = fly(parallel_env(bend), chase)
    promised = env.commitments()["follower_0"].states(free.times[:41])
    np.testing.assert_allclose(promised, free.states[:41, 0], atol=1e-9)


MODULE_DRAWS = np.random.default_rng(0)


def _noise():
    return MODULE_DRAWS.random() + np.random.random() + random.random()  # noqa: NPY002


def closure(log):
    draws, calls = np.random.default_rng(0), 0

    def policy(observation):
        nonlocal calls
        calls += 1
        log.append((calls, draws.random(), _noise()))
        return [0, 0, 1]

    return policy


class Stateful:
    def __init__(self, log):
        self.log = log

    def reset(self, mission, seed):
        self.draws = np.random.default_rng(seed)

    def act(self, team):
        self.log.append((team.step, self.draws.random(), _noise()))
        return np.zeros((2, 3))


@pytest.mark.parametrize("make", [closure, Stateful])
def test_rolling_out_leaves_state_and_random_numbers_alone(make):
    def calls(looking_ahead):
        MODULE_DRAWS.bit_generator.state = np.random.default_rng(0).bit_generator.state
        np.random.seed(0)  # noqa: NPY002
        random.seed(0)
        log = []
        policy, env = make(log), parallel_env(straight())
        fly(Gatekeeper(env, policy, horizon=2) if looking_ahead else env, policy)
        return log

    assert calls(True) == calls(False) != []
