"""The checks that users call from their own tests."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from magk_baselines import CbfFilter
from magk_baselines.simple import Random, SingleFile, Tracker
from magk_bench.testing import check_filter, check_policy
from magk_env import Mission, Suite
from magk_safety import Filter, SafetyFilter
from worlds import BLOCKED, cylinder, windy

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
    with pytest.raises(AssertionError, match="blocked, ram_aircraft, calm: not safe"):
        check_filter(runpy.run_path(EXAMPLE)["Swerve"], suite)
    with pytest.raises(AssertionError, match="gusty, tracker, gusts: follower_0 is at"):
        check_filter(
            lambda mission: SafetyFilter(Mission(mission.scenario.model_copy(update=CALM))), suite
        )
    assert isinstance(CbfFilter(Mission(BLOCKED)), Filter)
