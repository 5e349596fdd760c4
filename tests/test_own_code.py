"""Users' own filters and rewards."""

import gymnasium
import numpy as np
import pytest

from magk_baselines import Tracker
from magk_env import Flight, InputError, MagkError, Mission, fly, parallel_env
from magk_safety import Filter, Filtered, Gatekeeper, SafetyFilter
from worlds import BLOCKED, cylinder, straight, windy

GUSTY = windy(name="gusty", obstacles=[cylinder(30, 7, 3)])


def filter_of(function, **more):
    methods = {"__init__": lambda self, mission: None, "filter": staticmethod(function)}
    return type("Mine", (), methods | more)


def test_the_harness_measures_interventions_whatever_the_filter_says(tmp_path):
    def halve(states, actions):
        actions[0] /= 2  # in place, and with no word of it
        states[:] = 0
        return actions

    env = Filtered(parallel_env(straight()), filter_of(halve, reasons=lambda _: [None, "untrue"]))
    flight = fly(env, lambda seen: [0.6, 0.8, 0])
    assert {each[1:] for each in flight.interventions} == {(0, "no reason given")}
    assert flight.figures().intervention_rate == 0.5
    assert env.reasons() == {"follower_0": "no reason given", "follower_1": None}
    flight.save(tmp_path / "f.json")
    np.testing.assert_allclose(Flight.load(tmp_path / "f.json").intervention_sizes, [0.5] * 120)


def test_a_change_that_flies_the_same_is_no_intervention():
    brake = filter_of(lambda states, actions: actions.clip(-1, 1) * [1, 1, -1])
    env = Filtered(parallel_env(straight(), fixed_speed=True), brake)
    assert not fly(env, lambda seen: [7, 0.1, 1]).interventions


@pytest.mark.parametrize("world", [BLOCKED, GUSTY])
def test_gatekeeper_is_a_filter_like_any_other(world):
    assert isinstance(SafetyFilter(Mission(world)), Filter)
    plain = fly(Filtered(parallel_env(world), SafetyFilter), Tracker())
    usual = fly(Gatekeeper(parallel_env(world)), Tracker())
    assert plain.interventions == usual.interventions != ()
    assert np.array_equal(plain.states, usual.states)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (filter_of(lambda states, actions: actions[0]), "filter's actions must have shape"),
        (filter_of(lambda states, actions: None), "must be an array of numbers"),
        (filter_of(lambda states, actions: actions * np.nan), "for follower_0 is not finite"),
        (filter_of(lambda states, actions: -actions, reasons=lambda _: "why"), "a list of 2"),
        (lambda mission: 3, "3 has none"),
        (SafetyFilter(Mission(BLOCKED)), "give a filter's class"),
    ],
)
def test_a_faulty_filter_is_named(make, cause):
    with pytest.raises(InputError, match=cause):
        fly(Filtered(parallel_env(BLOCKED), make), Tracker())


def thrifty(step):
    assert step.observations.shape == (len(step.cost), 104)
    return step.reward - step.actions[:, 0] ** 2 - 5 * step.cost - step.formation_error


@pytest.mark.parametrize("name", ["magk_env:Formation-v0", "magk_safety:SafeFormation-v0"])
def test_an_own_reward_is_the_same_in_the_batch_and_in_single_environments(name):
    options = {"scenario": BLOCKED, "terminate_on_collision": True}
    batch = gymnasium.make_vec(name, 3, reward=thrifty, **options)
    loop = gymnasium.make_vec(name, 3, "sync", reward=thrifty, **options)
    usual, random = gymnasium.make_vec(name, 3, **options), np.random.default_rng(0)
    for env in (batch, loop, usual):
        env.reset(seed=0)
    for _ in range(150):
        actions = random.normal([0, 0, 1], [0.1, 0.1, 1], (3, 2, 3)).astype(np.float32)
        _, plain, _, _, infos = usual.step(actions)
        turns = infos.get("applied_action", actions)[..., 0]
        expected = plain - (turns**2).mean(axis=1) - 2.5 * infos["cost"] - infos["formation_error"]
        for env in (batch, loop):
            np.testing.assert_allclose(env.step(actions)[1], expected * (plain > 0), atol=1e-6)


@pytest.mark.parametrize(
    ("reward", "cause"),
    [
        ("error", "a function of a Transition"),
        (lambda step: 1.0, r"shape \(2,\)"),
        (lambda step: step.cost + np.inf, "not all finite"),
    ],
)
def test_a_faulty_reward_is_named(reward, cause):
    with pytest.raises(InputError, match=cause):
        fly(parallel_env(BLOCKED, reward=reward), Tracker())


@pytest.mark.parametrize("wrap", [Gatekeeper, lambda env: Filtered(env, SafetyFilter)])
def test_a_filter_that_was_not_reset_says_so(wrap):
    (env := parallel_env(BLOCKED)).reset()
    with pytest.raises(MagkError, match=r"reset\(\) on the wrapper first"):
        wrap(env).step(dict.fromkeys(env.agents, (0, 0, 1)))
