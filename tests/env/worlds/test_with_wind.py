"""Putting a calm scenario in wind."""

import numpy as np
import pytest

import oracle
from magk_baselines import Random
from magk_env import (
    Mission,
    fly,
    load_scenario,
    parallel_env,
    with_wind,
)
from magk_safety import Gatekeeper
from worlds import cylinder, straight


@pytest.mark.parametrize("name", ["paper/3", "city/0", straight(obstacles=[cylinder(30, 1.3, 1)])])
def test_one_call_puts_any_scenario_in_wind(name):
    old = load_scenario(name)
    top, end = old.vehicle.speed[1], Mission(old).leader
    new = with_wind(name, 0.04 * top, 0.01 * top, position=0.01, heading_deg=0.1)
    assert (new.obstacles, new.offsets, new.wind.horizontal) == (
        old.obstacles,
        old.offsets,
        0.04 * top,
    )
    assert 0.9 * top < new.leader.speed < top
    places = oracle.leader_at(new.to_dict(), np.linspace(0, Mission(new).leader.duration, 2000))[0]
    np.testing.assert_allclose(places[-1], end.states([end.duration])[0, :3], atol=0.01)
    assert oracle.judge(fly(Gatekeeper(parallel_env(new, weather="adversary")), Random())).safe


def test_a_leader_with_no_goal_keeps_a_path_that_leaves_a_reserve():
    bend = straight(leader={"start": [0, 0, 0], "segments": [[60, 0.05, 0.1]]})
    old, new = Mission(bend).leader, Mission(with_wind(bend, 0.04)).leader
    assert new.speed < old.speed
    shares = np.linspace(0, 1, 9)
    np.testing.assert_allclose(
        new.states(shares * new.duration), old.states(shares * 60), atol=1e-9
    )
