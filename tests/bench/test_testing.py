"""The checks that users call from their own tests."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from magk_baselines import CbfFilter
from magk_baselines.simple import Random, SingleFile, Tracker
from magk_bench.loading.policies import load_policy
from magk_bench.testing import check_filter, check_policy
from magk_env import Mission, Suite, fly, parallel_env
from magk_safety import Filter, SafetyFilter
from worlds import BLOCKED, cylinder, straight, windy

EXAMPLE = Path(__file__).parents[2] / "examples/own_filter.py"
GUSTY = windy(name="gusty", obstacles=[cylinder(30, 7, 3)])
CALM = {"wind": None, "noise": None}


class Forgetful(Random):
    def reset(self, mission, seed):
        super().reset(mission, None)


@pytest.mark.parametrize(
    ("policy", "options", "fault"),
    [
        (Tracker(), {}, "blocked: not safe: least clearance -2"),
        (SingleFile(), {"max_error": 1}, "mean formation error"),
        (lambda seen: [0, 0], {}, "shape"),
        (lambda seen: [0, 0, np.nan], {"gatekeeper": True}, "not finite"),
        (Forgetful(), {"gatekeeper": True}, "flew differently"),
    ],
)
def test_the_pytest_helper_names_each_fault(policy, options, fault):
    with pytest.raises(AssertionError, match=fault):
        check_policy(policy, Suite("one", [BLOCKED]), **options)


def test_check_filter_passes_gatekeeper_and_catches_the_others():
    suite = Suite("two", [BLOCKED, GUSTY])
    check_filter(SafetyFilter, suite, max_error=5)
    with pytest.raises(AssertionError, match="mean formation error"):
        check_filter(SafetyFilter, suite, max_error=0.01)
    with pytest.raises(AssertionError, match="blocked, ram-aircraft, calm: not safe"):
        check_filter(runpy.run_path(EXAMPLE)["Swerve"], suite)
    with pytest.raises(AssertionError, match="gusty, tracker, gusts: follower_0 is at"):
        check_filter(
            lambda mission: SafetyFilter(Mission(mission.scenario.model_copy(update=CALM))), suite
        )
    assert isinstance(CbfFilter(Mission(BLOCKED)), Filter)


def test_check_filter_by_default_fails_a_filter_that_is_blind_to_traffic():
    def blind(mission):
        return SafetyFilter(Mission(mission.scenario.model_copy(update={"traffic": ()})))

    with pytest.raises(AssertionError, match=r"traffic/0, .*hit traffic"):
        check_filter(blind, episodes=1)


@pytest.mark.parametrize(
    ("name", "culprits"),
    [
        ("ram-aircraft", ("follower", "the leader")),
        ("ram-obstacles", "obst"),
        ("ram-traffic", "traf"),
    ],
)
def test_each_rammer_hits_what_the_tracker_passes(name, culprits):
    world = straight(
        leader={"start": [0, 0, 0], "segments": [[120, 0, 0]]},
        offsets=[[0, 5, 0], [0, -5, 0]],
        obstacles=[cylinder(90, -20, 3)],
        traffic=[{"points": [[0, 90, 14, 2], [120, 10, 18, 2]]}],
    )
    assert not fly(parallel_env(world), Tracker()).violations
    hits = fly(parallel_env(world), load_policy(name)).violations
    assert any(each.culprit.startswith(culprits) for each in hits)
