"""Goals that lie exactly where one Dubins word gives way to another, and rounding picks a side."""

import cmath
import math

import numpy as np
import pytest

from compiled import planar_curve, shortest_curve
from magk_env import Mission, dubins_path
from magk_env.geometry.dubins2d import WORDS
from magk_env.geometry.motion import make_pose
from worlds import straight

# Each piece turns one way (1), the other (-1), or not at all.
SHAPES = {
    "coincident": (),
    "line": (0,),
    "arc": (1,),
    "arc, line": (1, 0),
    "line, arc": (0, 1),
    "two arcs": (1, -1),
}
LIMITS = (-1.2, 1.2)


def follow(place, heading, pieces, radius):
    """Where pieces of (turn, metres) lead, with places as complex numbers."""
    for turn, length in pieces:
        half = turn * length / radius / 2
        place += length * np.sinc(half / math.pi) * cmath.exp(1j * (heading + half))
        heading += 2 * half
    return place, heading


def cases(shape, count, shortest=1e-9):
    """(start, goal, radius, length, rounding in metres), at every scale, position and heading.

    No arc passes a quarter turn, so that the curve that is laid is the shortest.
    """
    random = np.random.default_rng(0)
    for _ in range(count):
        radius, side = 10 ** random.uniform(-3, 5), random.choice([-1, 1])
        place = complex(*random.normal(size=2)) * radius * random.choice([0, 1, 1e2, 1e4, 1e6])
        place /= max(abs(place) / 9e8, 1)  # the limit of dubins_path
        heading = random.choice([random.uniform(-7, 7), random.integers(-4, 5) * math.pi / 2])
        sizes = [math.pi / 2, random.uniform(0, 1.5), shortest ** random.random()]
        pieces = [(side * turn, radius * random.choice(sizes)) for turn in SHAPES[shape]]
        end, last = follow(place, heading, pieces, radius)
        last += math.tau * random.integers(-1, 2)
        length = sum(length for _, length in pieces)
        yield (place, heading), (end, last), radius, length, 1e-9 * radius + 1e-14 * abs(place)


def pose(place, heading):
    return make_pose(place.real, place.imag, 0.0, heading)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_planar_curve_takes_no_needless_loop_and_every_word_ends_on_its_goal(shape):
    for start, goal, radius, length, rounding in cases(shape, 400):
        ends = pose(*start), pose(*goal)
        assert shortest_curve(*ends, radius).length == pytest.approx(length, abs=10 * rounding)
        for word in range(len(WORDS)):
            if (curve := planar_curve(word, *ends, radius)).length < math.inf:
                assert min(curve.pieces) >= 0
                place, heading = follow(*start, zip(curve.turns, curve.pieces, strict=True), radius)
                assert abs(place - goal[0]) < rounding
                assert abs(math.remainder(heading - goal[1], math.tau)) < 1e-9


@pytest.mark.parametrize("side", [-1, 1])
def test_a_goal_just_inside_the_turn_does_need_the_loop(side):
    goal = make_pose(1 - 1e-8, side * (1 - 1e-8), 0.0, side * math.pi / 2)
    assert shortest_curve(make_pose(0.0, 0.0, 0.0, 0.0), goal, 1.0).length > math.tau


def assert_direct(start, goal, radius, length, rounding):
    path = dubins_path(start, goal, radius, LIMITS)
    assert path.length == pytest.approx(length, abs=1e-7 * radius + 10 * rounding)
    place, height, heading = complex(*start[:2]), start[2], start[3]
    for seconds, turn, climb in path.segments:
        assert abs(turn) * radius <= 1 + 1e-15
        forward = math.cos(climb)
        place, heading = follow(place, heading, [(turn / forward, seconds * forward)], 1)
        height += seconds * math.sin(climb)
    assert math.dist((place.real, place.imag, height), goal[:3]) < 1e-7 * radius + 10 * rounding
    assert abs(math.remainder(heading - goal[3], math.tau)) < 1e-6


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("climb", [0, 0.2])
def test_a_curve_at_one_climb_takes_no_needless_loop(shape, climb):
    for (a, heading), (b, last), radius, length, rounding in cases(shape, 100, 1e-4):
        start = a.real, a.imag, radius, heading, climb
        goal = b.real, b.imag, radius + length * math.tan(climb), last, climb
        assert_direct(start, goal, radius, length / math.cos(climb), rounding)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_curve_in_a_vertical_plane_takes_no_needless_loop(shape):
    random = np.random.default_rng(0)
    for (a, heading), _, radius, _, rounding in cases("coincident", 100):
        climb, side = random.uniform(-0.3, 0.3), random.choice([-1, 1])
        pieces = [(side * turn, radius * random.uniform(0.01, 0.8)) for turn in SHAPES[shape]]
        end, last = follow(0j, climb, pieces, radius)
        b = a + end.real * cmath.exp(1j * heading)
        start, goal = (a.real, a.imag, 0, heading, climb), (b.real, b.imag, end.imag, heading, last)
        assert_direct(start, goal, radius, sum(length for _, length in pieces), rounding)


def test_the_search_does_not_widen_a_straight_track_until_it_falls_short():
    start = 0, 0, 0, 4.71238898038469, -0.2739542733881612
    goal = -7.061530782276713e-13, -3844.1183135105985, -2845.199349564383, start[3]
    assert_direct(start, (*goal, -0.7443727114097468), 4711.318747331886, 4835.893884977475, 0)


def test_a_quarter_turn_is_a_quarter_turn_for_the_leader_too():
    path = dubins_path((0, 0, 0, 0, 0), (25, 25, 0, math.pi / 2, 0), 25, (-0.3, 0.3))
    assert path.length == pytest.approx(25 * math.pi / 2, rel=1e-12)
    leader = {"start": [0, 0, 0], "goal": [10, 10, 0], "goal_heading_deg": 90}
    mission = Mission(straight(leader=leader))
    assert mission.steps * mission.dt == pytest.approx(10 * math.pi / 2, abs=mission.dt)
