"""A policy that remembers flies with one memory for each follower and flight, or is refused."""

import sys
import threading
from functools import partial
from types import ModuleType

import numpy as np
import pytest

from magk_env import InputError, PolicyInputs, fly, observation_fields, parallel_env
from worlds import BLOCKED
from wrappers import BEND, chase, late_starter


def remembering(policy):
    policy.policy_inputs = PolicyInputs(memory=True)
    return policy


def integrator():
    total = np.zeros(1)

    def policy(observation):
        total[:] += observation[1] + 0.01
        return [total[0], 0, 1]

    return policy


def recurrent():
    torch = pytest.importorskip("torch")

    class Recurrent(torch.nn.Module):
        def __init__(self):
            super().__init__()
            torch.manual_seed(0)
            self.cell, self.hidden = torch.nn.GRU(104, 3), None

        def reset(self):
            self.hidden = None

        def forward(self, seen):
            actions, self.hidden = self.cell(torch.as_tensor(seen).view(-1, 104), self.hidden)
            return actions.detach()

    return Recurrent()


class Dodger:
    """It shows its memory only late in a flight, and only to the follower that meets something."""

    left = 0

    def __call__(self, observation):
        if not self.left and 0 < observation_fields(observation)["obstacles"][0, 0] < 0.6:
            self.left = 8
        self.left -= (dodges := self.left > 0)
        return [1, 0, 1] if dodges else chase(observation)


def with_own_memories(world, make):
    env, own = parallel_env(world), {"follower_0": make(), "follower_1": make()}
    observations, _ = env.reset()
    while env.agents:
        actions = {each: np.ravel(own[each](seen)) for each, seen in observations.items()}
        observations = env.step(actions)[0]
    return env.flight.states


MAKERS = [integrator, late_starter, lambda: partial(integrator()), recurrent, Dodger]


@pytest.mark.parametrize("make", MAKERS)
def test_each_follower_of_each_flight_has_its_own_memory(make):
    expected, policy = with_own_memories(BLOCKED, make), remembering(make())
    for _ in range(2):
        assert np.array_equal(fly(parallel_env(BLOCKED), policy).states, expected)


@pytest.mark.parametrize("make", [integrator, recurrent, Dodger])
def test_memory_that_is_not_declared_is_refused_with_the_line_that_mends_it(make):
    with pytest.raises(InputError, match=r"magk_env.PolicyInputs\(memory=True\)"):
        fly(parallel_env(BLOCKED), make())


def test_a_recurrent_module_is_reset_whatever_its_trainer_left_in_it():
    module = remembering(recurrent())
    module(np.ones(104, np.float32))
    hidden = module.hidden
    assert np.array_equal(
        fly(parallel_env(BEND), module).states, with_own_memories(BEND, recurrent)
    )
    assert module.hidden is hidden


@pytest.mark.parametrize("is_declared", [True, False])
def test_memory_in_an_imported_module_is_refused(is_declared, monkeypatch):
    monkeypatch.setitem(sys.modules, "elsewhere", elsewhere := ModuleType("elsewhere"))
    elsewhere.total = 0.0

    def policy(observation):
        elsewhere.total += observation[1] + 0.01
        return [np.sin(elsewhere.total), 0, 1]

    with pytest.raises(InputError, match="in its own attributes" if is_declared else "memory=True"):
        fly(parallel_env(BEND), remembering(policy) if is_declared else policy)


def test_copies_of_a_random_function_draw_their_own_numbers():
    random, turn = np.random.default_rng(0), np.zeros(1)

    @remembering
    def wander(observation):
        turn[:] += random.normal(0, 0.1)
        return [turn[0], 0, 1]

    one, again, other = (fly(parallel_env(BEND), wander, seed).controls for seed in (0, 0, 1))
    assert np.array_equal(one, again)
    assert not np.array_equal(one, other)
    assert not np.array_equal(one[:, 0], one[:, 1])


@pytest.mark.parametrize("random", [np.random.default_rng(0), np.random])
def test_a_function_that_only_samples_is_not_taken_for_one_that_remembers(random):
    flight = fly(parallel_env(BEND), lambda seen: chase(seen) + 0.1 * random.random(3))
    assert len(np.unique(flight.controls[..., 1])) > 60


def test_a_function_that_cannot_be_copied_flies_unless_it_remembers():
    lock = threading.Lock()

    def policy(observation):
        return [lock.locked(), 0, 1]

    assert fly(parallel_env(BEND), policy).figures().effort == 0
    with pytest.raises(InputError, match=r"cannot be copied .*reset\(\)"):
        fly(parallel_env(BEND), remembering(policy))
