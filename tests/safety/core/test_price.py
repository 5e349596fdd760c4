"""The look-ahead that comes when needed, and the joint update."""

import gymnasium
import numpy as np
import pytest

import oracle
from hostile import Hostile
from magk_baselines import Planner, SingleFile, Tracker
from magk_bench import evaluate
from magk_env import EndlessSuite, Suite, fly, load_scenario, parallel_env
from magk_safety import Gatekeeper, Links, SafetyFilter
from worlds import straight


def error(world, policy, **settings):
    return fly(Gatekeeper(parallel_env(world), **settings), policy).figures().formation_error


def test_the_default_keeps_a_follower_out_of_streets_that_only_a_loop_leaves():
    worlds = [f"city-train/{index}" for index in range(20)]
    assert max(error(world, Tracker(), horizon=0) for world in worlds) > 300
    assert max(error(world, Tracker()) for world in worlds) < 80


def test_in_narrows_the_tracker_beats_giving_up_the_formation():
    worlds = [f"narrows-train/{index}" for index in range(4)]
    tracker, in_file = (
        sum(error(each, make()) for each in worlds) for make in (Tracker, SingleFile)
    )
    assert tracker < in_file


@pytest.mark.slow
def test_in_narrows_the_planner_pays_little():
    assert np.mean([error(f"narrows-train/{index}", Planner()) for index in range(3)]) < 2.5


@pytest.mark.parametrize("world", ["city-train/3", "narrows-train/0"])
def test_every_form_has_the_same_default(world):
    flight = fly(Gatekeeper(parallel_env(world)), Tracker())
    scores = evaluate(Tracker(), Suite("one", [load_scenario(world)])).episodes[0].scores
    assert scores.formation_error == pytest.approx(flight.figures().formation_error, abs=1e-3)
    mission, policy = flight.mission, Tracker()
    gate, batch = SafetyFilter(mission), gymnasium.make_vec("SafeFormation-v0", 1, scenario=world)
    policy.reset(mission, 0)
    batch.reset()
    for step, states in enumerate(flight.states[:-1]):
        wanted = policy.act(mission.snapshot(step, states))
        assert np.array_equal(
            batch.step(wanted[None])[4]["applied_action"][0], applied := gate.filter(states, wanted)
        )
        assert np.array_equal(mission.advance(states, applied), flight.states[step + 1])


class Scripted:
    """Straight on, with a plan of 50 s."""

    def reset(self, mission, seed):
        self.action = np.tile([0.0, 0.0, 1.0], (mission.followers, 1))

    def act(self, team):
        return self.action

    def plan(self, steps):
        return self.action[:, None].repeat(min(steps, 99), axis=1)


def test_a_plan_is_taken_whole_and_nothing_is_copied_for_it():
    (policy := Scripted()).__deepcopy__ = None
    env = Gatekeeper(parallel_env(straight()))
    fly(env, policy)
    assert env.unwrapped.episode.commitments_held()[0].switch_time == 59.5 + 50


def test_a_dead_radio_costs_no_loop():
    dead, never = (Links(1, 0, [(since, 1e9, [0])]) for since in (20, 0))
    assert error("train/0", Tracker(), links=dead) < 1.5 * error("train/0", Tracker(), links=never)


def tight(seed):
    suite = EndlessSuite(
        "narrows", 6 + 4 * (seed % 3 == 2), wind=(0.03, 0.005) if seed % 2 else None
    )
    return suite[seed]


@pytest.mark.parametrize("seed", range(6))
def test_joint_updates_leave_every_pair_of_commitments_apart(seed):
    env, policy = Gatekeeper(parallel_env(tight(seed))), Hostile() if seed < 3 else Tracker()
    env.reset(seed=seed)
    policy.reset(env.mission, seed)
    while env.agents:
        env.step(env.by_agent(np.array(policy.act(env.snapshot), float)))
        if env.snapshot.step % 6 == 1 and env.agents:
            times = (env.snapshot.step + np.arange(0, 300, 0.5)) * env.mission.dt
            places = np.array([each.states(times)[:, :3] for each in env.commitments().values()])
            gaps = np.linalg.norm(places[:, None] - places, axis=-1)[
                np.triu_indices(len(places), 1)
            ]
            assert gaps.min() >= env.mission.scenario.separation
    assert oracle.judge(env.flight).safe
