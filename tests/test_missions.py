"""Waypoints, the search for an ending, and the margins of long missions."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest

import oracle
from compiled import first_meeting
from hostile import Hostile
from magk_baselines import Tracker
from magk_env import InputError, Mission, fly, parallel_env, with_wind
from magk_env.geometry.contact import NEVER
from magk_env.geometry.motion import read_pose, trajectory
from magk_env.geometry.spacing import widened
from magk_env.geometry.track import alone, on_path
from magk_safety import Gatekeeper, Links, NoGuaranteeError, SafetyFilter
from magk_safety.core.backup import backup_set
from magk_safety.core.holding import follow
from test_guarantee import fly_on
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


def slalom(bends, **leader):
    """One switch of each bend falls in the middle of a step, so that their errors add up."""
    rows = [[2, 0.09, 0], [4.25, -0.09, 0], [0.25, 0, 0], [2.5, 0.081, 0]] * bends
    return {"start": [0, 0, 0], "segments": rows, **leader}


def test_a_long_missions_drift_stays_within_its_margin_at_every_age():
    mission = Mission(straight(leader=slalom(1200)))
    holding, world = backup_set(mission).holding, mission.world
    tube = holding.tube
    states, action, off = np.zeros((2, 4)), np.empty(3), []
    for step in range(mission.steps):
        follow(world, holding, on_path(world.path, 0.0), step, read_pose(states[0]), True, action)
        states = mission.advance(states, [action] * 2)
        off.append(states[0, :2])
    ages = np.arange(1, mission.steps + 1) * mission.dt
    off = np.linalg.norm(off - mission.leader.states(ages)[:, :2], axis=1)
    assert (off <= tube.wide - tube.growth * np.exp(-tube.rate * ages)).all()
    assert off[-1] > 3 * (tube.wide - tube.growth)


def test_a_close_team_starts_a_long_mission():
    mission = Mission(straight(leader=slalom(400), offsets=[[-2.5, 0, 0], [-5, 0, 0]]))
    policy, gate = Hostile(), SafetyFilter(mission)
    assert 2 * gate.commitments()[0].margin > 2.5
    policy.reset(mission, 1)
    assert oracle.judge(fly_on(mission, gate, policy, 3000, 1000)).safe


def test_with_a_reserve_the_margin_does_not_grow_with_the_turns():
    def margin(bends):
        return backup_set(Mission(straight(leader=slalom(bends, speed=0.9)))).holding.tube.radius

    assert margin(1000) == pytest.approx(margin(5), abs=2e-6 * 8100)  # rounding, over 8 km
    assert margin(1000) < 0.15


@pytest.mark.parametrize("links", [None, Links(1.0, 0.2)])
def test_a_slow_leaders_followers_are_safe_in_calm_air(links):
    scenario = straight(leader=slalom(20, speed=0.9), obstacles=[cylinder(50, 8, 3)])
    for policy in (Hostile(), Tracker()):
        flight = fly(Gatekeeper(parallel_env(scenario), links=links), policy, seed=0)
        assert oracle.judge(flight).safe


def first_too_close(spacing, place):
    """When an aircraft from `place` along x is too close to one that flies against it."""
    vehicle = straight().vehicle.limits()
    one, other = (trajectory(each, [[99, 0, 0, 1]]) for each in ([*place, 0], [0, 0, 0, math.pi]))
    return first_meeting(vehicle, spacing, alone(one), alone(other), 0.0, 99.0)


@pytest.mark.parametrize("vertical", [0.3, 3])
def test_an_ellipsoid_is_widened_by_each_axis_own_drift(vertical):
    """Against a dense cloud of the displacements that it must allow for, and no others."""
    spacing = widened(straight(separation_vertical=vertical).spacing(), 9.0, 0.8, 0.1)
    ring = 0.8 * np.exp(1j * np.linspace(0, math.tau, 400)) * np.linspace(0, 1, 40)[:, None]
    heights, met = np.linspace(-0.1, 0.1, 41), 0
    for y, z in np.random.default_rng(0).uniform(-1, 1, (60, 2)) * [2, 1.3 * vertical + 0.1]:
        time = first_too_close(spacing, [-20, y, z])
        level = abs(complex(0 if time == NEVER else 2 * time - 20, y) + ring).min()
        least = math.hypot(level, abs(z + heights).min() / vertical)
        assert least > 1 if time == NEVER else least == pytest.approx(1, abs=2e-3)
        met += time < NEVER
    assert 20 < met < 50


def test_a_flat_ellipsoid_leaves_the_horizontal_margin_alone():
    round_, flat = (
        backup_set(Mission(straight(leader=slalom(100), separation_vertical=each)))
        for each in (1, 0.3)
    )
    level = [20 - 2 * first_too_close(each.spacing, [-20, 0, 0]) for each in (round_, flat)]
    assert 1 < level[1] <= level[0]
    assert flat.unsafe_lags[0, 1] <= round_.unsafe_lags[0, 1]


def test_ordinary_missions_are_flown(capsys):
    runpy.run_path(str(Path(__file__).parents[1] / "scripts/study_missions.py"))["main"](8, 2000)
    assert "0 of 8 refused, 0 unsafe" in capsys.readouterr().out
