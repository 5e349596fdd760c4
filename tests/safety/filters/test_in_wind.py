"""Gatekeeper in wind. test_guarantee.py and test_tube.py hold the guarantee."""

import re

import numpy as np
import pytest

import oracle
from hostile import Hostile
from magk_baselines import Tracker
from magk_env import MagkError, Mission, fly, load_suite, parallel_env
from magk_safety import Gatekeeper, Links, NoGuaranteeError, SafetyFilter
from worlds import CHANGING, cylinder, random_mission, straight, windy

BLOCKED = windy(obstacles=[cylinder(25, 6, 3)])


@pytest.mark.parametrize("weather", ["gusts", "adversary"])
def test_the_tracker_is_safe_and_close_on_the_windy_suite(weather):
    verdicts = []
    for seed, scenario in enumerate(list(load_suite("windy"))[:20]):
        policy = Tracker()
        env = Gatekeeper(parallel_env(scenario, weather=weather), policy)
        verdicts.append(oracle.judge(fly(env, policy, seed)))
        assert env.counts == {"steps with the guarantee lapsed": 0}
    assert all(verdict.safe for verdict in verdicts)
    assert np.mean([verdict.error for verdict in verdicts]) <= 3


def test_a_valid_action_passes_bit_for_bit():
    env, draws, passed = Gatekeeper(parallel_env(BLOCKED)), np.random.default_rng(0), []
    env.reset(seed=0)
    while env.agents:
        actions = {
            agent: draws.uniform([-0.3, -1, -1], [0.3, 1, 1]).astype(np.float32)
            for agent in env.agents
        }
        for agent, info in env.step(actions)[4].items():
            passed.append(info["applied_action"].tobytes() == actions[agent].tobytes())
            assert info["intervened"] != passed[-1]
    assert 0.7 < np.mean(passed) < 1


def test_hostile_followers_are_safe_in_wind_over_faulty_links(pytestconfig):
    flown = 0
    for seed in range(pytestconfig.getoption("episodes") // 12):
        random = np.random.default_rng(seed)
        mission = random_mission(random, most=4, bends=4, windy=True)
        links = Links(mission.dt * random.uniform(0, 10), random.choice([0, 0.2, 0.5]))
        weather = ["adversary", "steady"][seed % 2] if mission.scenario.wind else "calm"
        plain = parallel_env(mission.scenario, dt=mission.dt, weather=weather)
        env = Gatekeeper(plain, [None, "tracker"][seed % 3 == 0], links=links)
        try:
            assert oracle.judge(fly(env, Hostile(), seed)).safe, f"seed {seed}"
        except NoGuaranteeError:
            continue
        assert not env.counts.get("steps with the guarantee lapsed"), f"seed {seed}"
        flown += 1
    assert flown > seed / 2


def test_over_links_a_policy_still_holds_formation():
    policy = Tracker()
    flight = fly(Gatekeeper(parallel_env(windy()), policy, links=Links(1, 0.1)), policy)
    assert flight.figures().formation_error < 1.5


@pytest.mark.parametrize("seed", range(6))
def test_changing_teams_are_safe_in_wind(seed):
    world = windy(
        **{key: CHANGING.to_dict()[key] for key in ("offsets", "leader", "obstacles", "changes")}
    )
    env = Gatekeeper(
        parallel_env(world, weather="adversary"), fallback=["commitment", "nearest"][seed % 2]
    )
    flight = fly(env, Hostile() if seed else Tracker(), seed)
    assert oracle.judge(flight).safe
    assert not any(env.counts.values())
    assert not np.isnan(flight.states[-1, 2]).any()


def refusal(dt=None, **changes):
    with pytest.raises(MagkError) as caught:
        SafetyFilter(Mission(windy(**changes), dt))
    return str(caught.value)


def numbers_after(words, message):
    return [float(each) for each in re.findall(r"-?\d[\d.e-]*", message.partition(words)[2])]


def test_a_wind_that_cannot_be_held_is_refused_with_advice_that_works():
    vehicle = {"turn_radius": 10, "climb_deg": [-15, 20], "speed": [0.8, 1]}
    message = refusal(vehicle=vehicle)
    across, up, slowest, fastest = numbers_after("it can hold", message)
    assert SafetyFilter(
        Mission(windy(vehicle=vehicle, wind={"horizontal": across, "vertical": up}))
    )
    assert SafetyFilter(Mission(windy(vehicle=vehicle | {"speed": [slowest, fastest]})))
    assert "cannot hold" in refusal(
        vehicle=vehicle, wind={"horizontal": 1.03 * across, "vertical": 1.03 * up}
    )


def test_a_leader_that_leaves_no_reserve_is_refused_with_advice_that_works():
    def leader(turn=0.0, **speed):
        return {"start": [0, 0, 0], "segments": [[60, turn, 0]], **speed}

    (speed,) = numbers_after(" s; ", refusal(leader=leader(speed=1.0)))
    assert SafetyFilter(Mission(windy(leader=leader(speed=speed))))
    assert "leaves no reserve" in refusal(leader=leader(speed=speed + 0.01))
    turn = numbers_after("keep within", refusal(leader=leader(0.1)))[0]
    assert SafetyFilter(Mission(windy(leader=leader(turn))))
    assert "shorter dt, such as 0.5" in refusal(4.0, leader=leader(speed=speed))
    assert not fly(parallel_env(windy(leader=leader(speed=1.0))), Tracker()).violations
    with pytest.raises(NoGuaranteeError, match="held at top speed"):
        SafetyFilter(Mission(windy(), fixed_speed=True))


def test_euler_steps_in_float32_need_only_small_bounds():
    world = straight(
        obstacles=[cylinder(25, 6, 3)],
        wind={"horizontal": 0.026},
        noise={"position": 1e-4, "heading_deg": 1e-3},
    )
    mission = Mission(world)
    gate, states = SafetyFilter(mission), mission.slots()
    for _ in range(mission.steps):
        actions = gate.filter(states.astype(np.float32), [[0, 0, 1]] * 2)
        turn, climb, speed = oracle.controls_of(mission, actions).T
        level = speed * np.cos(climb) * np.exp(1j * states[:, 3])
        states = states + 0.5 * np.column_stack(
            [level.real, level.imag, speed * np.sin(climb), turn]
        )
        assert not any(gate.lapsed())
        assert oracle.clearances(world.to_dict(), states[:, :3]).min() > 0
