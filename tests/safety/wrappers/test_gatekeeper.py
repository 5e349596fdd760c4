import numpy as np
import pytest

import magk_env
import oracle
from magk_baselines import Planner
from magk_baselines.simple import SingleFile, Tracker
from magk_env import InputError, fly, load_suite, parallel_env
from magk_safety import Filtered, Gatekeeper, SafetyFilter
from worlds import cylinder, straight, windy

BLOCKED = straight(obstacles=[cylinder(30, 6, 3)])


@pytest.mark.parametrize(
    ("fixed_speed", "target"), [(False, 4.32), pytest.param(True, 5.0, marks=pytest.mark.slow)]
)
def test_the_papers_headline(fixed_speed, target):
    verdicts = []
    for scenario in load_suite("paper"):
        policy = Tracker()
        env = Gatekeeper(parallel_env(scenario, fixed_speed=fixed_speed), policy)
        verdicts.append(oracle.judge(fly(env, policy)))
    assert all(verdict.safe for verdict in verdicts)
    assert np.mean([verdict.error for verdict in verdicts]) <= target


def test_the_tracker_crashes_alone_and_single_file_does_not():
    assert not oracle.judge(fly(parallel_env(BLOCKED), Tracker())).safe
    assert oracle.judge(fly(parallel_env(BLOCKED), SingleFile())).safe


def test_it_has_no_privileges():
    """Valid actions pass bit for bit, and the applied ones replay in the plain environment."""
    safe, plain = Gatekeeper(parallel_env("paper/3")), parallel_env("paper/3")
    safe.reset()
    plain.reset()
    draws = np.random.default_rng(0)
    while safe.agents:
        actions = {agent: draws.uniform(-1, 1, 3).astype(np.float32) for agent in safe.agents}
        infos = safe.step(actions)[4]
        plain.step({agent: info["applied_action"] for agent, info in infos.items()})
        for agent, info in infos.items():
            assert info["intervened"] == (
                info["applied_action"].tobytes() != actions[agent].tobytes()
            )
    assert safe.unwrapped.flight.interventions
    assert np.array_equal(safe.unwrapped.flight.states, plain.flight.states)


@pytest.mark.parametrize(
    ("scenario", "action", "reason"),
    [
        (BLOCKED, [0, 0, 1], "obstacle 0 (cylinder)"),
        (straight(bounds=[[-40, -40, -2], [99, 40, 1]]), [0, 0.3, 1], "the wall at high z"),
        (straight(offsets=[[4, 0, 0]]), [0, 0, -1], "the leader"),
        (straight(offsets=[[-4, 0, 0], [-8, 0, 0]]), [0, 0, -1], "follower_1"),
        (
            straight(vehicle={"turn_radius": 10, "climb_deg": [0, 20], "speed": [1, 1]}),
            [0, 1, 1],
            "no join",
        ),
        (straight(), [0, np.nan, 1], "action not finite"),
    ],
)
def test_it_says_why(scenario, action, reason):
    env = Gatekeeper(parallel_env(scenario))
    env.reset()
    while not env.reasons()["follower_0"]:  # the end of the episode would raise
        infos = env.step(dict.fromkeys(env.agents, (0, 0, 1)) | {"follower_0": action})[4]
    assert infos["follower_0"]["intervened"]
    assert env.reasons()["follower_0"] == env.unwrapped.flight.interventions[-1].reason == reason


def test_the_switch_is_as_late_as_is_valid():
    env = Gatekeeper(parallel_env(BLOCKED), "tracker", horizon=40)
    env.reset()
    env.step(dict.fromkeys(env.agents, (0, 0, 1)))
    blocked, free = env.commitments().values()
    assert free.switch_time == 40
    assert 18 <= blocked.switch_time < 30
    after = np.array([blocked.merge_time + 5])
    np.testing.assert_allclose(
        blocked.states(after)[0], [after[0] - blocked.lag, 0, 0, 0], atol=1e-9
    )


def test_the_filter_works_at_sixty_hertz():
    flight = fly(Gatekeeper(parallel_env(BLOCKED, dt=1 / 60)), Tracker())
    assert flight.interventions
    assert oracle.judge(flight).safe


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Gatekeeper(magk_env.env()), "magk_env.parallel_env"),
        (lambda: Gatekeeper(parallel_env(), "nmpc"), "lookahead is"),
        (lambda: Gatekeeper(parallel_env(), Tracker), "an instance of Tracker"),
        (lambda: Gatekeeper(parallel_env(), "tracker", 1e9).reset(), "past the limit"),
    ],
)
def test_bad_arguments_are_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


class Delegating:
    """Has whatever the object inside it has, as wrappers do."""

    def __init__(self, inner):
        self.inner = inner

    def __getattr__(self, name):
        return getattr(self.inner, name)


def test_optional_abilities_are_found_through_a_users_wrapper():
    class Pilot(Delegating):
        def reset(self, mission, seed):
            self.inner.reset(mission, seed)

        def act(self, team):
            return self.inner.act(team)

    plain, wrapped = Planner(), Pilot(Planner())
    flights = [fly(Gatekeeper(parallel_env(BLOCKED), each), each) for each in (plain, wrapped)]
    assert np.array_equal(flights[0].states, flights[1].states)
    assert len(wrapped.inner._commitments.terms) == 3

    env = Filtered(parallel_env(windy()), lambda mission: Delegating(SafetyFilter(mission)))
    assert fly(env, lambda seen: [np.nan] * 3).interventions[0].reason == "action not finite"
    assert env.counts == {"steps with the guarantee lapsed": 0}
