"""What a policy is shown, what it can touch, and what its flight then says."""

import copy
import pickle

import numpy as np
import pytest
from gymnasium.spaces import Discrete

import oracle
from hostile import Hostile
from magk_baselines import CbfFilter, Ppo, Tracker
from magk_bench.testing import check_policy
from magk_env import InputError, Suite, fly, parallel_env
from magk_safety import Filtered, Gatekeeper
from worlds import cylinder, random_mission, straight
from wrappers import BEND, Acting, Seeing, chase, noisy, stacked


@pytest.mark.parametrize("change", [noisy, stacked])
def test_fly_equals_a_plain_loop_under_wrappers(change):
    env = Seeing(parallel_env(BEND), change)
    observations, _ = env.reset(seed=3)
    while env.agents:
        observations = env.step({agent: chase(seen) for agent, seen in observations.items()})[0]
    looped, sizes = env.unwrapped.flight, []
    flown = fly(env, lambda seen: sizes.append(seen.size) or chase(seen), seed=3)
    assert np.array_equal(flown.states, looped.states)
    assert sizes == [observations["follower_0"].size] * 120


def test_shipped_weights_see_what_wrappers_show():
    plain = fly(parallel_env(BEND), Ppo())
    assert not np.allclose(fly(Seeing(parallel_env(BEND), noisy), Ppo()).states, plain.states)
    with pytest.raises(InputError, match="observation of 104 numbers"):
        fly(Seeing(parallel_env(BEND), stacked), Ppo())


def test_fly_names_the_wrappers_that_it_cannot_honour():
    with pytest.raises(InputError, match="a wrapper gives a dict"):
        fly(Seeing(parallel_env(BEND), lambda seen, random: {"seen": seen}), chase)
    env = Acting(parallel_env(BEND))
    env.action_space = lambda agent: Discrete(5)
    with pytest.raises(InputError, match="a wrapper asks for Discrete"):
        fly(env, chase)


def arrays_in(value):
    if isinstance(value, np.ndarray):
        yield value
    for part in (
        value if isinstance(value, tuple | list) else getattr(value, "__dict__", {}).values()
    ):
        yield from arrays_in(part)


@pytest.mark.parametrize(
    "duplicate", [lambda env: env, copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))]
)
def test_nothing_handed_to_a_policy_can_alter_the_judge(duplicate):
    class Vandal(Tracker):
        def reset(self, mission, seed):
            super().reset(mission, seed)
            arrays = list(arrays_in(mission))
            assert len(arrays) > 6
            for array in arrays:
                with pytest.raises(ValueError, match="WRITEABLE"):
                    array.setflags(write=True)
            for owner, name in [(mission, "steps"), (mission, "slots"), (mission.leader, "ending")]:
                with pytest.raises(AttributeError, match="read-only"):
                    setattr(owner, name, 1)
            mission.slots()[:] = mission.start()[:] = 0

        def act(self, team):
            actions = super().act(team)
            team.states[:] = team.observations[:] = 0
            return actions

    env = parallel_env("paper/0")
    honest = fly(env, Tracker()).figures()
    assert fly(duplicate(env), Vandal()).figures() == honest
    assert not honest.safe


def test_a_cvxpy_function_flies_as_in_a_plain_loop():
    import cvxpy as cp

    turn, wanted = cp.Variable(), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.square(turn - wanted)), [cp.abs(turn) <= 1])

    def solved(observation):
        wanted.value = float(chase(observation)[0])
        problem.solve(solver="CLARABEL")
        return [turn.value, *chase(observation)[1:]]

    flight = fly(Gatekeeper(parallel_env(BEND), solved, horizon=1), solved)
    np.testing.assert_allclose(flight.states, fly(parallel_env(BEND), chase).states, atol=0.01)


def test_the_cbf_filter_reports_only_what_it_changed(monkeypatch):
    world = straight(obstacles=[cylinder(30, 6, 3)])
    assert fly(Filtered(parallel_env(world), CbfFilter), Tracker()).interventions
    monkeypatch.setattr("magk_baselines.cbf.filter.least_change", lambda *problem: None)
    env = Filtered(parallel_env(world), CbfFilter)
    assert not fly(env, Tracker()).interventions
    assert env.counts["solver failures"]


def test_violations_say_who_hit_what_and_when():
    world = straight(
        offsets=[[-3, 5, 0], [3, 0, 0], [-5, 5, 0]],
        obstacles=[cylinder(9, 40, 1), cylinder(20.2, 5, 0.1)],
    )

    class Slowing(Tracker):
        def act(self, team):
            return [[0, 0, -1], [0, 0, -1], [0, 0, 1]]

    violations = fly(parallel_env(world), Slowing()).violations
    assert [(each.follower, each.culprit) for each in violations] == [
        (2, "follower_0"),
        (1, "the leader"),
        (2, "obstacle 1 (cylinder)"),
        (0, "obstacle 1 (cylinder)"),
    ]
    times = [(each.time, each.until) for each in violations]
    np.testing.assert_allclose(times, [(5, 15), (10, 20), (25.1, 25.5), (28.875, 29.5)], atol=0.51)
    np.testing.assert_allclose(np.array(times)[:, 0], [5, 10, 25.1, 28.875], atol=1e-6)
    with pytest.raises(AssertionError, match=r"follower_2 hit follower_0 at 5\.0 s; .*and 1 more"):
        check_policy(Slowing, Suite("one", [world]))


def test_violations_agree_with_the_oracle():
    class Finite(Hostile):
        def act(self, team):
            return np.nan_to_num(super().act(team))

    verdicts = []
    for seed in range(30):
        mission = random_mission(np.random.default_rng(seed), most=3, bends=3)
        flight = fly(parallel_env(mission.scenario, dt=mission.dt), Finite(), seed)
        verdicts.append(not flight.violations)
        assert verdicts[-1] == flight.figures().safe == oracle.judge(flight).safe
    assert 0 < sum(verdicts) < 30
