"""Measured states that are missing, false or past the bounds."""

from itertools import product

import numpy as np
import pytest

import oracle
from hostile import Hostile
from magk_baselines import Tracker
from magk_env import Mission, fly, parallel_env
from magk_env.envs.batch import Batch
from magk_safety import Gatekeeper, Links, SafetyFilter
from magk_safety.core.commitments import DOUBTED
from magk_safety.core.holding import holding_for
from magk_safety.filters.links.filter import LinkedFilter
from study_glitches import trials
from worlds import cylinder, straight, windy

BLOCKED = windy(obstacles=[cylinder(25, 6, 3)])
SILENCE = np.full((2, 3), np.nan)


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
        gate = links and LinkedFilter(mission, links, seed=seed)
        return glitched(mission, glitches, gate, seed)

    def outlier():
        return np.eye(4)[random.integers(4)] * random.choice([-3, -0.3, 0.3, 0.5, 1e3])

    steps = [first, first + 2, second, second + 1]
    missing = dict.fromkeys(steps, np.nan)
    outliers = {step: outlier() for step in steps if step != second}
    assert np.array_equal(flown(missing | outliers), flown(missing))


@pytest.mark.parametrize("links", [None, Links(1)])
@pytest.mark.parametrize("seed", range(30))
def test_a_short_run_of_false_fixes_is_flown_exactly_as_no_fixes_are(seed, links):
    mission, random = Mission(BLOCKED), np.random.default_rng(seed)
    first = random.integers(1, 30) * (seed > 4)
    run = range(first, first + random.integers(2, 11))
    offset = np.eye(4)[seed % 4] * random.choice([-3, -0.3, 0.3, 0.5, 1e3])
    errors = {step: offset * (1 + seed % 3 // 2 * (step - first)) for step in run}
    errors[run[len(run) // 2]] *= np.nan if seed % 5 == 0 else 1
    if seed % 4 == 3:  # a heading that grows would come round to the true one
        errors = dict.fromkeys(run, offset)

    def flown(glitches):
        start = mission.start()
        gate = links and LinkedFilter(mission, links, seed=seed, start=start)
        return glitched(mission, glitches, gate or SafetyFilter(mission, start=start), seed)

    assert np.array_equal(flown(errors), flown(dict.fromkeys(run, np.nan)))


def test_false_fixes_after_missing_ones_are_flown_as_missing_too():
    mission, missing = Mission(BLOCKED), dict.fromkeys(range(5, 25), np.nan)
    false = dict.fromkeys(range(20, 25), np.array([0, 2, 0, 0]))
    assert np.array_equal(glitched(mission, missing | false), glitched(mission, missing))


def falsify(measured, step, error):
    measured[0, :2] += error if step in (225, 226) else 0


def test_two_false_fixes_beside_an_obstacle_are_harmless_in_the_wrapper_and_the_batch():
    def wrapped(error):
        env, policy = Gatekeeper(parallel_env("windy/12", weather="calm")), Tracker()
        env.reset(seed=0)
        policy.reset(env.mission, 0)
        wanted = []
        for step in range(300):
            wanted.append(policy.act(env.snapshot))
            falsify(env.unwrapped.episode.measured, step, error)
            env.step(env.by_agent(wanted[-1]))
        return env.flight, wanted

    flight, wanted = wrapped([4.7, -1.6])
    assert oracle.judge(flight).safe
    batch = Batch(1, filter=SafetyFilter, scenario="windy/12", weather="calm")
    batch.reset(0)
    for step, actions in enumerate(wanted):
        falsify(batch.weather_state.measured[0], step, np.nan)
        batch.step(actions[None])
    assert np.array_equal(batch.teams.states[0], flight.states[-1])
    batch.reset(0)
    for step, actions in enumerate(wanted):
        falsify(batch.weather_state.measured[0], step, [4.7, -1.6])
        batch.step(actions[None])
    assert np.array_equal(batch.teams.states[0], flight.states[-1])


@pytest.mark.slow
def test_no_glitch_of_400_is_worse_than_no_fix():
    flown = 0
    for glitch, false, missing in trials(400):
        assert oracle.judge(false).safe or not oracle.judge(missing).safe, glitch
        flown += 1
    assert flown == 400


def test_a_small_offset_that_may_be_a_gust_leaves_the_commitment_as_it_was():
    mission, held = Mission(windy()), []
    gate, states = SafetyFilter(mission), mission.start()
    for step in range(30):
        seen = states + np.array([0, 0.15 * (5 <= step < 11), 0, 0])
        states = mission.advance(states, gate.filter(seen, np.zeros((2, 3))))
        held.append(gate.commitments()[0].switch_time)
    assert set(held[4:15]) == {2.5}
    assert held[-1] == 15
    assert not any(gate.lapsed())


@pytest.mark.parametrize(
    ("error", "is_declared"), [*product([np.nan, np.inf, 28.0], [True, False]), (1e6, True)]
)
def test_a_bad_first_fix_lapses_as_any_other(error, is_declared):
    """28 m ahead of its slot is inside the obstacle."""
    mission = Mission(BLOCKED)
    states, lapses = mission.start(), []
    gate = SafetyFilter(mission, start=states if is_declared else None)
    for step in range(4):
        seen = states.copy()
        seen[0, 0] += error if step == 0 else 0
        states = mission.advance(states, gate.filter(seen, np.zeros((2, 3))))
        lapses.append(gate.lapsed())
    assert lapses[0] == [True, False]
    assert not np.any(lapses[2:])


def test_a_start_that_was_not_declared_is_the_first_fix():
    mission = Mission(windy())
    gate, states = SafetyFilter(mission), mission.start() + np.array([[0, 30, 0, 0], [0] * 4])
    for _ in range(12):
        states = mission.advance(states, gate.filter(states, np.zeros((2, 3))))
        assert not any(gate.lapsed())


@pytest.mark.parametrize("run", [1, 2, 10])
def test_false_first_fixes_are_given_up_at_the_first_true_one(run):
    mission, lapses = Mission(windy()), []
    gate, states = SafetyFilter(mission), mission.start()
    for step in range(run + 3):
        seen = states + np.array([[4.7, 1.6, 0, 0], [0] * 4]) * (step < run)
        states = mission.advance(states, gate.filter(seen, np.zeros((2, 3))))
        lapses.append(gate.lapsed()[0])
    assert np.flatnonzero(lapses).tolist() == [run]
    held = gate.commitments()[0].states([(run + 3) * mission.dt])
    assert np.linalg.norm(held[0, :3] - states[0, :3]) < 0.01


def set_aside(errors, moves=lambda step: 0, world=None, until=12):
    """The steps at which the first follower does not steer by its measured state."""
    mission, steps = Mission(world or windy()), []
    gate, states = SafetyFilter(mission), mission.start()
    for step in range(until):
        actions = gate.filter(states + np.array(errors.get(step, 0)), np.zeros((2, 3)))
        steps += [step] * int(gate._team.board.terms["standing"][0] == DOUBTED)
        states = mission.advance(states, actions) + np.array(moves(step))
    return steps


@pytest.mark.parametrize(
    "outlier", [[0, 0, 0, 0.5], [0.3, 0, 0, 0], [0, -0.3, 0, 0], [0, 0, 0.2, 0]]
)
def test_an_outlier_is_set_aside_in_a_storm_too(outlier):
    steps = set_aside({5: outlier}, lambda step: [0, 0.15, 0, 0])
    assert steps == [1, 5]


@pytest.mark.parametrize("step", [5, 6, 7])
def test_a_shove_does_not_vouch_for_an_outlier_after_it(step):
    assert step in set_aside({step: [3, 0, 0, 0.5]}, lambda step: [0, 9 * (step == 3), 0, 0])


def test_outliers_that_disagree_or_are_not_in_a_row_do_not_bear_each_other_out():
    assert set_aside({3: [2, 0, 0, 0], 4: [0, 2, 0, 0]}) == [3, 4]
    assert set_aside({3: [2, 0, 0, 0], 4: np.nan, 5: [2, 0, 0, 0]}) == [3, 5]


def test_a_sensor_far_noisier_than_its_bound_is_still_used():
    noise = {step: [0, 0, 0, 0.02 * (step > 0) * (-1) ** step] for step in range(30)}
    assert set_aside(noise, until=30) == [*range(1, 11)]


def test_level_flight_lets_no_larger_outlier_in():
    vehicle = {"turn_radius": 10, "climb_deg": [0, 20], "speed": [0.6, 1]}
    world = straight(vehicle=vehicle, noise={"position": 0.05})
    assert set_aside({4: [0, 0, -0.11, 0]}, world=world) == [4]
    swings = {step: [0, 0, 0.0499 * (-1) ** step, 0] for step in range(12)}
    assert set_aside(swings, world=world) == []


def test_no_move_is_believed_that_the_vehicle_cannot_have_made():
    far = dict.fromkeys(range(5, 70), np.array([0, 500, 0, 0]))
    assert set_aside(far, until=80) == [*far]


@pytest.mark.parametrize(
    ("jump", "steps"), [([0, 8.9, 0, 0], 18), ([0, 0, 2, 0], 11), ([0, 0, 0, 0.3], 11)]
)
def test_a_follower_that_really_was_moved_commits_again_once_it_could_have_flown_there(jump, steps):
    mission, lapses = Mission(windy()), []
    gate, states = SafetyFilter(mission), mission.start()
    for step in range(60):
        actions = gate.filter(states, SILENCE)
        lapses.append(gate.lapsed()[0])
        states = mission.advance(states, actions)
        states[0] += np.multiply(jump, step == 4)
    assert np.flatnonzero(lapses).tolist() == [*range(5, 5 + steps)]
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


def test_a_follower_with_nowhere_to_commit_steers_for_its_commitment():
    def shove(time, states, random):
        return [[0, 2.1 * (time == 20), 0]]

    # In a corridor no wider than the tube, a metre aside leaves no new commitment.
    walls = [{"type": "box", "low": [-99, y, -9], "high": [999, y + 1, 9]} for y in (1.1, -2.1)]
    env = Gatekeeper(parallel_env(windy(offsets=[[-9, 0, 0]], obstacles=walls), weather=shove))
    flight = fly(env, lambda seen: [np.nan] * 3)
    assert 1 < env.counts["steps with the guarantee lapsed"] < 40
    assert abs(flight.states[-1, 0, 1]) < 0.05
