"""How tracks stray, what is shown of them, and what a flight keeps."""

import json

import gymnasium
import numpy as np
import pytest

import oracle
from magk_baselines import Planner, Tracker
from magk_bench.results.verify import verify
from magk_env import (
    Flight,
    InputError,
    MagkError,
    Mission,
    Toolkit,
    fly,
    observation_fields,
    parallel_env,
)
from magk_safety import Gatekeeper, SafetyFilter
from worlds import straight, volume

LONG = {"start": [0, 0, 0], "segments": [[100, 0, 0]]}
CROSSING = {"points": [[20, 0, -40, 9], [50, 30, -20, 9], [90, 60, -30, 9]], "stray": 5}
WORLD = straight(
    leader=LONG, traffic=[{"points": [[0, 9, 50, 0], [9, 9, 50, 0]]}, volume(), CROSSING]
)


@pytest.mark.parametrize("kind", ["mixed", "wander", "chase"])
def test_they_keep_to_their_bounds_and_are_seeded_and_judged_as_the_oracle_does(kind):
    env = parallel_env(WORLD, intruders=kind, terminate_on_collision=False)
    flights = [fly(env, Tracker(), seed) for seed in (0, 1, 0)]
    assert np.array_equal(flights[0].strays, flights[2].strays)
    assert not np.allclose(flights[0].strays, flights[1].strays)
    for flight in flights[:2]:
        verdict, figures = oracle.judge(flight), flight.figures()  # which checks the bounds
        assert not flight.strays[:, 0].any()
        assert np.ptp(flight.strays[:, 1:], axis=0).max(axis=1).min() > 1
        assert figures.safe == verdict.safe
        assert figures.separation == pytest.approx(verdict.separation, abs=0.02)


def test_a_function_is_held_to_the_bounds():
    def greedy(time, states, random):
        return np.tile([0, -100 * (time > 0), 0], (3, 1))

    flight = fly(parallel_env(WORLD, intruders=greedy), lambda _: [0, 0, 1])
    np.testing.assert_allclose(
        flight.strays[:, 1, 1], -np.minimum(0.3 * flight.times, 8), atol=1e-9
    )
    assert flight.violations[0].time == pytest.approx(63 - np.sqrt(3))
    with pytest.raises(InputError, match=r"of shape \(3, 3\)"):
        parallel_env(WORLD, intruders=lambda *_: [0, 0, 0]).reset()


def test_a_policy_sees_what_was_reported_and_nothing_else():
    def seen(goal, loss):
        env = parallel_env(
            straight(leader=LONG, traffic=[volume()]),
            intruders=lambda *_: [goal],
            report_loss=loss,
            observation_version=2,
        )
        env.reset(seed=0)
        env.step(dict.fromkeys(env.agents, (0, 0, 1)))
        (kit := Toolkit(env.mission)).update(env.snapshot)
        return observation_fields(env.snapshot.observations), kit.traffic([0, 0, 0], 9.0, 1)

    (left, near), (right, _) = seen([0, 7, 0], 0), seen([0, -7, 0], 0)
    assert (left["traffic"] - right["traffic"])[0, 0, 1] == pytest.approx(1.4)
    np.testing.assert_allclose([near.places[0], near.separations[0]], [[60, 19, 0], [2, 2, 2]])
    (left, near), (right, _) = seen([0, 7, 0], 1), seen([0, -7, 0], 1)
    assert np.array_equal(left["traffic"], right["traffic"])
    np.testing.assert_allclose([near.places[0], near.separations[0]], [[60, 12, 0], [10, 10, 10]])


def test_the_toolkit_predicts_from_the_last_motion_as_far_as_the_volume_allows():
    kit = Toolkit(Mission(straight(leader=LONG, traffic=[volume()])))
    kit.report(0, 1, [60, 12, 0])
    kit.report(0, 3, [60, 12, 0.4])
    places = kit.traffic(np.zeros((2, 3)), [13, 90], 1).places[:, 0]
    np.testing.assert_allclose(places, [[60, 12, 2.4], [60, 12, 8]])


@pytest.mark.parametrize("gate", [None, SafetyFilter, lambda mission: SafetyFilter(mission)])
def test_the_batch_flies_as_the_single_environment_does(gate):
    options = {"scenario": WORLD, "report_loss": 0.3, "filter": gate, "observation_version": 2}
    batch, env = gymnasium.make_vec("magk_env:Formation-v2", 2, **options), parallel_env(**options)
    seen, _ = batch.reset(seed=[4, 5])
    env.reset(seed=5)
    policy = Tracker()
    policy.reset(env.mission, 0)
    while env.agents:
        np.testing.assert_allclose(
            np.reshape(seen, (2, 2, -1))[1], env.snapshot.observations, atol=1e-5
        )
        actions = policy.act(env.snapshot)
        seen, rewards, *_ = batch.step(np.reshape([actions] * 2, batch.action_space.shape))
        assert rewards[1] == pytest.approx(np.mean([*env.step(env.by_agent(actions))[1].values()]))


def test_a_flight_keeps_the_truth_and_verify_holds_it_to_the_bounds(tmp_path):
    env = Gatekeeper(parallel_env(WORLD, report_loss=0.5, intruders="chase"))
    (flight := fly(env, Tracker())).save(path := tmp_path / "flight.json")
    again = Flight.load(path)
    assert np.array_equal(again.strays, flight.strays)
    assert 0.3 < again.reported[:, 1].mean() < 0.7
    assert "replays: safe" in verify(path)
    table = json.loads(path.read_text())
    for change, cause in [([0, 9, 0], "past its stray:"), ([0, 0.2, 0], "past its stray_speed")]:
        strays = np.zeros(flight.strays.shape)
        strays[7, 1] = change
        path.write_text(json.dumps(table | {"strays": strays.tolist()}))
        with pytest.raises(MagkError, match=f"{cause}.* traffic 1 at step"):
            verify(path)
    path.write_text(json.dumps(table | {"strays": None}))
    with pytest.raises(InputError, match="has format 3 and strays"):
        Flight.load(path)


def test_a_policy_that_plans_sees_an_announced_track():
    env, policy = Gatekeeper(parallel_env(straight(leader=LONG))), Planner()
    env.reset(seed=0)
    policy.reset(env.unwrapped.mission, 0)
    while env.agents:
        if env.snapshot.step == 10:
            assert env.announce({"points": [[0, 60, 6, 0], [99, 60, 6, 0]], "separation": 3})
        env.step(env.by_agent(policy.act(env.snapshot)))
    assert np.linalg.norm(env.flight.states[:, 0, :3] - [60, 6, 0], axis=1).min() < 4
    assert not env.flight.interventions


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: parallel_env(WORLD, intruders="hunt"), "'mixed', 'wander', 'chase' or a function"),
        (lambda: parallel_env(WORLD, report_loss=2), "share from 0 to 1"),
        (lambda: straight(traffic=[CROSSING | {"stray": -1}]), "stray"),
        (
            lambda: straight(traffic=[{"points": CROSSING["points"], "stray_speed": 1}]),
            "needs stray",
        ),
        (lambda: parallel_env(straight(leader=LONG, traffic=[volume(stray=11)])), "traffic 0"),
    ],
)
def test_what_cannot_be_flown_is_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
