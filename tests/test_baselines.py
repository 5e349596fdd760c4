import pickle

import casadi
import numpy as np
import pytest
from scipy.optimize import minimize

import oracle
from magk_baselines import cbf, nmpc, nmpc_problem
from magk_baselines.barriers import Barrier, write_constraints
from magk_baselines.cbf import CbfFilter, CbfQp, CbfWrapper
from magk_baselines.nmpc import Nmpc
from magk_baselines.planner import Hindsight, Planner
from magk_baselines.relaxation import Softness
from magk_baselines.simple import Tracker
from magk_env import InputError, Mission, fly, generate_scenario, parallel_env
from magk_env.geometry.motion import make_pose
from magk_safety import Gatekeeper, SafetyFilter
from worlds import cylinder, random_obstacle, straight

POLICIES = [CbfQp, Nmpc, Planner]
TURN = {"start": [0, 0, 0], "segments": [[10, 0, 0], [15, 0.1, 0], [25, 0, 0]]}
HAZARDS = {
    "cylinder": straight(obstacles=[cylinder(30, 6, 3)]),
    "sphere": straight(obstacles=[{"type": "sphere", "center": [30, 6, 0], "radius": 3}]),
    "box": straight(obstacles=[{"type": "box", "low": [25, 4, -9], "high": [35, 9, 0.5]}]),
    "wall": straight(leader=TURN, bounds=[[-30, -30, -9], [23, 70, 9]]),
    "aircraft": straight(
        leader=TURN, offsets=[[-3, 0, 0], [-1, -3.2, 0], [0, 3.2, 0]], separation=2.6
    ),
}


@pytest.mark.parametrize("hazard", HAZARDS)
@pytest.mark.parametrize("policy", POLICIES)
def test_each_baseline_avoids_what_the_tracker_hits(policy, hazard):
    assert not oracle.judge(fly(parallel_env(HAZARDS[hazard]), Tracker())).safe
    assert oracle.judge(fly(parallel_env(HAZARDS[hazard]), policy())).safe


@pytest.mark.parametrize("make", POLICIES)
def test_a_used_policy_pickles_and_flies_like_a_new_one(make):
    def flown(policy, hazard):
        return fly(Gatekeeper(parallel_env(HAZARDS[hazard]), policy), policy).states

    used = make()
    flown(used, "box")
    used = pickle.loads(pickle.dumps(used))
    assert np.array_equal(flown(used, "cylinder"), flown(make(), "cylinder"))


@pytest.mark.parametrize("make", [Nmpc, Planner])
def test_the_plan_becomes_gatekeepers_nominal(make):
    policy = make()
    env = Gatekeeper(parallel_env(HAZARDS["cylinder"]), policy)
    env.reset()
    policy.reset(env.mission, 0)
    env.step(env.by_agent(policy.act(env.snapshot)))
    states, commitment = env.snapshot.states, env.commitments()["follower_0"]
    for actions in policy.plan(39).swapaxes(0, 1):
        states = env.mission.advance(states, actions)
    assert commitment.switch_time >= 20
    np.testing.assert_allclose(commitment.states([20])[0], states[0], atol=1e-9)


def test_a_barrier_row_matches_its_closed_form():
    mission, rows = Mission(straight(obstacles=[cylinder(9, 10, 3)])), np.empty((3, 4))
    barrier = Barrier(reach=0.7, decay=2.0, margin=0.1)
    level = np.array([[0.0, 0, 1]] * 2)
    hazards = np.arange(3)
    write_constraints(mission.world, 0, 0, mission.slots(), level, barrier, barrier, hazards, rows)
    far, (ahead, left) = 1.3, np.array([-12, -5]) / 13  # in turn radii; the normal
    value = far - 0.3 - 0.1 + 0.7 * ahead
    rate = ahead + 0.7 * left**2 / far
    np.testing.assert_allclose(rows[0, [0, 2, 3]], [0.7 * left, rate, rate + 2 * value], atol=1e-3)


def test_the_qp_matches_another_solver():
    random, weights = np.random.default_rng(0), (1.0, 4.0, 9.0)
    for _ in range(10):
        rows = random.normal(size=(cbf.SOLIDS + cbf.AIRCRAFT, 4))
        rows[:, 3] = random.uniform(0, 0.5, len(rows)) - rows[:, :3] @ random.uniform(-1, 1, 3)
        values = {
            "solids": rows[: cbf.SOLIDS],
            "aircraft": rows[cbf.SOLIDS :],
            "low": -np.ones(3),
            "high": np.ones(3),
        }
        holds = {"type": "ineq", "fun": lambda x, rows=rows: rows[:, :3] @ x + rows[:, 3]}
        other = minimize(
            lambda x: weights @ x**2,
            np.zeros(3),
            bounds=[(-1, 1)] * 3,
            constraints=holds,
            tol=1e-12,
        )
        ours = cbf._solve(cbf._problem(Softness(False, False), weights), values)
        np.testing.assert_allclose(ours, other.x, atol=1e-3)


def test_infeasible_problems_are_counted():
    mission = Mission(straight(separation=5.0, obstacles=[cylinder(30, 8, 6)]))
    crowded = np.array([[-3, 5, 0, 0], [-3, 4.7, 0, 0]])
    at_the_cylinder = np.array([[23.8, 8, 0, 0], [0, -20, 0, 0]])
    for states, failures in [(crowded, False), (at_the_cylinder, True)]:
        qp, nmpc = CbfFilter(mission), Nmpc()
        qp.filter(states, [[0, 0, 1]] * 2)
        nmpc.reset(mission, 0)
        nmpc.act(mission.snapshot(0, states))
        for counts in (qp.counts, nmpc.counts):
            assert counts["relaxations"] > 0
            assert (counts["solver failures"] > 0) == failures


def test_the_cbf_filter_wraps_any_policy():
    env = CbfWrapper(parallel_env(HAZARDS["cylinder"]))
    flight = fly(env, lambda observation: [0, 0, 1])
    assert oracle.judge(flight).safe
    assert flight.interventions[0].reason == "obstacle 0 (cylinder)"
    with pytest.raises(InputError, match="NaN"):
        fly(env, lambda observation: [np.nan, 0, 1])


def as_nmpc_sees(obstacle, place, guess):
    world, row = Mission(straight(obstacles=[obstacle])).world, np.zeros(10)
    nmpc._write_solid(row, world, 0, make_pose(*guess, 0.0), (0.0, 0.0, 0.0), 0.0, 0.0)
    return 10 * float(nmpc_problem._distance(casadi.DM(place / 10), casadi.DM(row)))


def test_nmpcs_symbols_agree_with_the_world():
    random = np.random.default_rng(0)
    for _ in range(60):
        obstacle = random_obstacle(random, np.array([0.0, 30, 0]), 5.0)
        place = random.normal([0, 30, 0], 5)
        symbolic, gap = as_nmpc_sees(obstacle, place, place), oracle.gap_to(obstacle, place)
        if obstacle["type"] == "prism":  # a box around it, that leaves the aircraft outside
            assert symbolic <= gap + 1e-4
            assert (symbolic > 1e-4) == (gap > 0)
        else:
            assert symbolic == pytest.approx(gap, abs=1e-4)
        turned = {"type": "prism", "points": [[0, 25], [4, 28], [-2, 36], [-6, 33]], "top": 1}
        assert as_nmpc_sees(turned, place, random.normal([0, 30, 0], 5)) == pytest.approx(
            oracle.gap_to(turned, place), abs=1e-4
        )

        state, control = random.normal(size=4), random.uniform(-1, 1, 3)
        places, _ = oracle.integrate(state, *np.tile(control, (50, 1)).T, 0.01)
        flown = nmpc_problem._flown(casadi.DM(state), casadi.DM(control), 0.5).full().ravel()
        np.testing.assert_allclose(flown[:3], places[-1], atol=1e-6)


def test_searching_ahead_beats_pursuit():
    def error(policy, filtered=True):
        env = parallel_env("train/0")
        verdict = oracle.judge(fly(Gatekeeper(env, policy) if filtered else env, policy))
        assert verdict.safe
        return verdict.error

    assert error(Hindsight(), False) <= error(Planner()) < 0.9 * error(Tracker())


def test_the_planner_keeps_clear_of_a_commitment():
    """Follower 1's commitment crosses follower 0's line, though its plan does not."""
    mission = Mission(straight(offsets=[[-4, 0, 0], [-4, -2.5, 0]]))
    gate, policy = SafetyFilter(mission), Planner()
    policy.reset(mission, 0)
    free = policy.act(mission.snapshot(0, mission.slots()))[0], policy.plan(20)[0]
    gate._board.terms["lag"][1], gate._board.terms["merge"][1] = 4.0, 8.0
    policy.reset(mission, 0)
    policy.heed(gate._board)
    policy.act(mission.snapshot(0, mission.slots()))
    assert not np.array_equal(policy.plan(20)[0], free[1])


def test_the_search_finds_a_narrow_opening():
    assert oracle.judge(fly(parallel_env(generate_scenario(0, "gate")), Planner())).safe
