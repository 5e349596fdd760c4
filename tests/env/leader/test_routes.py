"""Waypoints, and the search for an ending."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest

import oracle
from hostile import Hostile, fly_on
from magk_env import InputError, Mission, with_wind
from magk_safety import NoGuaranteeError, SafetyFilter
from worlds import cylinder, straight, windy

VIA = [[60, 0, 5], [60, 50, 10], [0, 50, 0], [30, -20, 0]]
ROUTE = {"start": [0, 0, 0], "via": VIA, "goal": [90, -20, 0]}


def flown_by_leader(scenario):
    table = scenario.to_dict()
    seconds = sum(row[0] for row in table["leader"]["segments"])
    return table, oracle.leader_at(table, np.linspace(0, seconds, 40_000))[0]


@pytest.mark.parametrize("world", [straight, windy])
@pytest.mark.parametrize("seed", range(3))
def test_the_leader_passes_its_waypoints_in_order(world, seed):
    places = np.random.default_rng(seed).uniform([-20, -40], [100, 70], (40, 2))
    ends = np.array([[0, 0, 0], *VIA, ROUTE["goal"]])[:, :2]
    towers = [cylinder(*each, 4) for each in places.tolist() if abs(ends - each).max(1).min() > 13]
    table, path = flown_by_leader(Mission(world(leader=ROUTE, obstacles=towers)).scenario)
    gaps = np.linalg.norm(path - np.array([*VIA, ROUTE["goal"]])[:, None], axis=2)
    assert gaps.min(axis=1).max() < 0.02
    assert (np.diff(gaps.argmin(axis=1)) > 0).all()
    assert oracle.clearances(table, path).min() > 0.999


def test_waypoints_on_a_line_or_a_circle_cost_nothing():
    line = {"start": [0, 0, 0], "via": [[7, 0, 0], [8, 0, 0], [31, 0, 0]], "goal": [80, 0, 0]}
    assert Mission(straight(leader=line)).leader.duration == pytest.approx(80)
    ring = [[30 * math.sin(a), 30 - 30 * math.cos(a), 0] for a in np.arange(1, 8) * math.pi / 4]
    lap = Mission(straight(leader={"start": [0, 0, 0], "via": ring, "goal": [0, 0, 0]}))
    assert 16 * 30 * math.sin(math.pi / 8) < lap.leader.duration < 60 * math.pi


def test_a_waypoint_in_an_alley_is_flown_along_it():
    walls = [{"type": "box", "low": [x, 20, -50], "high": [x + 9, 60, 50]} for x in (28, 43)]
    leader = {"start": [0, 0, 0], "via": [[40, 40, 0]], "goal": [90, 30, 0]}
    table, path = flown_by_leader(Mission(straight(leader=leader, obstacles=walls)).scenario)
    assert oracle.clearances(table, path).min() > 0.999


def test_wind_keeps_the_waypoints():
    scenario = with_wind(Mission(straight(leader=ROUTE)).scenario, 0.03)
    path = flown_by_leader(scenario)[1]
    assert np.linalg.norm(path - np.array(VIA)[:, None], axis=2).min(axis=1).max() < 0.02


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"obstacles": [cylinder(60, 50, 2)]}, r"via\[1\] is unreachable: it is inside obstacle 0"),
        ({"obstacles": [cylinder(60, 52.05, 2)]}, r"via\[1\] is (too near|unreachable)"),
        ({"leader": ROUTE | {"via": [VIA[0]] * 2}}, r"via\[1\] is its via\[0\]"),
        ({"leader": ROUTE | {"via": [[1, 2]]}}, r"leader.via\[0\]"),
        ({"leader": ROUTE | {"via": VIA * 251}}, "at most 1000"),
        (
            {"leader": {"start": [0] * 3, "via": [[9, 0, 0], [5, 0, 0]], "segments": [[60, 0, 0]]}},
            r"do not pass via\[1\]",
        ),
    ],
)
def test_a_bad_waypoint_is_named(changes, cause):
    with pytest.raises(InputError, match=cause):
        Mission(straight(**{"leader": ROUTE, **changes}))


def street(end, height):
    """Too narrow to turn in, from before the goal at x = 60 until `end`."""
    sides = [{"type": "box", "low": [20, y, -9], "high": [end, y + 70, height]} for y in (-78, 8)]
    return {"obstacles": sides, "bounds": [[-20, -60, -9], [150, 60, 30]]}


@pytest.mark.parametrize("world", [straight, windy])
@pytest.mark.parametrize("changes", [street(100, 99), street(999, 4)], ids=["on", "up"])
def test_a_run_leads_to_an_ending_where_the_goal_has_none(world, changes):
    mission = Mission(world(**changes))
    leader, table = mission.leader, mission.scenario.to_dict()
    assert mission.steps == 120
    assert 0 < leader.run_out < 80
    _, turns, climbs = zip(*leader.segments[["start", "turn", "climb"]].tolist(), strict=True)
    assert max(map(abs, turns)) <= 0.1
    assert math.radians(-15) <= min(climbs) <= max(climbs) <= math.radians(20)
    places = leader.states(np.linspace(60, 600, 30_000))[:, :3]
    assert np.linalg.norm(np.diff(places, axis=0), axis=1).max() < 0.0181
    least = oracle.clearances(table, places).min()
    assert 1 <= leader.ending_clearance == pytest.approx(least, abs=1e-2)

    policy = Hostile()
    policy.reset(mission, 0)
    assert oracle.judge(fly_on(mission, SafetyFilter(mission), policy, 200, 200)).safe


def test_a_dead_end_is_still_refused():
    with pytest.raises(NoGuaranteeError, match="no safe ending"):
        SafetyFilter(Mission(straight(**street(999, 99))))


def test_ordinary_missions_are_flown(capsys):
    runpy.run_path(str(Path(__file__).parents[3] / "scripts/study_missions.py"))["main"](8, 2000)
    assert "0 of 8 refused, 0 unsafe" in capsys.readouterr().out
