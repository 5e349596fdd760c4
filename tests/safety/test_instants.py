"""Intervals of time include both their ends, in the filter and in the judge."""

import numpy as np
import pytest

import oracle
from magk_baselines import Tracker
from magk_env import InputError, Mission, fly, parallel_env
from magk_env.sim.violations import total_cost
from magk_safety import Gatekeeper, Links, NoGuaranteeError, ReferenceFilter, SafetyFilter
from magk_safety.filters.links.network import Network
from worlds import WEDGE, cylinder, straight, tracked, windy


def zone(since, until, x, y, separation=3):
    return {"points": [[since, x, y, 0], [until, x, y, 0]], "separation": separation}


def change(kind, time, follower=1):
    return {"type": kind, "time": time, "follower": follower}


def ahead(seen):
    return [0, 0, 1]


def joined_at(flight, follower):
    return flight.times[~np.isnan(flight.states[:, follower, 0])][0]


SWAP = {
    "offsets": [*WEDGE[:2], WEDGE[1]],
    "changes": [change("leave", 30), change("join", 30, follower=2)],
}
# In the slots, follower 1 is at (t - 3, -5). Each world has a violation at one instant alone.
INSTANTS = {
    "a zone ends at the start": (0, {"traffic": [zone(-5, 0, -3, -5)]}),
    "a zone begins at the goal": (60, {"traffic": [zone(60, 70, 57, -5)]}),
    "a zone ends at a join": (
        30,
        {"traffic": [zone(10, 30, 27, -5)], "changes": [change("join", 30)]},
    ),
    "a zone begins at a leave": (
        30,
        {"traffic": [zone(30, 40, 27, -5)], "changes": [change("leave", 30)]},
    ),
    "one joins where one leaves": (30, SWAP),
}


@pytest.mark.parametrize("dt", [0.5, 0.1, 0.3, 30 / 77, 30 / 111])
@pytest.mark.parametrize("name", INSTANTS)
def test_the_judge_sees_a_single_instant_however_it_is_rounded(name, dt):
    time, keys = INSTANTS[name]
    env, cost = parallel_env(straight(**keys), dt=dt), 0
    env.reset(seed=0)
    while env.agents:
        infos = env.step(dict.fromkeys(env.agents, ahead(None)))[4]
        cost += sum(info["cost"] for info in infos.values())
    (violation,), figures = env.flight.violations, env.flight.figures()
    assert violation.time == pytest.approx(time)
    assert violation.until == pytest.approx(max(time + dt * ("zone ends" in name), dt))
    assert (figures.safe, figures.separation) == (False, pytest.approx(0, abs=1e-5))
    assert cost == total_cost(env.flight.laid()) == 1 + (keys is SWAP)


@pytest.mark.parametrize("links", [None, Links(1)])
@pytest.mark.parametrize("dt", [0.5, 0.1, 30 / 77])
@pytest.mark.parametrize("name", [*INSTANTS][1:])
def test_the_filter_keeps_clear_at_a_single_instant(name, dt, links):
    flight = fly(Gatekeeper(parallel_env(straight(**INSTANTS[name][1]), dt=dt), links=links), ahead)
    assert oracle.judge(flight).safe
    assert flight.figures().safe


def test_a_newcomer_waits_until_a_zone_has_ended():
    scenario = straight(traffic=[zone(10, 30, 27, -5)], changes=[change("join", 28)])
    assert joined_at(fly(Gatekeeper(parallel_env(scenario)), Tracker()), 1) == 30.5


@pytest.mark.parametrize("world", [straight, tracked])
def test_a_newcomer_takes_a_leavers_place_one_step_later(world):
    flight = fly(Gatekeeper(parallel_env(world(**SWAP))), Tracker())
    assert joined_at(flight, 2) == 30.5
    assert flight.figures().safe


def test_a_newcomer_elsewhere_does_not_wait_for_a_leaver():
    scenario = straight(**SWAP | {"offsets": WEDGE})
    assert joined_at(fly(Gatekeeper(parallel_env(scenario)), Tracker()), 2) == 30


def test_a_newcomer_that_meets_a_leaver_ends_an_episode_that_ends_on_collision():
    flight = fly(parallel_env(straight(**SWAP), terminate_on_collision=True), ahead)
    assert flight.times[-1] == 30
    assert [(each.time, each.follower, each.culprit) for each in flight.violations] == [
        (30, 2, "follower_1")
    ]
    assert not flight.figures().safe


def test_a_flight_of_no_steps_is_judged_at_its_start():
    env = parallel_env(straight(obstacles=[cylinder(0, 20, 2)]))
    env.reset(options={"start": [[0, 20, 0, 0], [0, 0.5, 0, 0]]})
    assert [each.culprit for each in env.flight.violations] == [
        "obstacle 0 (cylinder)",
        "the leader",
    ]
    assert env.flight.figures().clearance == pytest.approx(-2, abs=1e-4)


@pytest.mark.parametrize("x", [10, 27.9])
def test_a_follower_that_leaves_is_judged_against_obstacles_to_the_last(x):
    scenario = straight(obstacles=[cylinder(x, -5, 1)], changes=[change("leave", 30)])
    flight = fly(parallel_env(scenario), ahead)
    assert flight.figures().clearance == pytest.approx(oracle.judge(flight).clearance, abs=1e-3)
    assert not flight.figures().safe


@pytest.mark.parametrize("world", [straight, windy, tracked])
def test_nothing_starts_in_a_zone_that_ends_at_the_start(world):
    with pytest.raises(NoGuaranteeError, match="traffic 0"):
        SafetyFilter(Mission(world(traffic=[zone(-5, 0, -3, -5)])))
    with pytest.raises(InputError, match="too near traffic 0 at 0 s"):
        Mission(world(traffic=[zone(-5, 0, 0, 0)]))


def test_an_announcement_must_be_clear_of_a_leavers_last_place():
    mission = Mission(straight())
    gate, states = SafetyFilter(mission), mission.start()
    gate.release(1)
    states[1] = np.nan
    answer = gate.announce(zone(0, 9, -3, -5, 1))
    assert (answer.blocker, answer.time) == ("follower_1", 0)
    gate.filter(states, np.zeros((2, 3)))
    assert gate.announce(zone(0, 9, -3, -5, 1))


def test_an_announcement_must_be_clear_of_the_references_first_instant():
    guide = ReferenceFilter(Mission(tracked()))
    guide.step()
    answer = guide.announce(zone(-5, 1e-6, -3, -5, 1))
    assert (answer.blocker, answer.time) == ("follower_1", 0)


def test_a_partition_includes_both_its_times():
    network, heard = Network(Links(partitions=[(1, 2, [0]), (4, 4, [0])]), 1, 1.0, 9, 0), []
    for step in range(7):
        heard.append(network.deliver(step)[1, 0])
        network.broadcast(step, np.ones(2, bool))
    assert [step for step in heard if step >= 0] == [0, 3, 5]
