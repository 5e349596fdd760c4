"""Wrappers that change what a policy sees or does, and policies to fly under them."""

import numpy as np
from pettingzoo.utils.wrappers import BaseParallelWrapper

from magk_env import PolicyInputs, observation_fields
from worlds import straight

BEND = straight(leader={"start": [0, 0, 0], "segments": [[30, 0.03, 0.1]]})


def chase(observation):
    _, left, up = observation_fields(observation[-104:])["slot_path"][2]
    return np.array([3 * left, 3 * up, 1])


def late_starter():
    calls = 0

    def policy(observation):
        nonlocal calls
        calls += 1
        return [calls > 40, 0, 1]

    policy.policy_inputs = PolicyInputs(memory=True)
    return policy


class Seeing(BaseParallelWrapper):
    def __init__(self, env, change):
        super().__init__(env)
        self.change = change

    def reset(self, seed=None, options=None):
        self.random = np.random.default_rng(seed)
        return self._changed(*self.env.reset(seed, options))

    def step(self, actions):
        return self._changed(*self.env.step(actions))

    def _changed(self, seen, *rest):
        return {agent: self.change(each, self.random) for agent, each in seen.items()}, *rest


def noisy(seen, random):
    return seen + random.normal(0, 0.3, seen.shape).astype(np.float32)


def stacked(seen, random):
    return np.concatenate([0 * seen, 0 * seen, seen])


class Acting(BaseParallelWrapper):
    def __init__(self, env, scale=1.0, repeats=1):
        super().__init__(env)
        self.scale, self.repeats = scale, repeats

    def step(self, actions):
        result = {}, {}, {}, {}, {}
        for _ in range(self.repeats):
            for action in actions.values():
                action *= self.scale  # in place, which must not alter what was checked
            result = self.env.step(actions) if self.env.agents else result
        return result
