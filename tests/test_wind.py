"""Gatekeeper and the baselines in wind. test_guarantee.py and test_tube.py hold the guarantee."""

import re

import gymnasium
import numpy as np
import pytest

import oracle
from hostile import Hostile
from magk_baselines import CbfQp, CbfWrapper, Nmpc, Planner, SingleFile, Tracker
from magk_env import Flight, InputError, MagkError, Mission, fly, load_suite, parallel_env
from magk_safety import Gatekeeper, Links, NoGuaranteeError, SafetyFilter, fit_bounds
from magk_safety.core.holding import holding_for
from magk_safety.filters.links.filter import LinkedFilter
from test_teams import CHANGING
from worlds import cylinder, random_mission, straight, windy

BLOCKED = windy(obstacles=[cylinder(25, 6, 3)])
SILENCE = np.full((2, 3), np.nan)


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


@pytest.mark.parametrize("make", [CbfQp, Nmpc, Planner, SingleFile])
@pytest.mark.parametrize("weather", ["gusts", "adversary"])
def test_each_baseline_allows_for_wind_without_the_filter(make, weather):
    assert oracle.judge(fly(parallel_env(BLOCKED, weather=weather), make())).safe


def test_the_cbf_filter_allows_for_a_wind_that_it_does_not_know():
    env = CbfWrapper(parallel_env(BLOCKED, weather="adversary"))
    assert oracle.judge(fly(env, Tracker())).safe


@pytest.mark.parametrize("make", [Tracker, CbfQp, Nmpc, Planner])
def test_each_baseline_holds_its_slot_in_a_steady_wind(make):
    policy = make()
    flight = fly(Gatekeeper(parallel_env(windy(), weather="steady"), policy), policy)
    assert np.linalg.norm((flight.states - flight.slots())[-20:, :, :3], axis=-1).mean() < 0.3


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
        assert not any(env.counts.values()), f"seed {seed}"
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


@pytest.mark.parametrize("links", [None, Links(1)])
@pytest.mark.parametrize("policy", [Tracker(), lambda seen: [np.nan] * 3])
def test_past_the_bounds_it_reports_a_lapse_and_recovers(policy, links):
    def squall(time, states, random):
        return np.tile([0, 0.3 * (10 <= time < 15), 0], (2, 1))

    class Watched(Gatekeeper):
        def step(self, actions):
            result = super().step(actions)
            lapsed.append(result[4]["follower_0"]["lapsed"])
            return result

    lapsed = []
    env = Watched(parallel_env(windy(), weather=squall), links=links)
    flight = fly(env, policy)
    steps = np.flatnonzero(lapsed)
    assert steps[:10].tolist() == list(range(21, 31))
    assert steps[-1] < 70
    assert env.counts["steps with the guarantee lapsed"] >= 2 * 10
    commitment, end = env.commitments()["follower_0"], flight.times[-1:]
    off = np.linalg.norm(commitment.states(end)[0, :3] - flight.states[-1, 0, :3])
    assert off <= commitment.margins(end)[0]


@pytest.mark.parametrize("error", [np.nan, np.inf, 1e300, 1e6, 3.0])
@pytest.mark.parametrize("axis", [0, 2, 3])
def test_no_state_makes_it_raise_in_mid_flight(error, axis):
    mission = Mission(BLOCKED)
    gate, states, lapses = SafetyFilter(mission), mission.slots(), []
    for step in range(40):
        seen = states.copy()
        seen[1, axis] += error if step == 5 else 0
        actions = gate.filter(seen, np.zeros((2, 3)))
        assert np.isfinite(actions).all()
        lapses.append(gate.lapsed())
        states = mission.advance(states, actions)
    assert lapses[:6] == [[False, False]] * 5 + [[False, True]]
    assert not np.any(lapses[8:])


def glitched(mission, glitches, gate=None, seed=0):
    """The actions flown by hostile followers in a steady wind, with errors added at some steps."""
    gate, states, policy, flown = gate or SafetyFilter(mission), mission.start(), Hostile(), []
    policy.reset(mission, seed)
    for step in range(60):
        wanted = policy.act(mission.snapshot(step, states))
        flown.append(gate.filter(states + glitches.get(step, 0), wanted))
        assert step not in glitches or all(gate.lapsed())
        states = mission.advance(states, flown[-1]) + np.array([0.03, 0.035, 0.01, 0])
    return np.array(flown)


@pytest.mark.parametrize("links", [None, Links(1)])
@pytest.mark.parametrize("seed", range(6))
def test_a_lone_outlier_is_flown_exactly_as_no_measurement_is(seed, links):
    mission, random = Mission(BLOCKED), np.random.default_rng(seed)
    first, second = random.integers(1, 25), random.integers(30, 55)

    def flown(glitches):
        gate = links and LinkedFilter(mission, None, None, links, seed)
        return glitched(mission, glitches, gate, seed)

    def outlier():
        return np.eye(4)[random.integers(4)] * random.choice([-3, -0.3, 0.3, 0.5, 1e3])

    steps = [first, first + 2, second, second + 1]
    missing = dict.fromkeys(steps, np.nan)
    outliers = {step: outlier() for step in steps if step != second}
    assert np.array_equal(flown(missing | outliers), flown(missing))


def test_a_far_outlier_is_set_aside_in_a_storm_too():
    mission, reasons = Mission(windy()), []
    gate, states = SafetyFilter(mission), mission.start()
    for step in range(8):
        actions = gate.filter(states + np.array([0, 0, 0, 0.5 * (step == 5)]), np.zeros((2, 3)))
        reasons.append(gate.reasons()[0])
        states = mission.advance(states, actions) + np.array([0, 0.15, 0, 0])
    assert [step for step, why in enumerate(reasons) if why == "state not believed"] == [1, 5]


@pytest.mark.parametrize("jump", [[0, 9, 0, 0], [0, 0, 2, 0], [0, 0, 0, 2]])
def test_a_follower_that_really_was_moved_commits_again_from_the_next_state(jump):
    mission, lapses = Mission(windy()), []
    gate, states = SafetyFilter(mission), mission.start()
    for step in range(60):
        actions = gate.filter(states, SILENCE)
        lapses.append(gate.lapsed()[0])
        states = mission.advance(states, actions)
        states[0] += np.multiply(jump, step == 4)
    assert np.flatnonzero(lapses).tolist() == [5, 6]
    assert np.linalg.norm(gate.commitments()[0].states([30])[0, :3] - states[0, :3]) < 0.01


@pytest.mark.parametrize("climbs", [[0, 0], [0, 20], [-15, 0], [-1e-4, 1e-4]])
def test_level_flight_is_not_hindered_by_noise(climbs):
    vehicle = {"turn_radius": 10, "climb_deg": climbs, "speed": [0.6, 1]}
    mission = Mission(straight(vehicle=vehicle, noise={"position": 1e-3}))
    gate, states, random = SafetyFilter(mission), mission.start(), np.random.default_rng(0)
    for _ in range(40):  # the first states are noisy too
        seen = states + np.outer(random.uniform(-1e-3, 1e-3, 2), [0, 0, 1, 0])
        states = mission.advance(states, gate.filter(seen, np.zeros((2, 3))))
        assert (gate.reasons(), gate.lapsed()) == ([None, None], [False, False])


def test_the_tube_covers_a_height_that_was_taken_for_the_leaders():
    vehicle = {"turn_radius": 10, "climb_deg": [0, 0], "speed": [0.6, 1]}
    mission = Mission(straight(vehicle=vehicle, noise={"position": 0.05}))
    true = mission.slots() + np.array([0, 0, 0.1, 0])
    (commitment, _) = SafetyFilter(mission, start=true - [0, 0, 0.05, 0]).commitments()
    off = true[0, 2] - commitment.states([0])[0, 2]
    assert 0.98 * holding_for(mission).tube.tall < off <= holding_for(mission).tube.tall


@pytest.mark.parametrize("make", [Tracker, SingleFile, Planner])
def test_a_slot_inside_an_obstacle_matters_only_to_a_follower_that_starts_in_it(make, tmp_path):
    world = straight(obstacles=[cylinder(-3, 5, 1)])
    env, start = Gatekeeper(parallel_env(world)), [[-8, 9, 0, 0], [-3, -5, 0, 0]]
    with pytest.raises(InputError, match=r"follower_0 starts inside obstacle 0.*as `start`"):
        env.reset()
    with pytest.raises(InputError, match="follower_0 starts inside obstacle 0"):
        gymnasium.make_vec("Formation-v0", 2, scenario=world)
    assert SafetyFilter(Mission(world), start=start)

    env.reset(options={"start": start})
    policy = make()
    policy.reset(env.unwrapped.mission, 0)
    while env.agents:
        env.step(env.by_agent(policy.act(env.snapshot)))
    env.flight.save(tmp_path / "flight.json")
    assert oracle.judge(Flight.load(tmp_path / "flight.json")).safe


def test_a_follower_with_nowhere_to_commit_steers_for_its_commitment():
    def shove(time, states, random):
        return [[0, 2.1 * (time == 20), 0]]

    # In a corridor no wider than the tube, a metre aside leaves no new commitment.
    walls = [{"type": "box", "low": [-99, y, -9], "high": [999, y + 1, 9]} for y in (1.1, -2.1)]
    env = Gatekeeper(parallel_env(windy(offsets=[[-9, 0, 0]], obstacles=walls), weather=shove))
    flight = fly(env, lambda seen: [np.nan] * 3)
    assert 1 < env.counts["steps with the guarantee lapsed"] < 40
    assert abs(flight.states[-1, 0, 1]) < 0.05


@pytest.mark.parametrize("world", [straight, windy])
def test_followers_may_start_anywhere_that_has_a_first_commitment(world):
    scenario = world(obstacles=[cylinder(25, 6, 3)])
    mission, start = Mission(scenario), np.array([[10, 30, 4, 2.0], [-20, -8, -3, -1.0]])
    env = Gatekeeper(parallel_env(scenario))
    env.reset(seed=0, options={"start": start})
    gate = SafetyFilter(mission)
    while env.agents:
        own = gate.filter(env.snapshot.states, SILENCE)
        infos = env.step(env.by_agent(SILENCE))[4]
        assert np.array_equal(own, [info["applied_action"] for info in infos.values()])
    assert np.array_equal(env.flight.states[0], start)
    assert oracle.judge(env.flight).safe

    start[1] = 21.5, 6, 0, 0
    with pytest.raises(NoGuaranteeError, match=r"follower_1 has no first commitment.*obstacle 0"):
        env.reset(options={"start": start})
    with pytest.raises(NoGuaranteeError, match="follower_1 has no first commitment"):
        SafetyFilter(mission, start=start)


def test_a_young_tube_lets_a_follower_commit_close_to_an_obstacle():
    gate = SafetyFilter(Mission(windy(obstacles=[cylinder(-3, 6.3, 1)])))
    commitment = gate.commitments()[0]
    assert commitment.margins([0])[0] < 0.3 < 1 < commitment.margin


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


def test_bounds_fitted_to_a_log_cover_the_weather_that_made_it():
    world = windy(
        leader={"start": [0, 0, 0], "segments": [[200, 0, 0]]},
        wind={"horizontal": 0.06, "vertical": 0.02},
    )
    env, random = parallel_env(world, weather="steady"), np.random.default_rng(0)
    env.reset(seed=0)
    states, actions = [env.snapshot.states], random.uniform(-1, 1, (400, 2, 3))
    for each in actions:
        env.step(env.by_agent(each))
        states.append(env.snapshot.states)
    fitted = fit_bounds(Mission(world), states, actions, factor=1)
    assert 0.06 <= fitted.wind.horizontal < 0.066
    assert 0.02 <= fitted.wind.vertical < 0.025
    assert 0.009 < fitted.noise.position < 0.02
    assert fitted.noise.heading_deg == pytest.approx(0.1, rel=0.02)
    assert fitted.keep_clear == fitted.noise.position
    with pytest.raises(InputError, match="too far from the model"):
        fit_bounds(Mission(world), states, -actions)
    with pytest.raises(InputError, match="a log is states"):
        fit_bounds(Mission(world), states, actions[1:])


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
