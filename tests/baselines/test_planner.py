"""The beam search, as a policy."""

import numpy as np

import oracle
from magk_baselines.planner import Planner
from magk_baselines.simple import Tracker
from magk_env import (
    Mission,
    fly,
    generate_scenario,
    parallel_env,
)
from magk_safety import Gatekeeper, SafetyFilter
from worlds import straight


def test_searching_ahead_beats_pursuit():
    def error(policy):
        verdict = oracle.judge(fly(Gatekeeper(parallel_env("train/0"), policy), policy))
        assert verdict.safe
        return verdict.error

    assert error(Planner()) < 0.9 * error(Tracker())


def test_the_search_finds_a_narrow_opening():
    env = parallel_env(generate_scenario(0, "gate"))
    assert not oracle.judge(fly(env, Tracker())).safe
    flight = fly(env, Planner())
    assert oracle.judge(flight).safe
    assert (flight.states[0, :, 0] < 0).all()
    assert (flight.states[-1, :, 0] > 0.5).all()  # through the window, which is at x = 0


def test_the_planner_keeps_clear_of_a_commitment():
    """Follower 1's commitment cuts in just where follower 0 will be, though its plan does not."""
    mission = Mission(straight(offsets=[[-4, 0, 0], [-4, -2.5, 0]]))
    gate, times = SafetyFilter(mission), np.arange(1, 21) * mission.dt
    gate._team.board.terms["lag"][1], gate._team.board.terms["merge"][1] = 4.0, 8.0
    theirs = gate.commitments()[1].states(times)[:, :3]

    def least_distance(heeding):
        (policy := Planner()).reset(mission, 0)
        if heeding:
            policy.heed(gate._team.board)
        states, places = mission.slots(), []
        first = policy.act(mission.snapshot(0, states))
        for actions in [first, *policy.plan(len(times) - 1).swapaxes(0, 1)]:
            states = mission.advance(states, actions)
            places.append(states[0, :3])
        return np.linalg.norm(places - theirs, axis=1).min()

    assert least_distance(False) < mission.scenario.separation <= least_distance(True)
