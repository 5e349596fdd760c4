import copy

import numpy as np
import pettingzoo.test
import pytest

import oracle
from hostile import Hostile
from magk_baselines.simple import Tracker
from magk_env import InputError, fly, formations, parallel_env
from magk_safety import Gatekeeper, Links, NoGuaranteeError
from magk_safety.filters.links.network import Network
from magk_safety.wrappers.gatekeeper import NaiveGatekeeper
from worlds import random_mission, straight


def faulty_episode(seed, wrapper=Gatekeeper):
    """Odd seeds get a random world; even ones a tight team, where races are likeliest."""
    random = np.random.default_rng(seed)
    if seed % 2:
        mission = random_mission(random, most=4)
        env = parallel_env(mission.scenario, dt=mission.dt)
    else:
        env = parallel_env(
            straight(offsets=formations.grid(int(random.integers(2, 5)), 4.0, 2), separation=1.5)
        )
    env.reset()
    dt, steps = env.mission.dt, env.mission.steps
    partitions = [(random.uniform(0, steps * dt), np.inf, [0])] * (seed % 3 == 0)
    links = Links(dt * random.uniform(0, 10), random.choice([0, 0.2, 0.5]), partitions)
    try:
        return oracle.judge(
            fly(wrapper(env, [None, "tracker"][seed % 5 == 0], links=links), Hostile(), seed)
        )
    except NoGuaranteeError:
        return None


def test_no_pattern_of_delay_loss_or_partition_is_unsafe(pytestconfig):
    wanted, flown, seed = pytestconfig.getoption("episodes") // 2, 0, 0
    while flown < wanted:
        if verdict := faulty_episode(seed):
            assert verdict.safe, f"seed {seed}"
            flown += 1
        seed += 1


def test_the_naive_algorithm_collides_under_the_same_faults():
    assert any(not faulty_episode(seed, NaiveGatekeeper).safe for seed in range(0, 40, 2))


def test_the_network_delays_drops_reorders_and_partitions():
    network = Network(Links(delay=5, loss=0.3, partitions=[(100, np.inf, [2])]), 3, 0.5, seed=0)
    heard = {1: [], 2: []}
    for step in range(2000):
        for receiver, sent in network.deliver(step):
            assert 5 <= step - sent <= 10
            heard[receiver].append(sent)
        network.broadcast(step, 0, step)
    assert len(heard[1]) / 2000 == pytest.approx(0.7, abs=0.03)
    assert heard[1] != sorted(heard[1])
    assert 190 < max(heard[2]) < 200


def test_silence_costs_formation_and_lag_costs_little():
    def error(links):
        policy = Tracker()
        verdict = oracle.judge(
            fly(Gatekeeper(parallel_env("train/1"), policy, links=links), policy)
        )
        assert verdict.safe
        return verdict.error

    ideal = error(None)
    assert error(Links(delay=2, loss=0.2)) < 1.2 * ideal
    assert error(Links(loss=1)) > 1.5 * ideal


def test_an_action_takes_effect_after_the_notice():
    env = Gatekeeper(parallel_env(straight(offsets=[[-4, 0, 0]])), links=Links(delay=1))
    flight = fly(env, lambda observation: [0, 0, -1])
    assert np.argmax(flight.controls[:, 0, 2] < 1) == 4


def test_links_are_seeded_and_copied():
    def make():
        return Gatekeeper(parallel_env(straight()), links=Links(2, 0.3))

    pettingzoo.test.parallel_seed_test(make)
    env = make()
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    assert np.array_equal(fly(env, Hostile(), 3).states, fly(twin, Hostile(), 3).states)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Links(loss=30), "loss from 0 to 1"),
        (
            lambda: Gatekeeper(parallel_env(), links=Links(partitions=[(0, 1, [2])])).reset(),
            "outside 0 to 1",
        ),
        (lambda: Gatekeeper(parallel_env(), fallback="nearest", links=Links()), "fallback"),
    ],
)
def test_bad_links_are_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_a_gatekeeper_inside_another_flies_nothing_that_the_outer_did_not_check():
    env = Gatekeeper(Gatekeeper(parallel_env("train/0"), links=Links(delay=2.0)))
    env.reset(seed=0)
    with pytest.raises(NoGuaranteeError, match="changes the checked actions"):
        env.step(dict.fromkeys(env.agents, (0.1, 0.1, 0.1)))
    assert env.unwrapped.snapshot.step == 0
