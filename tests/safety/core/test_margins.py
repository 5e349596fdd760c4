"""The margins of long missions, and of flat separations."""

import math

import numpy as np
import pytest

import oracle
from compiled import first_meeting
from hostile import Hostile, fly_on
from magk_baselines import Tracker
from magk_env import Mission, fly, parallel_env
from magk_env.geometry.contact import NEVER, Margin, first_contact
from magk_env.geometry.motion import read_pose, trajectory
from magk_env.geometry.spacing import widened
from magk_env.geometry.track import alone, on_path
from magk_env.jit.readonly import readonly
from magk_safety import Gatekeeper, Links, SafetyFilter
from magk_safety.core.backup import backup_set
from magk_safety.core.holding import follow
from worlds import cylinder, random_obstacle, straight, windy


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

    assert margin(1000) == pytest.approx(margin(50), abs=2e-6 * 8100)  # rounding, over 8 km
    assert margin(1000) < 0.15


@pytest.mark.parametrize("links", [None, Links(1.0, 0.2)])
def test_a_slow_leaders_followers_are_safe_in_calm_air(links):
    scenario = straight(leader=slalom(20, speed=0.9), obstacles=[cylinder(50, 8, 3)])
    for policy in (Hostile(), Tracker()):
        flight = fly(Gatekeeper(parallel_env(scenario), links=links), policy, seed=0)
        assert oracle.judge(flight).safe


LEVEL = {"start": [0, 0, 0], "segments": [[60, 0, 0]]}


@pytest.mark.parametrize("leader", [LEVEL, {"start": [0, 0, 0], "goal": [50, 25, 0]}])
def test_level_flight_fits_between_a_floor_and_a_roof_that_are_nearer_than_the_tubes_width(leader):
    scenario = windy(leader=leader, bounds=[[-40, -40, -0.9], [110, 80, 0.3]])
    assert backup_set(Mission(scenario)).holding.tube.wide > 1
    for policy in (Hostile(), Tracker()):
        flight = fly(Gatekeeper(parallel_env(scenario, weather="adversary")), policy, seed=0)
        assert oracle.judge(flight).safe
    assert flight.figures().intervention_rate < 0.2


def test_aircraft_fly_one_above_another_when_only_their_tubes_heights_fit():
    scenario = windy(offsets=[[0, 0, 1.3]])
    flight = fly(Gatekeeper(parallel_env(scenario), "tracker"), Tracker(), seed=0)
    assert oracle.judge(flight).safe
    assert flight.figures().formation_error < 0.5


def test_a_margin_by_axis_reaches_exactly_what_a_cloud_of_displacements_does():
    random, vehicle, met = np.random.default_rng(0), straight().vehicle.limits(), 0
    ring = np.exp(1j * np.linspace(0, math.tau, 60))[:, None] * np.linspace(0, 1, 6)
    cloud = np.array(
        [(each.real, each.imag, z) for each in ring.flat for z in np.linspace(-1, 1, 9)]
    )
    line = readonly(trajectory([-20, 0, 0, 0], [[40, 0, 0, 1]]))
    for _ in range(60):
        obstacle = random_obstacle(random, random.uniform(-1, 1, 3) * [0, 4, 4], 2.0)
        (wide, tall), scenery = random.uniform(0, 2, 2), straight(obstacles=[obstacle]).scenery()
        time = first_contact(vehicle, scenery, line, 0.0, 40.0, Margin(0.0, wide, tall))[0]
        places = np.outer(np.linspace(-6, min(time - 20, 6), 25), [1, 0, 0])
        gaps = oracle.gap_to(obstacle, places[:, None] + cloud * [wide, wide, tall]).min(axis=1)
        assert gaps.min() > -1e-6
        assert time == NEVER or gaps[-1] < 0.25
        met += time < NEVER
    assert 15 < met < 55


def first_too_close(spacing, place):
    """When an aircraft from `place` along x is too close to one that flies against it."""
    vehicle = straight().vehicle.limits()
    one, other = (trajectory(each, [[99, 0, 0, 1]]) for each in ([*place, 0], [0, 0, 0, math.pi]))
    return first_meeting(vehicle, spacing, alone(one), alone(other), 0.0, 99.0)


@pytest.mark.parametrize("vertical", [0.3, 1, 3])
def test_an_ellipsoid_is_widened_by_each_axis_own_drift(vertical):
    """Against a dense cloud of the displacements that it must allow for, and no others."""
    spacing = widened(straight(separation_vertical=vertical).spacing(), 0.8, 0.1)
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
