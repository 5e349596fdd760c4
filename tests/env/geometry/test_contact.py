"""The first contact, in continuous time."""

import math

import numpy as np
import pytest

from compiled import first_meeting
from magk_env import Mission
from magk_env.geometry.motion import states_at, trajectory
from magk_env.geometry.spacing import Spacing
from magk_env.geometry.track import Track
from magk_env.geometry.vehicle import Vehicle
from worlds import straight

LIMITS = (math.radians(-15), math.radians(20))


def test_a_contact_search_ends_where_time_has_few_digits_left():
    far = {"type": "sphere", "center": [9e6, 0, 0], "radius": 10}
    tiny = {"turn_radius": 0.5, "climb_deg": [-15, 20], "speed": [1, 1]}
    assert Mission(straight(vehicle=tiny, obstacles=[far])).leader.ending == "circle left"


def test_two_that_climb_and_dive_first_meet_when_dense_samples_do():
    random, times, met = np.random.default_rng(0), np.linspace(0, 60, 6001), 0
    for _ in range(200):
        pair = []
        for start in random.uniform(-1, 1, (2, 4)) * [2, 2, 6, 0.1]:
            climbs = random.choice([*LIMITS, 0], 6)
            rows = [random.uniform(10, 15, 6), random.normal(0, 0.004, 6), climbs, np.ones(6)]
            pair.append(trajectory(start, np.transpose(rows)))
        spacing = Spacing(3.0, random.choice([1.0, 3.0]), 0.0, 0.0)
        offsets = (states_at(pair[0], times) - states_at(pair[1], times))[:, :3]
        near = times[np.linalg.norm(offsets * [1, 1, spacing.stretch], axis=1) < 3]
        tracks = (Track(each, math.inf, each, 0.0) for each in pair)
        time = first_meeting(Vehicle(10.0, *LIMITS, 1.0, 1.0), spacing, *tracks, 0.0, 60.0)
        assert time == pytest.approx(near.min(initial=math.inf), abs=0.011)
        met += 0 < time < 60
    assert met > 20
