"""What a follower is shown."""

import numpy as np
import pytest

from magk_baselines import Ppo
from magk_env import (
    fly,
    observation_fields,
    parallel_env,
)
from magk_safety import Gatekeeper
from worlds import cylinder, straight, windy


def play(env, steps, seed=0):
    random = np.random.default_rng(seed)
    return [env.step({a: random.uniform(-1, 1, 3) for a in env.agents}) for _ in range(steps)]


def test_observations_are_in_the_body_frame_and_in_turn_radii():
    north = {"start": [0, 0, 0], "start_heading_deg": 90, "segments": [[60, 0, 0]]}
    env = parallel_env(straight(leader=north, obstacles=[cylinder(-25, -3, 4), cylinder(-5, 9, 2)]))
    seen = observation_fields(env.reset()[0]["follower_0"])
    expected = {
        "slot": [0, 0, 0],
        "slot_heading": [1, 0],
        "slot_path": [[ahead, 0, 0] for ahead in (0.25, 0.5, 1, 2, 3)],
        "leader_path": [[0.3 + ahead, -0.5, 0] for ahead in (0, 0, 0, 0.25, 0.5, 1, 2, 3)],
        "aircraft": [[0.3, -0.5, 0, 1, 0, 1], [0, -1, 0, 1, 0, 1], [0] * 6],
        "obstacles": [[1, 0, 0, 1.0, 0.2, 1], [0, 1, 0, 1.6, 0.4, 1], *[[0] * 6] * 4],
        "limits": [np.radians(-15), np.radians(20), 0.8, 0.1, 0.1],
        "time_left": [1],
    }
    assert seen.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(seen[name], values, atol=1e-6, err_msg=name)


def test_a_world_looks_the_same_at_any_scale():
    def flown(metre, second):
        world = straight(
            separation=metre,
            offsets=[[-3 * metre, 5 * metre, 0]],
            vehicle={
                "turn_radius": 10 * metre,
                "climb_deg": [-15, 20],
                "speed": [0.8 * metre / second, metre / second],
            },
            leader={"start": [0, 0, 0], "segments": [[40 * second, 0.05 / second, 0.1]]},
            obstacles=[cylinder(20 * metre, -9 * metre, 2 * metre)],
        )
        env = Gatekeeper(parallel_env(world))
        env.reset()
        return [result[0]["follower_0"] for result in play(env, 80)]

    np.testing.assert_allclose(flown(1, 1), flown(32, 0.25), atol=1e-4)


def test_policies_get_measured_states_and_the_drift_that_they_show():
    env, offs = parallel_env(windy(), weather="steady", observation_version=1), []
    observations, _ = env.reset(seed=0)
    assert np.array_equal(env.snapshot.states, env.mission.slots())
    while env.agents:
        before, actions = env.snapshot.states, np.tile([0.3, 0.1, 0], (2, 1))
        observations = env.step(env.by_agent(actions))[0]
        team, flight = env.snapshot, env.flight
        offs.append(team.states - flight.states[-1])
        shown = (team.states - env.mission.advance(before, actions))[:, :3] / 0.5
        np.testing.assert_allclose(team.drift, shown, atol=1e-12)
        np.testing.assert_allclose(team.drift, flight.wind[-1], atol=0.042)
        assert np.array_equal(env.mission.snapshot(*team[:2], team.drift)[2], team.observations)
    assert 0.009 < np.linalg.norm(np.array(offs)[..., :3], axis=-1).max() <= 0.01
    assert 0.09 < np.degrees(abs(np.sin(np.array(offs)[..., 3]))).max() <= 0.1

    seen, heading = observation_fields(observations["follower_1"]), team.states[1, 3]
    drift = complex(*team.drift[1, :2]) * np.exp(-1j * heading)
    np.testing.assert_allclose(seen["drift"], [drift.real, drift.imag, team.drift[1, 2]], atol=1e-7)
    np.testing.assert_allclose(seen["bounds"], [0.1, 0.03, 0.001, np.radians(0.1)], 1e-6)
    assert seen["leader_speed"] == pytest.approx(env.mission.scenario.leader.speed)


@pytest.mark.parametrize("scenario", [straight(), windy()])
def test_version_1_begins_with_version_0_and_old_weights_fly_it(scenario):
    old, new = (parallel_env(scenario, observation_version=version) for version in (0, 1))
    assert np.array_equal(fly(old, Ppo()).states, fly(new, Ppo()).states)
    assert np.array_equal(old.snapshot.observations, new.snapshot.observations[:, :104])
    assert new.observation_space("follower_0").shape == (112,)
