"""The worlds with traffic, frozen and endless."""

import numpy as np
import pytest

import oracle
from magk_env import EndlessSuite, Mission, generate_scenario, load_suite
from magk_safety import SafetyFilter

KINDS = "crossing", "head-on", "overtaking", "hovering"


def check_tracks(world):
    """Each is what its name says, meets its target, and misses the obstacles and the leader."""
    table, leader = world.to_dict(), Mission(world).leader
    for track in world.traffic:
        (kind, target), (first, last) = track.name.split(" at "), np.array(track.points)
        times, *place = np.linspace(first, last, 401).T
        places, ahead = np.column_stack(place), leader.states(times)
        assert oracle.clearances(table, places).min() > 0
        assert np.linalg.norm(places - ahead[:, :3], axis=1).min() > 2.499
        if target == "slot":
            turns = np.exp(1j * ahead[:, 3])
            slots = [complex(x, y) * turns for x, y, _ in world.offsets]
            aims = np.array([ahead + np.outer(s.real, [1, 0, 0, 0]) for s in slots])
            aims[..., 1] += np.imag(slots)
        else:
            aims = np.array([leader.states(times - lag) for lag in np.linspace(4, 15, 111)])
        gaps = np.linalg.norm(aims[..., :3] - places, axis=-1)
        assert gaps.min() < 0.1
        way = complex(*(last - first)[1:3])
        assert (way == 0) == (kind == "hovering")
        if way:
            heading = aims[gaps[:, 200].argmin(), 200, 3]
            angle = abs(np.angle(way / np.exp(1j * heading)))
            assert KINDS[(angle > 2.5) + 2 * (angle < 0.5)] == kind


def test_every_frozen_world_has_each_encounter_and_gatekeeper_starts_in_it():
    suite = load_suite("traffic")
    names = [f"{kind} at {target}" for target in ("slot", "trail") for kind in KINDS]
    assert len(suite) == 50
    for world in suite:
        assert [(each.name, each.separation) for each in world.traffic] == [(n, 2) for n in names]
        assert all(SafetyFilter(Mission(world)).commitments())


def test_tracks_are_aimed_as_they_are_named():
    for world in (load_suite("traffic")[0], generate_scenario(0, "traffic")):
        check_tracks(world)


@pytest.mark.parametrize(
    ("arguments", "count"),
    [({"followers": 5}, 8), ({"density": 1.5}, 12), ({"wind": (0.03, 0.01)}, 8)],
)
def test_endless_traffic_is_aimed_at_the_world_as_it_is_varied(arguments, count):
    world = EndlessSuite("traffic", **arguments)[0]
    assert len(world.traffic) == count
    check_tracks(world)
