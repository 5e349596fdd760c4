import pickle

import casadi
import numpy as np
import pytest
from scipy.optimize import minimize

import oracle
from magk_baselines.cbf import CbfFilter, CbfQp, CbfWrapper
from magk_baselines.cbf import qp as cbf
from magk_baselines.cbf.barriers import Barrier, aircraft_rows, obstacle_rows
from magk_baselines.common.reference import Reference
from magk_baselines.hindsight import Hindsight
from magk_baselines.nmpc import Nmpc
from magk_baselines.nmpc import problem as nmpc_problem
from magk_baselines.planner import Planner
from magk_baselines.simple import Tracker
from magk_env import (
    InputError,
    Mission,
    Toolkit,
    fly,
    generate_scenario,
    load_scenario,
    parallel_env,
)
from magk_safety import Gatekeeper, SafetyFilter
from worlds import cylinder, straight, windy

LEVEL = np.array([0.0, 0, 1])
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


@pytest.mark.parametrize("world", ["city-train/2", "gate-train/0", "dense-train/0"])
def test_the_reference_is_clear_where_the_slots_are_not(world):
    mission = Mission(load_scenario(world))
    reference, steps = Reference(mission, 0.05), range(mission.steps)
    places = []
    for step in steps:
        reference.update(mission.snapshot(step, mission.slots(step)))
        now = np.array([step * mission.dt])
        places.append([reference.states(now, each)[0] for each in range(mission.followers)])

    def clearance(states):
        table = mission.scenario.to_dict()
        gaps = [oracle.gap_to(each, np.array(states)[..., :3]).min() for each in table["obstacles"]]
        return min(gaps) - mission.scenario.keep_clear

    assert clearance([mission.slots(step) for step in steps]) < 0 < clearance(places)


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
        ours = cbf.least_change(rows, -np.ones(3), np.ones(3), weights)
        np.testing.assert_allclose(ours, other.x, atol=1e-3)


def test_infeasible_problems_are_counted():
    mission = Mission(straight(separation=5.0, obstacles=[cylinder(30, 8, 6)]))
    crowded = np.array([[-3, 5, 0, 0], [-3, 4.7, 0, 0]])
    at_the_cylinder = np.array([[23.8, 8, 0, 0], [0, -20, 0, 0]])
    for states, infeasible in [(mission.slots(), False), (crowded, True), (at_the_cylinder, True)]:
        qp, nmpc = CbfFilter(mission), Nmpc()
        qp.filter(states, [[0, 0, 1]] * 2)
        nmpc.reset(mission, 0)
        nmpc.act(mission.snapshot(0, states))
        for counts in (qp.counts, nmpc.counts):
            assert (counts["relaxations"] > 0, counts["solver failures"]) == (infeasible, 0)


def test_the_cbf_filter_wraps_any_policy():
    env = CbfWrapper(parallel_env(HAZARDS["cylinder"]))
    flight = fly(env, lambda observation: [0, 0, 1])
    assert oracle.judge(flight).safe
    assert flight.interventions[0].reason == "obstacle 0 (cylinder)"
    with pytest.raises(InputError, match="NaN"):
        fly(env, lambda observation: [np.nan, 0, 1])


def test_nmpcs_symbols_fly_the_helix():
    random = np.random.default_rng(0)
    for _ in range(20):
        state, control = random.normal(size=4), random.uniform(-1, 1, 3)
        places, _ = oracle.integrate(state, *np.tile(control, (50, 1)).T, 0.01)
        flown = nmpc_problem.flown(casadi.DM(state), casadi.DM(control), 0.5).full().ravel()
        np.testing.assert_allclose(flown[:3], places[-1], atol=1e-6)


def test_searching_ahead_beats_pursuit():
    def error(policy, filtered=True):
        env = parallel_env("train/0")
        verdict = oracle.judge(fly(Gatekeeper(env, policy) if filtered else env, policy))
        assert verdict.safe
        return verdict.error

    assert error(Hindsight(), False) <= error(Planner()) < 0.9 * error(Tracker())


@pytest.mark.parametrize("world", [HAZARDS["cylinder"], windy(obstacles=[cylinder(30, 6, 3)])])
def test_hindsight_beats_the_online_policies_and_gives_way_to_a_filter(world):
    best, *others = (
        oracle.judge(fly(parallel_env(world), make(), 3)) for make in (Hindsight, Nmpc, Planner)
    )
    assert best.safe
    assert best.error < min(each.error for each in others)
    policy = Hindsight()
    guarded = fly(Gatekeeper(parallel_env(world), policy), policy, 3)
    assert guarded.interventions
    assert oracle.judge(guarded).error < 3 * best.error + 0.5


def test_nmpc_does_not_pass_through_an_aircraft_between_two_nodes():
    for late in np.linspace(0, 0.5, 4):
        swap = {"type": "offsets", "time": 5 + 9 * late, "offsets": [[-3, -5, 0], [-3, 5, 0]]}
        assert oracle.judge(fly(parallel_env(straight(changes=[swap])), Nmpc())).safe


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
