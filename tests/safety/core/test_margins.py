"""The margins of long missions, and of flat separations."""

import math

import numpy as np
import pytest

import oracle
from compiled import first_meeting
from hostile import Hostile, fly_on
from magk_baselines import Tracker
from magk_env import Mission, fly, parallel_env
from magk_env.geometry.contact import NEVER
from magk_env.geometry.motion import read_pose, trajectory
from magk_env.geometry.spacing import widened
from magk_env.geometry.track import alone, on_path
from magk_safety import Gatekeeper, Links, SafetyFilter
from magk_safety.core.backup import backup_set
from magk_safety.core.holding import follow
from worlds import cylinder, straight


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
