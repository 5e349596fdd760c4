import numpy as np
import pytest

import magk_baselines
import magk_safety
import oracle
from magk_env import InputError, Mission, Toolkit, fly, parallel_env
from worlds import cylinder, random_obstacle, straight

ROOM = [[-40, -40, -30], [90, 80, 30]]


def test_a_scenario_and_a_mission_are_not_taken_for_one_another():
    with pytest.raises(InputError, match="from load_scenario"):
        Mission("paper/0")
    for make in (
        Toolkit,
        magk_safety.SafetyFilter,
        lambda given: magk_safety.fit_bounds(given, 0, 0),
    ):
        with pytest.raises(InputError, match=r"expected Mission\(scenario\), not a Scenario"):
            make(straight())


@pytest.mark.parametrize("seed", range(5))
def test_distances_gradients_and_the_nearest_match_the_oracle(seed):
    random = np.random.default_rng(seed)
    centers = random.uniform([0, 25, -9], [60, 60, 9], (45, 3))
    obstacles = [random_obstacle(random, center, 5.0) for center in centers]
    kit = Toolkit(Mission(straight(obstacles=obstacles, keep_clear=0.5)))
    places = random.uniform([0, 20, -9], [60, 65, 9], (4, 10, 3))

    def gaps_at(places):
        return np.stack([oracle.gap_to(each, places) for each in obstacles], axis=-1) - 0.5

    gaps, gradients = kit.distances(places[..., None, :], np.arange(45))
    np.testing.assert_allclose(gaps, gaps_at(places), atol=1e-9)
    slopes = [(gaps_at(places + step) - gaps_at(places - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(gradients, np.stack(slopes, axis=-1), atol=1e-5)
    assert np.array_equal(kit.nearest(places, 47)[..., :45], gaps.argsort(axis=-1))
    assert (kit.nearest(places, 47)[..., 45:] == -1).all()
    assert np.array_equal(kit.distances(places)[0], gaps.min(axis=-1))


def test_walls_follow_the_obstacles_and_an_empty_world_is_infinitely_clear():
    kit = Toolkit(Mission(straight(obstacles=[cylinder(30, 20, 3)], bounds=ROOM)))
    assert kit.name(0) == "obstacle 0 (cylinder)"
    assert kit.nearest([0, 0, 28])[0] == 6
    assert kit.name(6) == "the wall at high z"
    gap, gradient = Toolkit(Mission(straight())).distances([0, 0, 0])
    assert (gap, *gradient) == (np.inf, 0, 0, 0)


@pytest.mark.parametrize("seed", range(3))
def test_the_nearest_traffic_matches_interpolation(seed):
    random = np.random.default_rng(seed)
    routes = random.uniform([0, 0, 30, -9], [60, 60, 60, 9], (12, 4, 4))
    routes[..., 0].sort()
    radii = random.uniform(1, 5, 12)
    tracks = [{"points": each.tolist(), "separation": radii[i]} for i, each in enumerate(routes)]
    kit = Toolkit(Mission(straight(traffic=tracks)))
    places, times = random.uniform([0, 20, -9], [60, 65, 9], (5, 1, 3)), np.linspace(-1, 61, 15)

    def at(times):
        columns = [
            [np.interp(times, route[:, 0], values, np.nan, np.nan) for values in route.T[1:]]
            for route in routes
        ]
        return np.transpose(columns, (2, 0, 1))

    gaps = np.linalg.norm(places[:, :, None] - at(times), axis=-1) - radii
    order, rows = gaps.argsort(axis=-1)[..., :6], np.arange(len(times))[:, None]
    near, absent = kit.traffic(places, times, 6), np.isnan(np.sort(gaps)[..., :6])
    assert kit.track_count == 12
    assert 0 < absent.mean() < 1
    assert np.array_equal(near.tracks, np.where(absent, -1, order))
    np.testing.assert_allclose(near.places, at(times)[rows, order], atol=1e-9)
    velocities = (at(times + 1e-6) - at(times)) / 1e-6
    np.testing.assert_allclose(near.velocities, velocities[rows, order], atol=1e-4)
    np.testing.assert_allclose(near.separations[..., 2], np.where(absent, np.nan, radii[order]))


def test_a_track_has_a_name_and_by_default_the_scenarios_separation():
    track = {"name": "medevac", "points": [[0, 0, 30, 0], [10, 10, 30, 0]]}
    kit = Toolkit(Mission(straight(separation_vertical=3.0, traffic=[track])))
    assert kit.track_name(0) == "traffic 0 (medevac)"
    np.testing.assert_allclose(kit.traffic([0, 0, 0], 10).separations, [[1, 1, 3]])
    assert Toolkit(Mission(straight())).traffic([0, 0, 0], 0).tracks.tolist() == [-1]


def test_actions_controls_and_limits():
    kit = Toolkit(Mission(straight(separation_vertical=3.0)))
    np.testing.assert_allclose(kit.lowest, [-0.1, np.radians(-15), 0.8])
    np.testing.assert_allclose(kit.controls([[-9] * 3, [1] * 3]), [kit.lowest, kit.highest])
    np.testing.assert_allclose(kit.separation, [1, 1, 3])
    actions = np.random.default_rng(0).uniform(-1, 1, (5, 7, 3))
    np.testing.assert_allclose(kit.actions(kit.controls(actions)), actions, atol=1e-7)
    assert Toolkit(Mission(straight(), fixed_speed=True)).lowest[2] == 1


def test_a_rollout_and_the_slots_are_what_the_environment_flies():
    flight = fly(parallel_env("paper/0"), magk_baselines.Random())
    kit, controls = Toolkit(flight.mission), flight.controls.swapaxes(0, 1)
    path = kit.rollout(flight.states[0], controls, flight.mission.dt).swapaxes(0, 1)
    np.testing.assert_allclose(path[..., :3], flight.states[1:, :, :3], atol=1e-9)
    np.testing.assert_allclose(kit.slots(flight.times), flight.slots())


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda kit: kit.controls([1, 2]), r"shape \(\.\.\., 3\)"),
        (lambda kit: kit.actions("fast"), "array of numbers"),
        (lambda kit: kit.distances([0, 0, 0], 1), "from -1 to 0"),
        (lambda kit: kit.distances([0, 0, 0], 0.0), "whole numbers"),
        (lambda kit: kit.distances(np.zeros((3, 3)), [0, 0]), "do not broadcast"),
        (lambda kit: kit.nearest([0, 0, 0], 0), "from 1 to"),
        (lambda kit: kit.rollout([0] * 4, [0] * 3, 1), "n, 3"),
        (lambda kit: kit.rollout([0] * 4, [[0] * 3], [1, 1]), "one number or 1"),
        (lambda kit: kit.name(-1), "no obstacle -1"),
        (lambda kit: kit.traffic([0, 0, 0], 0, 7), "from 1 to 6"),
        (lambda kit: kit.traffic(np.zeros((3, 3)), [0, 1]), "do not broadcast"),
        (lambda kit: kit.traffic([0, 0, 0], "now"), "times must be an array"),
        (lambda kit: kit.track_name(0), "no track 0"),
    ],
)
def test_a_wrong_argument_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call(Toolkit(Mission(straight(obstacles=[cylinder(30, 20, 3)]))))
