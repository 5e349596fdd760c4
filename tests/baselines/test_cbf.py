"""The barriers, the QP and the filter."""

import numpy as np
import pytest
from scipy.optimize import minimize

import oracle
from magk_baselines.cbf import CbfFilter
from magk_baselines.cbf import filter as cbf
from magk_baselines.cbf.barriers import Barrier, aircraft_rows, obstacle_rows
from magk_baselines.cbf.qp import least_change
from magk_env import (
    InputError,
    Mission,
    Toolkit,
    fly,
    parallel_env,
)
from magk_safety import Filtered
from worlds import HAZARDS, cylinder, straight

LEVEL = np.array([0.0, 0, 1])


def test_a_barrier_row_matches_its_closed_form():
    mission = Mission(straight(obstacles=[cylinder(9, 10, 3)]))
    rows = obstacle_rows(Toolkit(mission), Barrier(0.7, 2.0, 0.1), mission.slots()[0], LEVEL, [0])
    far, (ahead, left) = 1.3, np.array([-12, -5]) / 13  # in turn radii; the normal
    value = far - 0.3 - 0.1 + 0.7 * ahead
    rate = ahead + 0.7 * left**2 / far
    np.testing.assert_allclose(rows[0, [0, 2, 3]], [0.7 * left, rate, rate + 2 * value], atol=1e-3)


def test_an_aircrafts_row_matches_the_rate_of_its_barrier_in_flight():
    kit, random = Toolkit(Mission(straight(separation_vertical=2.0))), np.random.default_rng(0)

    def value(me, them):
        offset = (me - them)[:3] * [1, 1, 0.5]
        closing = np.exp(1j * me[3]) - np.exp(1j * them[3])
        apart = np.linalg.norm(offset)
        return (apart - 1) / 10 - 0.1 + 0.7 * offset[:2] @ [closing.real, closing.imag] / apart

    def constraint(states, controls):
        later = kit.rollout(states, controls[:, None], 1e-5)[:, 0]
        return (value(*later) - value(*states)) / 1e-6 + 2 * value(*states)

    for _ in range(20):
        states, controls = random.normal(0, 4, (2, 4)), kit.controls(random.uniform(-1, 1, (2, 3)))
        pair = states[0], controls[0], states[1:], controls[1:]
        (row,) = aircraft_rows(kit, Barrier(0.7, 2.0, 0.1), *pair)
        assert row[3] == pytest.approx(constraint(states, controls), abs=1e-3)
        for slope, change in zip(row, np.diag([0.1, 1, 1]) * 1e-3, strict=False):
            changed = constraint(states, controls + np.array([change, 0 * change]))
            assert slope == pytest.approx((changed - constraint(states, controls)) / 1e-3, abs=0.01)


def test_the_qp_matches_another_solver():
    random, weights = np.random.default_rng(0), (1.0, 4.0, 9.0)
    for _ in range(10):
        rows = random.normal(size=(cbf.OBSTACLES + cbf.AIRCRAFT, 4))
        rows[:, 3] = random.uniform(0, 0.5, len(rows)) - rows[:, :3] @ random.uniform(-1, 1, 3)
        holds = {"type": "ineq", "fun": lambda x, rows=rows: rows[:, :3] @ x + rows[:, 3]}
        other = minimize(
            lambda x: weights @ x**2,
            np.zeros(3),
            bounds=[(-1, 1)] * 3,
            constraints=holds,
            tol=1e-12,
        )
        ours = least_change(rows, cbf.PENALTIES, -np.ones(3), np.ones(3), weights)
        np.testing.assert_allclose(ours, other.x, atol=1e-3)


def test_the_cbf_filter_wraps_any_policy():
    env = Filtered(parallel_env(HAZARDS["cylinder"]), CbfFilter)
    flight = fly(env, lambda observation: [0, 0, 1])
    assert oracle.judge(flight).safe
    assert flight.interventions[0].reason == "obstacle 0 (cylinder)"
    with pytest.raises(InputError, match="NaN"):
        fly(env, lambda observation: [np.nan, 0, 1])
