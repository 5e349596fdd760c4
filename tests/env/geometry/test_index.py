"""The spatial index, against trying every solid."""

import numpy as np
import pytest

import oracle
from magk_env import InputError, Mission, Scenario, Toolkit, fly, observation_fields, parallel_env
from magk_env.geometry.motion import make_pose
from magk_env.geometry.nearest import nearest_solid
from magk_safety import Gatekeeper
from marks import seeds
from worlds import cylinder, random_obstacle, straight, table


def crowded(seed, count=400):
    """Clusters of every shape and size beside a straight leader, with walls in every other."""
    random, obstacles = np.random.default_rng(seed), []
    path = np.linspace([-5, 0, 0], [65, 0, 0], 200)
    clusters = random.uniform([-50, -60, -20], [110, 60, 20], (6, 3))
    while len(obstacles) < count:
        center = random.choice(clusters) + random.normal(0, 10 ** random.uniform(0, 1.7), 3)
        obstacle = random_obstacle(random, center, 10 ** random.uniform(-0.7, 1.3))
        if oracle.gap_to(obstacle, path).min() > 2:
            obstacles.append(obstacle)
    room = {"bounds": [[-80, -90, -30], [140, 90, 30]]} if seed % 2 else {}
    return straight(obstacles=obstacles, offsets=[[-2, 1, 0], [-2, -1, 0]], keep_clear=0.3, **room)


def gaps_to_all(scenario, places):
    """(solids, places)"""
    gaps = [oracle.gap_to(each, places) for each in scenario.to_dict()["obstacles"]]
    for axis in range(3 if scenario.bounds else 0):
        low, high = np.array(scenario.bounds)[:, axis]
        gaps += [places[:, axis] - low, high - places[:, axis]]
    return np.array(gaps) - scenario.keep_clear


@pytest.mark.parametrize("seed", range(4))
def test_the_index_finds_the_nearest_solids(seed):
    scenario, random = crowded(seed), np.random.default_rng(seed)
    mission = Mission(scenario)
    places = random.normal([30, 0, 0], [50, 40, 15], (100, 3)) * random.choice([1, 1, 30], (100, 1))
    for place, gaps in zip(places, gaps_to_all(scenario, places).T, strict=True):
        least, nearest = nearest_solid(mission.world.scenery, make_pose(*place, 0.0))
        assert (least, nearest) == (pytest.approx(gaps.min()), gaps.argmin())
        numbers = Toolkit(mission).nearest(place, 20)
        np.testing.assert_allclose(gaps[numbers], np.sort(gaps)[:20], atol=1e-7)
        seen = observation_fields(mission.snapshot(0, [[*place, 0]] * 2).observations[0])
        expected = np.clip(np.sort(gaps)[:6] / 10, -10, 10)
        np.testing.assert_allclose(seen["obstacles"][:, 3], expected, atol=1e-5)


def test_solids_equally_near_keep_the_scenarios_order():
    places = np.random.default_rng(0).permutation(np.mgrid[-45:50:10, 15:110:10].reshape(2, -1).T)
    mission = Mission(straight(obstacles=[cylinder(x, y, 1) for x, y in places.tolist()]))
    for place in np.mgrid[-40:50:10, 20:100:10].reshape(2, -1).T:
        numbers = Toolkit(mission).nearest([*place, 0], 16)
        order = np.argsort(((places - place) ** 2).sum(axis=1), kind="stable")
        assert numbers.tolist() == order[:16].tolist()
        assert (
            nearest_solid(mission.world.scenery, make_pose(*1.0 * place, 0.0, 0.0))[1] == order[0]
        )


@pytest.mark.parametrize("seed", seeds(2, 4))
def test_the_index_finds_every_contact(seed):
    scenario = crowded(seed)
    flight = fly(parallel_env(scenario), lambda seen: [0.3 * seen[1] + 0.1 * seed - 0.15, 0.2, 1])
    dense = oracle.judge(flight)
    assert dense.clearance - 0.03 <= flight.figures().clearance - 0.3 <= dense.clearance + 1e-5
    for follower, places in enumerate(dense.places[1:]):
        least = gaps_to_all(scenario, places).min(axis=1)
        named = {each.culprit for each in flight.violations if each.follower == follower}
        for solid in np.flatnonzero(abs(least) > 0.03).tolist():
            assert (scenario.solid_name(solid) in named) == (least[solid] < 0)


@pytest.mark.parametrize("seed", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_a_rammer_is_safe_in_a_crowded_world(seed):
    def ram(observation):
        forward, left, up = observation_fields(observation)["obstacles"][0, :3]
        return [6 * np.arctan2(left, forward), 6 * up, 1]

    walled = crowded(seed).to_dict()
    clear = np.linspace([60, 0, 0], [500, 0, 0], 900)
    walled["obstacles"] = [o for o in walled["obstacles"] if oracle.gap_to(o, clear).min() > 2]
    scenario = Scenario.from_dict(walled)
    assert not oracle.judge(fly(parallel_env(scenario), ram)).safe
    assert oracle.judge(fly(Gatekeeper(parallel_env(scenario)), ram)).safe


@pytest.mark.slow
def test_the_last_of_the_most_obstacles_is_seen_and_hit():
    far = [cylinder(x, y, 1) for x in range(0, 4000, 10) for y in range(50, 2550, 10)]
    world = table(obstacles=[*far[1:], cylinder(30, 5, 2)])
    flight = fly(parallel_env(Scenario.from_dict(world)), lambda observation: [0, 0, 1])
    assert list(map(str, flight.violations)) == [
        "follower_0 hit obstacle 99999 (cylinder) at 31.0 s"
    ]
    seen = observation_fields(flight.mission.snapshot(0, flight.states[0]).observations)
    np.testing.assert_allclose(seen["obstacles"][0, 0], [1, 0, 0, 3.1, 0.2, 1], atol=1e-6)
    with pytest.raises(InputError, match="at most 100000"):
        Scenario.from_dict(table(obstacles=[*far, far[0]]))
