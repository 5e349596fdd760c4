import numpy as np
import pytest

import oracle
from magk_baselines import CbfFilter, CbfQp, Nmpc, Planner, SingleFile, Tracker
from magk_env import fly, parallel_env
from magk_safety import Filtered, Gatekeeper
from worlds import cylinder, windy

BLOCKED = windy(obstacles=[cylinder(25, 6, 3)])


@pytest.mark.parametrize("make", [CbfQp, Nmpc, Planner, SingleFile])
@pytest.mark.parametrize("weather", ["gusts", "adversary"])
def test_each_baseline_allows_for_wind_without_the_filter(make, weather):
    assert oracle.judge(fly(parallel_env(BLOCKED, weather=weather), make())).safe


def test_the_cbf_filter_allows_for_a_wind_that_it_does_not_know():
    env = Filtered(parallel_env(BLOCKED, weather="adversary"), CbfFilter)
    assert oracle.judge(fly(env, Tracker())).safe


@pytest.mark.parametrize("make", [Tracker, CbfQp, Nmpc, Planner])
def test_each_baseline_holds_its_slot_in_a_steady_wind(make):
    policy = make()
    flight = fly(Gatekeeper(parallel_env(windy(), weather="steady"), policy), policy)
    assert np.linalg.norm((flight.states - flight.slots())[-20:, :, :3], axis=-1).mean() < 0.3
