import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import oracle
from compiled import planar_curve, shortest_curve
from magk_env import InputError, dubins_path
from magk_env.geometry.dubins2d import WORDS
from magk_env.geometry.motion import make_pose

LIMITS = (math.radians(-15), math.radians(20))


def end_of(start, rows):
    """Where rows of (seconds, turn, climb) lead at 1 m/s, by numerical integration."""
    seconds, turn, climb = np.repeat(rows, 200, axis=0).T
    places, headings = oracle.integrate(np.array(start[:4], float), turn, climb, 1, seconds / 200)
    return places[-1], headings[-1]


def assert_joins(start, goal, rows):
    place, heading = end_of(start, rows)
    np.testing.assert_allclose(place, goal[:3], atol=1e-5)
    assert abs(np.exp(1j * heading) - np.exp(1j * goal[3])) < 1e-6


# Whole numbers make the awkward cases likely: shared circles, tangents and equal poses.
PLANAR = st.tuples(
    *[st.integers(-4, 4).map(float) | st.floats(-6, 6)] * 2,
    st.integers(-4, 4).map(lambda k: k * math.pi / 2) | st.floats(-7, 7),
)


@given(PLANAR, PLANAR)
def test_every_planar_word_ends_at_its_goal(a, b):
    start, goal = (a[0], a[1], 0.0, a[2]), (b[0], b[1], 0.0, b[2])
    ends = make_pose(*start), make_pose(*goal)
    curves = [planar_curve(word, *ends, 1.0) for word in range(len(WORDS))]
    found = [curve for curve in curves if curve.length < math.inf]
    assert len(found) >= 2  # two like turns can always be joined by a line
    for curve in found:
        assert_joins(start, goal, np.column_stack([curve.pieces, curve.turns, np.zeros(3)]))


def random_pose(random, limits):
    return [*random.uniform(-60, 60, 3), random.uniform(-math.pi, math.pi), random.uniform(*limits)]


def ompl_space(name, dimensions, *arguments):
    base = pytest.importorskip("ompl.base")
    space, bounds = getattr(base, name)(*arguments), base.RealVectorBounds(dimensions)
    bounds.setLow(-1000)
    bounds.setHigh(1000)
    space.setBounds(bounds)  # without bounds and setup, OMPL crashes
    space.setup()
    return space


def test_planar_lengths_match_ompl():
    space = ompl_space("DubinsStateSpace", 2, 10.0)
    random, states = np.random.default_rng(0), [space.allocState(), space.allocState()]
    for case in range(1500):
        poses = random.uniform([-25, -25, 0, -math.pi], [25, 25, 0, math.pi], (2, 4))
        if case % 3:  # on a turned grid of whole radii, where turns touch or share a circle
            angle, places = random.uniform(-1, 1), random.integers(-2, 3, (2, 2)) @ [10, 10j]
            places *= np.exp(1j * angle)
            headings = angle + random.integers(-1, 3, 2) * math.pi / 2
            poses = np.column_stack([places.real, places.imag, [0, 0], headings])
        for state, pose in zip(states, poses, strict=True):
            space.copyFromReals(state, pose[[0, 1, 3]].tolist())
        ours = shortest_curve(make_pose(*poses[0]), make_pose(*poses[1]), 10.0).length
        assert ours == pytest.approx(space.distance(*states), abs=1e-5)


def test_3d_lengths_match_ompl():
    limit = math.radians(15)
    space = ompl_space("VanaStateSpace", 3, 10.0, limit)
    random, states, ratios = np.random.default_rng(0), [space.allocState(), space.allocState()], []
    for _ in range(500):
        poses = [random_pose(random, (-limit, limit)) for _ in states]
        for state, (x, y, z, heading, climb) in zip(states, poses, strict=True):
            space.copyFromReals(state, [x, y, z, climb, heading])
        ratios.append(dubins_path(*poses, 10.0, (-limit, limit)).length / space.distance(*states))
    np.testing.assert_allclose(ratios, 1, atol=1e-5)


def test_3d_curves_reach_the_goal_within_the_limits():
    random = np.random.default_rng(1)
    awkward = [
        ([0] * 5, [x, 0, z, 0, 0]) for x, z in [(0, 30), (40, 0), (40, 40), (-5, -50), (1e-3, 0)]
    ]
    for start, goal in awkward + [[random_pose(random, LIMITS) for _ in "ab"] for _ in range(200)]:
        path = dubins_path(start, goal, 10, LIMITS)
        seconds, turn, climb = path.segments.T
        assert_joins(start, goal, path.segments)
        assert abs(turn).max() <= 0.1
        assert LIMITS[0] <= climb.min() <= climb.max() <= LIMITS[1]
        assert path.length * 0.999 <= seconds.sum() <= path.length + 1e-9


@pytest.mark.parametrize(
    ("goal", "radius", "limits", "cause"),
    [
        ([1, 2, 3], 10, LIMITS, "five finite numbers"),
        ([9, 9, 9, 0, 0], 0, LIMITS, "turn_radius"),
        ([9, 9, 9, 0, 0], 10, (-15, 20), "radians"),
        ([9, 9, 9, 0, 1], 10, LIMITS, "within climb_limits"),
        ([9, 9, 9, 0, 0], 10, (0, 0), "height"),
    ],
)
def test_impossible_curves_are_refused(goal, radius, limits, cause):
    with pytest.raises(InputError, match=cause):
        dubins_path([0] * 5, goal, radius, limits)
