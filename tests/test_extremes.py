"""Values that are finite but absurd are refused, or do no harm."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from magk_baselines.ppo.settings import TrainSettings
from magk_baselines.simple import Tracker
from magk_bench.results.verify import verify
from magk_env import InputError, Mission, dubins_path, fly, formations, parallel_env
from magk_env.crazyflie.export.staging import Placement, stage
from magk_env.geometry.spacing import Spacing
from magk_safety import Gatekeeper, Links
from worlds import cylinder, straight

ORIGIN, GOAL, CLIMBS = (0, 0, 0, 0, 0), (9, 9, 1, 0, 0), (-0.2, 0.2)


def vehicle(turn_radius=10, climb_deg=(-15, 20)):
    return {"turn_radius": turn_radius, "climb_deg": climb_deg, "speed": [0.8, 1]}


def leader(*segments, **keys):
    return {"start": [0, 0, 0], "segments": segments or None, **keys}


def reset(dt=None, **options):
    return Gatekeeper(parallel_env(straight(), dt=dt), **options).reset()


def staged(**options):
    return stage(fly(parallel_env(straight()), Tracker()), Placement(room=(9, 9, 9), **options))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: straight(vehicle=vehicle(1e7)), "at most 10,000 separations"),
        (lambda: straight(leader=leader([1e-300, 0, 0])), "must last at least"),
        (lambda: Mission(straight(vehicle=vehicle(1e-4))), "100,000 turn radii"),
        (lambda: Mission(straight(), 10**400), "dt must be"),
        (lambda: reset(lookahead="tracker", horizon=1e308), "horizon is"),
        (lambda: reset(1e-3, links=Links(1e6)), "needs a look-ahead past"),
        (lambda: Links(1e308), "a delay from 0 to"),
        (lambda: Links(10**400), "a delay from 0 to"),
        (lambda: Links(partitions=(0, 1, [0])), "a partition is"),
        (lambda: Links(partitions=[(0, 1, 0)]), "a partition is"),
        (lambda: reset(links=Links(partitions=[(0, 1, [0.5])])), "a partition is"),
        (lambda: formations.wedge(4, 1e308), "spacing"),
        (lambda: formations.line(2.5, 1), "followers"),
        (lambda: formations.grid(4, 1, 10**400), "columns"),
        (lambda: dubins_path(ORIGIN, GOAL, 1e30, CLIMBS), "turn_radius"),
        (lambda: dubins_path(ORIGIN, GOAL, 1e-300, CLIMBS), "turn_radius"),
        (lambda: dubins_path((0, 0, 0, 1e30, 0), GOAL, 1, CLIMBS), "a pose"),
        (lambda: dubins_path((10**400, 0, 0, 0, 0), GOAL, 1, CLIMBS), "a pose"),
        (lambda: staged(scale=1e-6), "the flight lasts"),
        (lambda: TrainSettings.from_options({"steps": 10**30}), "--steps"),
    ],
)
def test_an_absurd_value_is_named(make, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        make()
    assert len(str(refusal.value)) < 200


@pytest.mark.parametrize(
    ("name", "keys", "value", "cause"),
    [
        ("flights-1/0000.json", ["states", 0, 0], [None] * 4, "a null while it is in the air"),
        ("flights-1/0000.json", ["controls", 3, 0], [None] * 3, "a null while it is in the air"),
        ("flights-1/0000.json", ["controls", 3, 0, 2], 1e9, "far past the vehicle's limits"),
        ("result-1.json", ["episodes", 0, "scores", "effort"], 1e308, "scores.effort"),
    ],
)
def test_an_absurd_value_in_a_file_is_named(tmp_path, name, keys, value, cause):
    place = table = json.loads((Path(__file__).parent / "formats" / name).read_text())
    for key in keys[:-1]:
        place = place[key]
    place[keys[-1]] = value
    (tmp_path / "a.json").write_text(json.dumps(table))
    with pytest.raises(InputError, match=cause):
        verify(tmp_path / "a.json")


def test_a_vast_room_does_not_lengthen_the_leaders_path():
    world = straight(
        bounds=[[-1e7] * 3, [1e7] * 3],
        leader=leader(goal=[110, 0, 0]),
        obstacles=[cylinder(55, 0, 12)],
    )
    assert Mission(world).leader.duration < 1.5 * 110


def test_radians_in_climb_deg_get_a_notice(caplog):
    straight(vehicle=vehicle(climb_deg=[0, 0]))
    straight(vehicle=vehicle(climb_deg=[-1, 3]))
    assert not caplog.text
    straight(vehicle=vehicle(climb_deg=[-0.26, 0.35]))
    assert "degrees, not radians" in caplog.text


def test_a_heading_of_many_turns_is_the_same_heading():
    huge, plain = (
        Mission(straight(leader=leader(goal=[60, 9, 0], start_heading_deg=heading)))
        for heading in (1e7, 280)
    )
    np.testing.assert_allclose(huge.slots(50), plain.slots(50), atol=1e-6)


def test_lags_on_endless_laps_are_found_in_bounded_work_and_err_on_the_safe_side():
    laps = Mission(straight(leader=leader([1e5, 0.1, 0]))).leader
    unsafe = laps.unsafe_lags(Spacing(1.0, 1.0), 1e5)
    assert 2 < len(unsafe) < 200
    for lag in 20 * math.pi * np.arange(1500):
        assert ((unsafe[:, 0] <= lag) & (lag <= unsafe[:, 1])).any()
