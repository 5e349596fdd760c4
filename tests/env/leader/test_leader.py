import math

import numpy as np
import pytest

import oracle
from magk_env import InputError, Mission, generate_scenario
from magk_env.geometry.spacing import Spacing
from magk_env.leader import tree
from worlds import cylinder, straight

TO_GOAL = {"start": [0, 0, 0], "goal": [80, 0, 0]}


def test_an_open_world_gets_the_straight_line():
    assert Mission(straight(leader=TO_GOAL)).leader.duration == pytest.approx(80)


def test_the_way_round_a_cylinder_is_near_the_shortest():
    leader = Mission(straight(leader=TO_GOAL, obstacles=[cylinder(40, 0, 11)])).leader
    taut_string = 2 * math.sqrt(40**2 - 12**2) + 2 * 12 * math.asin(12 / 40)
    assert taut_string < leader.duration < 1.04 * taut_string


def test_plans_are_seeded_clear_and_reach_the_goal():
    scenario = generate_scenario(5)
    assert scenario == generate_scenario(5) != generate_scenario(6)
    leader, table = Mission(scenario).leader, scenario.to_dict()
    places, heading = oracle.leader_at(table, np.linspace(0, leader.duration, 20_000))
    np.testing.assert_allclose(
        [*places[-1], math.sin(heading[-1] / 2)], [100, 100, 70, 0], atol=1e-6
    )
    assert leader.clearance == pytest.approx(oracle.clearances(table, places).min(), abs=1e-3)
    assert leader.clearance >= 0.9999


def test_rewiring_shortens_paths(monkeypatch):
    def total():
        return sum(Mission(generate_scenario(seed)).leader.duration for seed in range(3))

    rewired = total()
    monkeypatch.setattr(tree.Tree, "_rewire", lambda self, index: None)
    assert rewired < total()


@pytest.mark.parametrize(
    ("changes", "ending"),
    [
        ({}, "straight"),
        ({"obstacles": [cylinder(500, 0, 3)]}, "circle left"),
        ({"bounds": [[-10, -30, -5], [80, 8, 5]]}, "circle right"),
    ],
)
def test_the_ending_is_clear_for_ever(changes, ending):
    mission = Mission(straight(**changes))
    assert mission.leader.ending == ending
    places = mission.leader.states(np.linspace(60, 2000, 20_000))[:, :3]
    least = oracle.clearances(mission.scenario.to_dict(), places).min()
    assert 0 < mission.leader.ending_clearance == pytest.approx(least, abs=1e-2)


def test_unsafe_lags_on_an_arc_end_at_the_arc_of_a_chord():
    leader = Mission(straight(leader={"start": [0, 0, 0], "segments": [[20, 0.1, 0]]})).leader
    (first, epsilon), _ = leader.unsafe_lags(Spacing(4.0, 1.0), 100.0)
    assert first == 0
    assert 20 * math.asin(4 / 20) <= epsilon <= 20 * math.asin(4 / 20) + 0.25


def test_unsafe_lags_cover_a_crossing_and_little_else():
    loop = {"start": [0, 0, 0], "segments": [[30, 0, 0], [15 * math.pi, 0.1, 0], [30, 0, 0]]}
    mission = Mission(straight(leader=loop))
    unsafe = mission.leader.unsafe_lags(Spacing(1.0, 1.0), 120.0)
    places, _ = oracle.leader_at(mission.scenario.to_dict(), np.arange(0, 240, 0.05))
    for shift in range(1, 2400):
        least = np.linalg.norm(places[shift:] - places[:-shift], axis=1).min()
        listed = ((unsafe[:, 0] <= shift * 0.05) & (shift * 0.05 <= unsafe[:, 1])).any()
        assert listed if least < 1 else not listed or least < 1.1
    assert len(unsafe) == 3


@pytest.mark.parametrize(
    "changes",
    [
        {"obstacles": [cylinder(80, 0, 3)]},
        {
            "obstacles": [cylinder(80 + 20 * math.cos(a), 20 * math.sin(a), 8) for a in range(12)]
            + [cylinder(80 + 20 * math.cos(a + 0.5), 20 * math.sin(a + 0.5), 8) for a in range(12)]
        },
        {"bounds": [[-9, -9, -9], [50, 9, 9]]},
    ],
    ids=["inside", "fenced in", "beyond a wall"],
)
@pytest.mark.parametrize("samples", [400, pytest.param(tree.SAMPLES, marks=pytest.mark.slow)])
def test_an_unreachable_goal_is_named(monkeypatch, changes, samples):
    monkeypatch.setattr(tree, "SAMPLES", samples)
    assert Mission(straight(leader=TO_GOAL, obstacles=[cylinder(60, 0, 8)])).leader.duration > 80
    with pytest.raises(InputError, match="goal is unreachable"):
        Mission(straight(leader=TO_GOAL, **changes))
