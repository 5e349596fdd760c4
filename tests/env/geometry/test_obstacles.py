"""Obstacles of each shape, against the oracle."""

import numpy as np
import pytest

import oracle
from compiled import surface
from magk_env import InputError, Scenario
from magk_env.geometry.motion import make_pose
from magk_env.geometry.nearest import nearest_solid
from worlds import random_obstacle, straight

SQUARE = [[20, 20], [24, 20], [24, 24], [20, 24]]


def prism(points, **ends):
    return {"type": "prism", "points": points, **ends}


def test_a_surface_has_the_distance_and_slope_of_the_oracle():
    random = np.random.default_rng(0)
    for _ in range(150):
        obstacle = random_obstacle(random, np.zeros(3), 5.0)
        scenery = straight(obstacles=[obstacle]).scenery()
        for place in random.normal(0, 3, (10, 3)):
            near = surface(scenery, scenery.solids[0], make_pose(*place, 0.0))
            around = oracle.gap_to(obstacle, place + 1e-7 * np.array([np.eye(3), -np.eye(3)]))
            assert near.distance == pytest.approx(oracle.gap_to(obstacle, place), abs=1e-12)
            np.testing.assert_allclose(near[1:], (around[0] - around[1]) / 2e-7, atol=1e-5)


@pytest.mark.parametrize(
    "points",
    [[[0, 0], [61, -79], [140, -19], [79, 61], [-7e-15, -4e-15]], [[0, 0], [100, 0], [100, 1e-6]]],
    ids=["a tiny side", "a needle"],
)
def test_rounding_turns_no_prism_inside_out(points):
    scenery = straight(obstacles=[prism(points)]).scenery()
    for place in np.mgrid[0:140:10, -75:60:10, 0:1].reshape(3, -1).T.astype(float):
        near = surface(scenery, scenery.solids[0], make_pose(*place, 0.0))
        gaps = oracle.gap_to(prism(points[:4]), place - np.outer([0, 1e-3], near[1:]))
        assert gaps == pytest.approx([near.distance, near.distance - 1e-3], abs=1e-6)


@pytest.mark.parametrize(
    "points",
    [
        SQUARE[::-1],
        [*SQUARE, SQUARE[0]],
        [[20, 20], [22, 20], [22, 20], [24, 20], [24, 24], [20, 24]],
        [[20, 20], [22, 20.001], [24, 20], [24, 24], [20, 24]],
    ],
    ids=["clockwise", "closed", "repeated", "rounded"],
)
def test_a_square_prism_is_a_box_however_it_is_written(points):
    box = straight(obstacles=[{"type": "box", "low": [20, 20, -1], "high": [24, 24, 2]}]).scenery()
    same = straight(obstacles=[prism(points, bottom=-1, top=2)]).scenery()
    on_its_edges = np.mgrid[19:26, 19:26, -2:4].reshape(3, -1).T.astype(float)
    for pose in (make_pose(*place, 0.0) for place in on_its_edges):
        assert nearest_solid(same, pose) == pytest.approx(nearest_solid(box, pose))
        assert np.linalg.norm(surface(same, same.solids[0], pose)[1:]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("obstacle", "cause"),
    [
        (prism([[0, 9], [4, 9], [1, 10], [0, 13]]), "convex"),
        (prism([SQUARE[i] for i in (0, 2, 1, 3)]), "convex"),
        (prism(SQUARE * 2), "once round"),
        (prism([[0, 9], [1, 10], [2, 11]]), "one line"),
        (prism([[0, 9]] * 3), "one line"),
        (prism(SQUARE[:2]), "at least 3"),
        (prism(SQUARE * 17), "at most 64"),
        (prism(SQUARE, bottom=3, top=3), "bottom 3 must be below top 3"),
        (prism(SQUARE, height=3), "did you mean 'top'"),
    ],
)
def test_a_prism_that_is_none_is_refused(obstacle, cause):
    with pytest.raises(InputError, match=rf"obstacles\[0\].*{cause}"):
        straight(obstacles=[obstacle])


def test_a_city_survives_its_file(tmp_path):
    origin = {"latitude": -33.9, "longitude": 151.2}
    scenario = straight(obstacles=[prism(SQUARE, top=1e-5)], origin=origin, name="[\n  1,\n]")
    for name in ("city.toml", "city.json"):
        scenario.save(tmp_path / name)
        assert Scenario.load(tmp_path / name) == scenario
    assert "[24.0, 20.0]," in (tmp_path / "city.toml").read_text()
