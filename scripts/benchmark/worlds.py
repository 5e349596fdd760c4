"""Worlds of any length and with any number of obstacles, and maps with any number of corners."""

import math
from typing import Any

import numpy as np

import magk_env


def slalom(bends: int, obstacles: int) -> magk_env.Scenario:
    """A leader that weaves along x between two banks of cylinders."""
    random = np.random.default_rng(0)
    centers = random.uniform([20, 11], [40 * bends, 90], (obstacles, 2)) * [
        [1, (-1) ** i] for i in range(obstacles)
    ]
    return magk_env.Scenario.from_dict(
        magk_env.load_scenario("train/0").to_dict()
        | {
            "leader": {
                "start": [0, -2, 0],
                "segments": [[10, 0.04, 0], [20, -0.04, 0], [10, 0.04, 0]] * bends,
            },
            "obstacles": [
                {"type": "cylinder", "center": each, "radius": 2} for each in centers.tolist()
            ],
        }
    )


def forest(count: int, kind: str) -> magk_env.Scenario:
    """A straight flight of 150 m through the middle of a square, with the paper's density."""
    random, side = np.random.default_rng(0), math.isqrt(count)
    places = (np.mgrid[:side, :side].reshape(2, -1).T - (side - 1) / 2) * 20
    places += random.uniform(-4, 4, places.shape)  # an even side leaves a lane along x
    corners = np.exp(1j * (np.arange(5) * math.tau / 5 + random.uniform(0, 7, (len(places), 1))))
    outlines = places[:, None] + 4 * np.dstack([corners.real, corners.imag])
    obstacles = {
        "cylinder": ({"center": each, "radius": 4} for each in places.tolist()),
        "prism": ({"points": each} for each in outlines.round(2).tolist()),
    }
    return magk_env.Scenario.from_dict(
        magk_env.load_scenario("train/0").to_dict()
        | {
            "offsets": [[-3, 1.5, 0], [-3, -1.5, 0]],
            "leader": {"start": [-75, 0, 0], "segments": [[150, 0, 0]]},
            "obstacles": [{"type": kind, **each} for each in obstacles[kind]],
        }
    )


def airspace(count: int) -> magk_env.Scenario:
    """`train/0` with ten tracks across the slots. Any more fly all round it, at the same times.

    Those last 100 s at about the team's speed, 200 m to 2 km from the middle of the field.
    """
    scenario, random = magk_env.load_scenario("train/0"), np.random.default_rng(0)
    kit = magk_env.Toolkit(magk_env.Mission(scenario))
    tracks: list[Any] = []
    for index, time in enumerate(np.linspace(30, 150, 10)[:count]):
        slot, rise = kit.slots(time)[index % 2, :3], np.array([0, 0, 20])
        tracks.append([[time - 10, *slot - rise], [time + 10, *slot + rise]])
    for time in random.uniform(-50, 150, count - len(tracks)):
        place = 50 + 50j + np.sqrt(random.uniform(200**2, 2000**2)) * np.exp(7j * random.random())
        ends = place + np.array([-50, 50]) * np.exp(7j * random.random())
        tracks.append(np.column_stack([[time, time + 100], ends.real, ends.imag, [35, 35]]))
    traffic = [{"points": np.array(each).tolist(), "separation": 2} for each in tracks]
    return magk_env.Scenario.from_dict(scenario.to_dict() | {"traffic": traffic})


def jagged_map(corners: int, shape: str) -> dict[str, Any]:
    """One building in GeoJSON: a `comb`, or a `star` whose corners are 50 to 100 m out."""
    steps = np.arange(corners)
    if shape == "star":
        radii = np.random.default_rng(0).uniform(50, 100, corners)
        ring = radii * np.exp(1j * math.tau * steps / corners)
    else:
        ring = (steps + 1) // 2 + 1j * (5 + 40 * (steps // 2 % 2))
        ring[-2:] = ring[-3].real, 0
    degrees = np.column_stack([ring.real, ring.imag]) / 111_000
    geometry = {"type": "Polygon", "coordinates": [degrees.tolist()]}
    return {"type": "Feature", "geometry": geometry, "properties": {"height": 30}}
