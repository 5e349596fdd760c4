import pickle
import random

import numpy as np
import pytest

import oracle
from magk_env import PolicyInputs, fly, observation_fields, parallel_env
from magk_env.policies.forecast import Forecast
from magk_safety import Gatekeeper
from worlds import BLOCKED, cylinder, straight, windy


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

    policy.policy_inputs = PolicyInputs(memory=False)  # since its actions show none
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


class Wandering:
    """It remembers, and draws from its own generator and from a global one."""

    calls = 0

    def reset(self, mission, seed):
        self.draws, self.turn = np.random.default_rng(seed), 0.0

    def act(self, team):
        Wandering.calls += 1
        self.turn = 0.8 * self.turn + 0.1 * (self.draws.normal() + random.gauss())
        return np.add([chase(seen) for seen in team.observations], [self.turn, 0, 0])


def wandered(world):
    random.seed(0)
    Wandering.calls, policy = 0, Wandering()
    flight = fly(Gatekeeper(parallel_env(world), policy, horizon=10, record=True), policy)
    return flight, Wandering.calls


@pytest.mark.parametrize("world", [BLOCKED, windy(obstacles=[cylinder(30, 6, 3)])])
def test_a_rollout_that_is_kept_gives_the_commitments_of_a_new_one(world, monkeypatch):
    kept, _ = wandered(world)
    monkeypatch.setattr(Forecast, "move_on", lambda *_: False)
    anew, _ = wandered(world)
    assert kept.interventions
    assert np.array_equal(kept.states, anew.states)
    np.testing.assert_equal(kept.commitments, anew.commitments)


def test_a_rollout_is_made_anew_only_after_an_intervention():
    flight, calls = wandered(BLOCKED)
    steps, changed = len(flight.controls), len({each.step for each in flight.interventions})
    assert 0 < changed < steps / 4
    assert calls <= 2 * steps + 30 * (changed + 1)


def test_actions_other_than_those_foreseen_are_looked_ahead_from():
    env = Gatekeeper(parallel_env(straight()), lambda seen: [0, 0, 1], horizon=5)
    env.reset()
    for turn in (0, 0, 0.5):
        env.step(dict.fromkeys(env.agents, (turn, 0, 1)))
    plain = parallel_env(straight())
    plain.reset()
    for turn in (0, 0, 0.5, *[0] * 9):
        plain.step(dict.fromkeys(plain.agents, (turn, 0, 1)))
    promised = env.commitments()["follower_0"].states(plain.flight.times[3:])
    np.testing.assert_allclose(promised, plain.flight.states[3:, 0], atol=1e-9)


def test_a_rollout_that_is_never_true_is_still_safe():
    class TwoFaced(Wandering):
        def __deepcopy__(self, memo):
            return Straight()

    class Straight:
        def act(self, team):
            return np.tile([0, 0, 1], (2, 1))

    policy = TwoFaced()
    assert oracle.judge(fly(Gatekeeper(parallel_env(BLOCKED), policy), policy)).safe


def test_a_flight_can_be_pickled_with_a_rollout_in_hand():
    env = Gatekeeper(parallel_env(straight()), chase, horizon=2)
    env.reset()
    ahead = dict.fromkeys(env.agents, (0, 0, 1))
    env.step(ahead)
    np.testing.assert_equal(pickle.loads(pickle.dumps(env)).step(ahead)[0], env.step(ahead)[0])
