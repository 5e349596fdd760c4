"""Worlds of any length, and with any number of obstacles."""

import math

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
