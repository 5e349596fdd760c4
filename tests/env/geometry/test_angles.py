import math

import numpy as np
import pytest

from magk_env.geometry.angles import SMALL, cos_sin
from magk_env.geometry.dubins2d import STRAIGHT_WORDS, looping_words, planar_curve
from magk_env.geometry.motion import make_pose


def test_the_series_are_the_c_librarys_to_within_rounding():
    for angle in [*np.linspace(-1.3 * SMALL, 1.3 * SMALL, 2001), 0.0, 1e-300, SMALL, 1e6]:
        assert cos_sin(angle) == pytest.approx((math.cos(angle), math.sin(angle)), 4e-16, 0)


def test_a_word_is_said_to_loop_when_an_arc_is_over_half_a_circle():
    random, looping = np.random.default_rng(0), 0
    for start, goal in random.uniform(-1, 1, (500, 2, 4)) * [9, 9, 1, math.pi]:
        poses = make_pose(*start), make_pose(*goal)
        for word in range(STRAIGHT_WORDS):
            length, (opening, _, closing), _ = planar_curve(word, *poses, 2.0)
            if length < math.inf:
                looping += (is_said := looping_words(*poses, 2.0) >> word & 1)
                assert is_said == (max(opening, closing) > 2 * math.pi)
    assert 500 < looping < 1700
