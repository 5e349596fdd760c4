import numpy as np
import pettingzoo.test
import pytest
from pettingzoo.test.state_test import state_test
from pettingzoo.utils import parallel_to_aec

import oracle
from hostile import Hostile
from magk_baselines.cbf import CbfQp
from magk_baselines.nmpc import Nmpc
from magk_baselines.planner import Planner
from magk_baselines.ppo.policy import Ppo
from magk_baselines.simple import Random, Tracker
from magk_bench.results.verify import verify
from magk_env import (
    Flight,
    Scenario,
    fly,
    load_suite,
    parallel_env,
)
from magk_safety import Gatekeeper
from worlds import CHANGING, WEDGE


@pytest.mark.parametrize("policy", [Tracker, Random, Hostile])
def test_a_swarm_is_safe(policy):
    assert oracle.judge(fly(Gatekeeper(parallel_env(load_suite("swarm")[0])), policy())).safe


@pytest.mark.parametrize("wrap", [lambda env: env, Gatekeeper])
def test_pettingzoos_tests_pass_through_changes(wrap):
    def make():
        return wrap(parallel_env(CHANGING))

    pettingzoo.test.parallel_api_test(make(), 1000)
    pettingzoo.test.parallel_seed_test(make)
    pettingzoo.test.api_test(parallel_to_aec(make()), 1000)
    state_test(parallel_to_aec(make()), make(), 1000)


@pytest.mark.parametrize("make", [Tracker, Ppo, CbfQp, Nmpc, Planner])
def test_a_flight_records_changes_and_replays(tmp_path, make):
    policy = make()
    fly(Gatekeeper(parallel_env(CHANGING), policy), policy).save(tmp_path / "flight.json")
    flight = Flight.load(tmp_path / "flight.json")
    flying = ~np.isnan(flight.controls[..., 0])
    assert [np.flatnonzero(each)[[0, -1]].tolist() for each in flying.T] == [
        [0, 79],
        [0, 239],
        [40, 239],
    ]
    assert "replays: safe" in verify(tmp_path / "flight.json")
    np.testing.assert_allclose(flight.states[-1, 1:, 1], [-9, 6], atol=1.5)
    dense = oracle.judge(flight)
    assert flight.figures().separation == pytest.approx(dense.separation, abs=0.02)


def test_a_newcomer_waits_for_a_valid_commitment(tmp_path):
    blocked = Scenario.from_dict(CHANGING.to_dict() | {"offsets": [*WEDGE[:2], [-8, -9, 0]]})
    assert not oracle.judge(fly(parallel_env(blocked), Tracker())).safe
    flight = fly(Gatekeeper(parallel_env(blocked)), Tracker())
    assert oracle.judge(flight).safe
    assert 50 < np.isnan(flight.states[:, 2, 0]).sum() < 70
    flight.save(tmp_path / "flight.json")
    assert "replays: safe" in verify(tmp_path / "flight.json")


@pytest.mark.parametrize("seed", range(20))
def test_hostile_followers_are_safe_through_changes(seed):
    assert oracle.judge(fly(Gatekeeper(parallel_env(CHANGING)), Hostile(), seed)).safe
