"""Costs and figures hold between steps too."""

import numpy as np
import pytest

import oracle
from magk_env import parallel_env
from marks import seeds
from worlds import random_mission, straight, windy

LEVEL = {"follower_0": [0, 0, 1], "follower_1": [0, 0, 1]}


@pytest.mark.parametrize("seed", seeds(10, 30))
def test_figures_and_costs_match_dense_resampling(seed):
    random = np.random.default_rng(seed)
    mission = random_mission(random)
    env, costs = parallel_env(mission.scenario, dt=mission.dt), []
    env.reset()
    while env.agents:
        infos = env.step({agent: random.uniform(-1, 1, 3) for agent in env.agents})[4]
        costs.append([info["cost"] for info in infos.values()])
    figures, dense = env.flight.figures(), oracle.judge(env.flight)
    table = mission.scenario.to_dict()
    vehicle = mission.world.vehicle
    grain = vehicle.speed_max * mission.dt / oracle.SUBSTEPS
    assert figures.safe == dense.safe == (not np.any(costs))
    assert figures.formation_error == pytest.approx(dense.error)
    assert (
        dense.clearance - grain <= figures.clearance <= dense.clearance + 1e-6 * vehicle.turn_radius
    )
    assert (
        dense.separation - 2 * grain / table["separation"]
        <= figures.separation
        <= dense.separation + 1e-6
    )
    inside = oracle.clearances(table, dense.places[1:, 1:]) < 0
    hit = inside.reshape(mission.followers, -1, oracle.SUBSTEPS).any(axis=-1).T
    assert np.all(np.array(costs)[hit] == 1)


def test_a_collision_between_step_boundaries_costs():
    sheet = {"type": "box", "low": [10.2, 4, -1], "high": [10.21, 6, 1]}
    env = parallel_env(straight(obstacles=[sheet]))
    env.reset()
    costs = [[info["cost"] for info in env.step(LEVEL)[4].values()] for _ in range(120)]
    assert np.argwhere(costs).tolist() == [[26, 0]]
    assert not env.agents
    assert env.flight.figures().clearance == pytest.approx(-0.005, abs=1e-4)


def test_a_collision_that_only_the_wind_makes_between_steps_costs():
    def gust(time, states, random):
        return [[0, 8.0 * (time == 5), 0], [0, 0, 0]]

    sheet = {"type": "box", "low": [0, 7, -1], "high": [3, 7.01, 1]}
    env = parallel_env(windy(obstacles=[sheet]), weather=gust)
    env.reset()
    costs = [
        env.step(dict.fromkeys(env.agents, (0, 0, 0)))[4]["follower_0"]["cost"] for _ in range(20)
    ]
    assert np.flatnonzero(costs).tolist() == [10]
    assert [each.time for each in env.flight.violations] == pytest.approx([5.25])
