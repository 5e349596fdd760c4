"""No policy can crash. scripts/remove_checks.py shows that these tests need each safety check."""

import itertools

import numpy as np
import pytest

import oracle
from hostile import Hostile
from magk_env import Flight, Mission
from magk_safety import NoGuaranteeError, SafetyFilter
from soak import soak
from worlds import cylinder, random_mission, straight

BATCHES = 8


def fly_on(mission, gate, policy, steps, silent_steps):
    """Fly `steps` under the policy, then more on the commitments that it left."""
    states, flown = [mission.slots()], []
    for step in range(steps + silent_steps):
        if step < steps:
            actions = policy.act(mission.snapshot(step, states[-1]))
        else:
            actions = np.full((mission.followers, 3), np.nan)
        flown.append(gate.filter(states[-1], actions))
        states.append(mission.advance(states[-1], flown[-1]))
    return Flight(mission, np.array(states), oracle.controls_of(mission, flown))


def hostile_episode(seed):
    """Returns False if gatekeeper refused to start."""
    random = np.random.default_rng(seed)
    mission, policy = random_mission(random), Hostile()
    policy.reset(mission, seed)
    try:
        gate = SafetyFilter(mission, [None, "tracker", policy][seed % 3])
    except NoGuaranteeError:
        return False
    steps = int(random.integers(1, mission.steps + 1))
    flight = fly_on(mission, gate, policy, steps, mission.steps * 3 // 2 - steps)

    verdict = oracle.judge(flight)
    assert verdict.clearance >= 0, f"seed {seed}"
    assert verdict.separation >= 1, f"seed {seed}"
    since = verdict.times >= steps * mission.dt
    for commitment, places in zip(gate.commitments(), verdict.places[1:], strict=True):
        promised = commitment.states(verdict.times[since])[:, :3]
        drift = np.linalg.norm(places[since] - promised, axis=1).max()
        assert drift <= commitment.margin, f"seed {seed}"
    return True


@pytest.mark.parametrize("batch", range(BATCHES))
def test_hostile_policies_never_crash(batch, pytestconfig):
    """Counts flown episodes only, and few may be refused."""
    wanted, flown = -(-pytestconfig.getoption("episodes") // BATCHES), 0
    for tried, seed in enumerate(itertools.count(batch, BATCHES), 1):
        flown += hostile_episode(seed)
        assert tried <= 2 * flown + 20
        if flown == wanted:
            break


def test_a_path_too_close_for_the_step_is_refused():
    scenario = straight(obstacles=[cylinder(30, 2.1, 2)])
    with pytest.raises(NoGuaranteeError, match=r"passes 0\.1 m from an obstacle.*shorter dt"):
        SafetyFilter(Mission(scenario))
    SafetyFilter(Mission(scenario, dt=0.1))


def test_a_path_with_no_safe_ending_is_refused():
    with pytest.raises(NoGuaranteeError, match="no safe ending"):
        SafetyFilter(Mission(straight(bounds=[[-10, -8, -5], [65, 8, 5]])))


def test_states_that_the_actions_do_not_lead_to_are_refused():
    mission = Mission(straight())
    gate, states = SafetyFilter(mission), mission.slots()
    states = mission.advance(states, gate.filter(states, np.zeros((2, 3))))
    with pytest.raises(NoGuaranteeError, match="follower_1 is at"):
        gate.filter(states + np.array([[0], [1e-3]]), np.zeros((2, 3)))
    gate.filter(states, np.zeros((2, 3)))


def test_a_short_soak_of_the_batch():
    assert soak(200) == 200
