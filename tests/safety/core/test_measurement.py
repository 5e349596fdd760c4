"""Measured states that are missing, false or past the bounds."""

import numpy as np
import pytest

from hostile import Hostile
from magk_baselines import Tracker
from magk_env import Mission, fly, parallel_env
from magk_safety import Gatekeeper, Links, SafetyFilter
from magk_safety.core.holding import holding_for
from magk_safety.filters.links.filter import LinkedFilter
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
        gate = links and LinkedFilter(mission, None, None, "commitment", links, seed)
        return glitched(mission, glitches, gate, seed)

    def outlier():
        return np.eye(4)[random.integers(4)] * random.choice([-3, -0.3, 0.3, 0.5, 1e3])

    steps = [first, first + 2, second, second + 1]
    missing = dict.fromkeys(steps, np.nan)
    outliers = {step: outlier() for step in steps if step != second}
    assert np.array_equal(flown(missing | outliers), flown(missing))


def set_aside(errors, moves=lambda step: 0, world=None):
    """The steps at which the first follower's state is not believed."""
    mission, steps = Mission(world or windy()), []
    gate, states = SafetyFilter(mission), mission.start()
    for step in range(12):
        actions = gate.filter(states + np.array(errors.get(step, 0)), np.zeros((2, 3)))
        steps += [step] * (gate.reasons()[0] == "state not believed")
        states = mission.advance(states, actions) + np.array(moves(step))
    return steps


@pytest.mark.parametrize(
    "outlier", [[0, 0, 0, 0.5], [0.3, 0, 0, 0], [0, -0.3, 0, 0], [0, 0, 0.2, 0]]
)
def test_an_outlier_is_set_aside_in_a_storm_too(outlier):
    steps = set_aside({5: outlier}, lambda step: [0, 0.15, 0, 0])
    assert steps[:2] == [1, 5]
    assert max(steps) <= 7


@pytest.mark.parametrize("step", [5, 6, 7])
def test_a_shove_does_not_vouch_for_an_outlier_after_it(step):
    assert step in set_aside({step: [3, 0, 0, 0.5]}, lambda step: [0, 9 * (step == 3), 0, 0])


def test_outliers_that_disagree_or_are_not_in_a_row_do_not_bear_each_other_out():
    assert set_aside({3: [2, 0, 0, 0], 4: [0, 2, 0, 0]}) == [3, 4]
    assert set_aside({3: [2, 0, 0, 0], 4: np.nan, 5: [2, 0, 0, 0]}) == [3, 5]


def test_a_sensor_far_noisier_than_its_bound_is_still_used():
    noise = {step: [0, 0, 0, 0.05 * step * (-1) ** step] for step in range(12)}
    assert set_aside(noise) == [1, 2, 3, 5, 6, 7, 9, 10, 11]


def test_level_flight_lets_no_larger_outlier_in():
    vehicle = {"turn_radius": 10, "climb_deg": [0, 20], "speed": [0.6, 1]}
    world = straight(vehicle=vehicle, noise={"position": 0.05})
    assert set_aside({4: [0, 0, -0.11, 0]}, world=world) == [4]
    swings = {step: [0, 0, 0.0499 * (-1) ** step, 0] for step in range(12)}
    assert set_aside(swings, world=world) == []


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


def test_a_follower_with_nowhere_to_commit_steers_for_its_commitment():
    def shove(time, states, random):
        return [[0, 2.1 * (time == 20), 0]]

    # In a corridor no wider than the tube, a metre aside leaves no new commitment.
    walls = [{"type": "box", "low": [-99, y, -9], "high": [999, y + 1, 9]} for y in (1.1, -2.1)]
    env = Gatekeeper(parallel_env(windy(offsets=[[-9, 0, 0]], obstacles=walls), weather=shove))
    flight = fly(env, lambda seen: [np.nan] * 3)
    assert 1 < env.counts["steps with the guarantee lapsed"] < 40
    assert abs(flight.states[-1, 0, 1]) < 0.05
