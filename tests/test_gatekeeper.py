import random

import numpy as np
import pytest

import magk_env
import oracle
from magk_baselines.simple import SingleFile, Tracker
from magk_env import InputError, Mission, fly, load_suite, observation_fields, parallel_env
from magk_safety import Gatekeeper, NoGuaranteeError, SafetyFilter
from worlds import cylinder, straight

BLOCKED = straight(obstacles=[cylinder(30, 6, 3)])


@pytest.mark.parametrize(("fixed_speed", "target"), [(False, 4.32), (True, 5.0)])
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


def chase(observation):
    _, left, up = observation_fields(observation)["slot_path"][2]
    return np.array([3 * left, 3 * up, 1])


def test_a_plain_function_is_rolled_out_as_it_would_fly():
    bend = straight(leader={"start": [0, 0, 0], "segments": [[60, 0.02, 0.1]]})
    env = Gatekeeper(parallel_env(bend), chase, horizon=20)
    observations, _ = env.reset()
    env.step({agent: chase(seen) for agent, seen in observations.items()})
    free = fly(parallel_env(bend), chase)
    promised = env.commitments()["follower_0"].states(free.times[:41])
    np.testing.assert_allclose(promised, free.states[:41, 0], atol=1e-9)


MODULE_DRAWS = np.random.default_rng(0)


def _noise():
    return MODULE_DRAWS.random() + np.random.random() + random.random()  # noqa: NPY002


def closure(log):
    draws, calls = np.random.default_rng(0), 0

    def policy(observation):
        nonlocal calls
        calls += 1
        log.append((calls, draws.random(), _noise()))
        return [0, 0, 1]

    return policy


class Stateful:
    def __init__(self, log):
        self.log = log

    def reset(self, mission, seed):
        self.draws = np.random.default_rng(seed)

    def act(self, team):
        self.log.append((team.step, self.draws.random(), _noise()))
        return np.zeros((2, 3))


@pytest.mark.parametrize("make", [closure, Stateful])
def test_rolling_out_leaves_state_and_random_numbers_alone(make):
    def calls(looking_ahead):
        MODULE_DRAWS.bit_generator.state = np.random.default_rng(0).bit_generator.state
        np.random.seed(0)  # noqa: NPY002
        random.seed(0)
        log = []
        policy, env = make(log), parallel_env(straight())
        fly(Gatekeeper(env, policy, horizon=2) if looking_ahead else env, policy)
        return log

    assert calls(True) == calls(False) != []


def test_the_filter_works_at_sixty_hertz():
    flight = fly(Gatekeeper(parallel_env(BLOCKED, dt=1 / 60)), Tracker())
    assert flight.interventions
    assert oracle.judge(flight).safe


def test_a_trapped_follower_is_named_and_nothing_flies():
    env = Gatekeeper(parallel_env(straight(obstacles=[cylinder(0, -5, 2.5)])))
    with pytest.raises(NoGuaranteeError, match=r"follower_1 has no first commitment.*obstacle 0"):
        env.reset()
    with pytest.raises(magk_env.MagkError, match="call reset"):
        env.step({"follower_0": [0, 0, 0], "follower_1": [0, 0, 0]})


def test_every_training_world_has_first_commitments():
    assert all(SafetyFilter(Mission(world)).commitments() for world in load_suite("train"))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Gatekeeper(magk_env.env()), "magk_env.parallel_env"),
        (lambda: Gatekeeper(parallel_env(), "nmpc"), "lookahead is"),
        (lambda: Gatekeeper(parallel_env(), horizon=5), "needs a lookahead"),
        (lambda: Gatekeeper(parallel_env(), Tracker), "an instance of Tracker"),
        (lambda: Gatekeeper(parallel_env(), "tracker", 1e9).reset(), "past the limit"),
    ],
)
def test_bad_arguments_are_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
