"""No policy can crash. scripts/remove_checks.py shows that these tests need each safety check."""

import itertools

import numpy as np
import pytest

import oracle
from hostile import Hostile, fly_on
from magk_env import Mission
from magk_safety import NoGuaranteeError, SafetyFilter
from magk_safety.core.holding import holding_for
from soak import MODES, soak
from worlds import cylinder, random_mission, straight

BATCHES = 8


def hostile_episode(seed, windy):
    """Returns False if gatekeeper refused to start."""
    random = np.random.default_rng(seed)
    fallback, policy = "nearest" if windy and seed % 5 == 0 else "commitment", Hostile()
    try:  # with noise, the first states are new to it too
        mission = random_mission(random, bends=4 if windy else 7, windy=windy)
        policy.reset(mission, seed)
        steps = int(random.integers(1, mission.steps + 1))
        gate = SafetyFilter(mission, [None, "tracker", policy][seed % 3], fallback=fallback)
        flight = fly_on(mission, gate, policy, steps, mission.steps * 3 // 2 - steps)
    except NoGuaranteeError as error:
        if "the filtered actions lead to" in str(error):
            raise
        return False

    verdict = oracle.judge(flight)
    assert verdict.clearance >= 0, f"seed {seed}"
    assert verdict.separation >= 1, f"seed {seed}"
    times, tube = (
        verdict.times[since := verdict.times >= steps * mission.dt],
        holding_for(mission).tube,
    )
    for commitment, places in zip(gate.commitments(), verdict.places[1:], strict=True):
        off, margins = places[since] - commitment.states(times)[:, :3], commitment.margins(times)
        assert (np.linalg.norm(off, axis=1) <= margins).all(), f"seed {seed}"
        assert (np.hypot(*off.T[:2]) <= tube.wide - tube.radius + margins).all(), f"seed {seed}"
        assert (abs(off[:, 2]) <= tube.tall).all(), f"seed {seed}"
    return True


@pytest.mark.parametrize("windy", [False, True], ids=["calm", "wind"])
@pytest.mark.parametrize("batch", range(BATCHES))
def test_hostile_policies_never_crash(batch, windy, pytestconfig):
    """Counts flown episodes only, and few may be refused."""
    wanted, flown = -(-pytestconfig.getoption("episodes") // BATCHES // (4 if windy else 1)), 0
    for tried, seed in enumerate(itertools.count(batch, BATCHES), 1):
        flown += hostile_episode(seed, windy)
        assert tried <= 2 * flown + 20
        if flown == wanted:
            break


def test_a_path_too_close_for_the_step_is_refused():
    scenario = straight(obstacles=[cylinder(30, 2.05, 2)])
    with pytest.raises(NoGuaranteeError, match=r"too near obstacle 0 .* sideways .*shorter dt"):
        SafetyFilter(Mission(scenario))
    SafetyFilter(Mission(scenario, dt=0.1))


def test_a_path_with_no_safe_ending_is_refused():
    with pytest.raises(NoGuaranteeError, match="no safe ending"):
        SafetyFilter(Mission(straight(bounds=[[-10, -8, -5], [65, 8, 5]])))


def test_states_that_the_actions_do_not_lead_to_are_refused():
    mission = Mission(straight())
    gate, states = SafetyFilter(mission), mission.slots()
    states = mission.advance(states, gate.filter(states, np.zeros((2, 3))))
    with pytest.raises(NoGuaranteeError, match=r"follower_1 is at.*with_wind"):
        gate.filter(states + np.array([[0], [1e-3]]), np.zeros((2, 3)))
    gate.filter(states, np.zeros((2, 3)))


@pytest.mark.parametrize("mode", MODES)
def test_a_short_soak_of_the_batch(mode):
    assert soak(200, mode) == 200
