"""A leader that flies below the top speed."""

import numpy as np
import pytest

import oracle
from magk_baselines import Tracker
from magk_env import (
    Mission,
    parallel_env,
)
from magk_safety import Gatekeeper, SafetyFilter
from worlds import straight


def test_a_slow_leader_in_calm_air_can_be_caught_up_with():
    def error(**speed):
        world = straight(leader={"start": [0, 0, 0], "segments": [[120, 0, 0]], **speed})
        env = Gatekeeper(parallel_env(world))
        env.reset(options={"start": Mission(world).slots() - [6, 0, 0, 0]})
        policy = Tracker()
        policy.reset(env.mission, 0)
        while env.agents:
            infos = env.step(env.by_agent(policy.act(env.snapshot)))[4]
        assert oracle.judge(env.flight).safe
        assert env.flight.wind is None
        return infos["follower_0"]["formation_error"]

    assert error() == pytest.approx(6)
    assert error(speed=0.9) < 0.01


def test_a_speed_that_no_action_gives_exactly_leaves_no_creep():
    mission = Mission(
        straight(
            leader={"start": [0, 0, 0], "segments": [[9, 0, 0]], "speed": 0.93},
            offsets=[[-5, 0, 0]],
        )
    )
    gate, states = SafetyFilter(mission), mission.slots()
    for _ in range(2000):
        states = mission.advance(states, gate.filter(states, [[np.nan] * 3]))
    assert states[0, 0] == pytest.approx(0.93 * 1000 - 5, abs=1e-8)
