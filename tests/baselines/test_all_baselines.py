"""What holds for each of CBF-QP, NMPC and the planner."""

import pickle

import numpy as np
import pytest

import oracle
from magk_baselines.cbf import CbfFilter, CbfQp
from magk_baselines.nmpc import Nmpc
from magk_baselines.planner import Planner
from magk_baselines.simple import Tracker
from magk_env import (
    Mission,
    fly,
    parallel_env,
)
from magk_safety import Gatekeeper
from worlds import HAZARDS, cylinder, straight

POLICIES = [CbfQp, Nmpc, Planner]


@pytest.mark.parametrize("hazard", HAZARDS)
def test_each_baseline_avoids_what_the_tracker_hits(hazard):
    assert not oracle.judge(fly(parallel_env(HAZARDS[hazard]), Tracker())).safe
    for make in POLICIES:
        assert oracle.judge(fly(parallel_env(HAZARDS[hazard]), make())).safe, make.__name__


@pytest.mark.parametrize("make", POLICIES)
def test_a_used_policy_pickles_and_flies_like_a_new_one(make):
    def flown(policy, hazard):
        return fly(Gatekeeper(parallel_env(HAZARDS[hazard]), policy), policy).states

    used = make()
    flown(used, "box")
    used = pickle.loads(pickle.dumps(used))
    assert np.array_equal(flown(used, "cylinder"), flown(make(), "cylinder"))


@pytest.mark.parametrize("make", [Nmpc, Planner])
def test_the_plan_becomes_gatekeepers_nominal(make):
    policy = make()
    env = Gatekeeper(parallel_env(HAZARDS["cylinder"]), policy)
    env.reset()
    policy.reset(env.mission, 0)
    env.step(env.by_agent(policy.act(env.snapshot)))
    states, commitment = env.snapshot.states, env.commitments()["follower_0"]
    for actions in policy.plan(39).swapaxes(0, 1):
        states = env.mission.advance(states, actions)
    assert commitment.switch_time >= 20
    np.testing.assert_allclose(commitment.states([20])[0], states[0], atol=1e-9)


def test_infeasible_problems_are_counted():
    mission = Mission(straight(separation=5.0, obstacles=[cylinder(30, 8, 6)]))
    crowded = np.array([[-3, 5, 0, 0], [-3, 4.7, 0, 0]])
    at_the_cylinder = np.array([[23.8, 8, 0, 0], [0, -20, 0, 0]])
    for states, infeasible in [(mission.slots(), False), (crowded, True), (at_the_cylinder, True)]:
        qp, nmpc = CbfFilter(mission), Nmpc()
        qp.filter(states, [[0, 0, 1]] * 2)
        nmpc.reset(mission, 0)
        nmpc.act(mission.snapshot(0, states))
        for counts in (qp.counts, nmpc.counts):
            assert (counts["relaxations"] > 0, counts["solver failures"]) == (infeasible, 0)
