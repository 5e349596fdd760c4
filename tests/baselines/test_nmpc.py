"""NMPC's model and its constraints."""

import casadi
import numpy as np

import oracle
from magk_baselines.nmpc import Nmpc
from magk_baselines.nmpc import problem as nmpc_problem
from magk_env import (
    fly,
    parallel_env,
)
from worlds import straight


def test_nmpcs_symbols_fly_the_helix():
    random = np.random.default_rng(0)
    for _ in range(20):
        state, control = random.normal(size=4), random.uniform(-1, 1, 3)
        places, _ = oracle.integrate(state, *np.tile(control, (50, 1)).T, 0.01)
        flown = nmpc_problem.flown(casadi.DM(state), casadi.DM(control), 0.5).full().ravel()
        np.testing.assert_allclose(flown[:3], places[-1], atol=1e-6)


def test_nmpc_does_not_pass_through_an_aircraft_between_two_nodes():
    for late in np.linspace(0, 0.5, 4):
        swap = {"type": "offsets", "time": 5 + 9 * late, "offsets": [[-3, -5, 0], [-3, 5, 0]]}
        assert oracle.judge(fly(parallel_env(straight(changes=[swap])), Nmpc())).safe
