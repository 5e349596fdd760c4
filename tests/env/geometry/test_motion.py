"""Trajectories of constant-control segments."""

import math

import numpy as np

from magk_env.geometry.motion import states_at, trajectory


def test_a_constant_control_flies_a_helix():
    turn, climb, speed = 0.25, 0.3, 2.0
    radius, times = speed * math.cos(climb) / turn, np.linspace(0, 60, 13)
    states = states_at(trajectory([0, 0, 0, 0], [[60, turn, climb, speed]]), times)
    helix = [
        radius * np.sin(turn * times),
        radius * (1 - np.cos(turn * times)),
        speed * math.sin(climb) * times,
    ]
    np.testing.assert_allclose(states[:, :3].T, helix, atol=1e-12)


def test_a_long_paths_heading_agrees_with_its_direction():
    rows = np.tile([1e-3, 1.44e-8, 0, 1], (20_000, 1))
    last = trajectory([0, 0, 0, math.radians(1e7)], rows)[-1]
    assert abs(np.exp(1j * last["heading"]) - complex(last["cos"], last["sin"])) < 1e-12
