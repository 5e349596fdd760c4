"""The guarantee among traffic. scripts/remove_checks.py shows that these tests need each check."""

import math
import pickle

import numpy as np
import pytest

import oracle
from hostile import Hostile, fly_on
from magk_baselines import Tracker
from magk_bench.results.verify import verify
from magk_env import Flight, InputError, Mission, fly, parallel_env
from magk_safety import Gatekeeper, Links, NoGuaranteeError, ReferenceFilter, SafetyFilter
from soak import announced_verdict
from worlds import cylinder, straight, tracked, windy


@pytest.mark.parametrize("batch", range(3))
def test_no_policy_meets_a_track_whether_filed_or_announced(batch, pytestconfig):
    seeds, flown, accepted = range(batch, pytestconfig.getoption("episodes") // 5, 3), 0, 0
    for seed in seeds:
        try:
            verdict, added = announced_verdict(seed)
        except NoGuaranteeError:
            continue
        assert verdict.safe, f"seed {seed}"
        flown, accepted = flown + 1, accepted + added
    assert flown > len(seeds) / 2
    assert accepted > flown


def zone(since, until, x, y, separation=2, **more):
    return {"points": [[since, x, y, 0], [until, x, y, 0]], "separation": separation, **more}


@pytest.mark.parametrize("world", [straight, windy, tracked])
@pytest.mark.parametrize("links", [None, Links(1.0, 0.2)], ids=["perfect", "lossy"])
def test_the_tracker_is_turned_from_a_track_and_told_why(world, links):
    scenario, policy = world(traffic=[zone(0, 60, 30, 6, name="crane")]), Tracker()
    assert not fly(parallel_env(scenario), policy).figures().safe
    flight = fly(Gatekeeper(parallel_env(scenario), policy, links=links), policy)
    assert oracle.judge(flight).safe
    assert links or "traffic 0 (crane)" in {each.reason for each in flight.interventions}


def test_a_track_too_quick_for_a_step_to_see_is_avoided():
    bullet = {"points": [[33.1, 30.2, 5, -900], [33.3, 30.2, 5, 900]], "separation": 0.5}
    scenario = straight(traffic=[bullet])
    assert not fly(parallel_env(scenario), lambda _: [0, 0, 1]).figures().safe
    assert fly(Gatekeeper(parallel_env(scenario)), lambda _: [0, 0, 1]).figures().safe


def on_commitments(mission, seconds):
    gate, policy = SafetyFilter(mission), Hostile()
    policy.reset(mission, 0)
    return gate, oracle.judge(fly_on(mission, gate, policy, 0, round(seconds / mission.dt)))


def test_a_silent_follower_takes_a_lag_that_misses_a_track_far_along_the_path():
    """The zone closes a second after the leader has left it, for the lags that come naturally."""
    usual = [each.lag for each in SafetyFilter(Mission(straight())).commitments()]
    gate, verdict = on_commitments(Mission(straight(traffic=[zone(53, 57, 50, 0)])), 90)
    assert verdict.safe
    assert max(usual) < 9 < min(each.lag for each in gate.commitments())


ROOM = [[-30, -30, -9], [75, 30, 9]]  # so that the leader ends by circling (60, 10)


@pytest.mark.parametrize("since", [500, 520, 540])
def test_a_zone_that_closes_on_the_circle_long_after_the_goal_is_not_missed(since):
    gate = SafetyFilter(Mission(straight(bounds=ROOM)))
    answer = gate.announce(zone(since, 1e7, 60, 20))
    laps = (answer.time - 60 + 20 * math.asin(0.1)) / (20 * math.pi)
    assert (answer.blocker, laps % 1) == ("the leader", pytest.approx(0.5))
    assert since <= answer.time < since + 20 * math.pi
    assert gate.announce(zone(0, 1e7, 60, 10, separation=9))


def test_a_leader_that_meets_traffic_on_every_ending_is_refused():
    mission = Mission(straight(traffic=[zone(65, 70, 66, 0, separation=5)]))
    with pytest.raises(NoGuaranteeError, match="too near traffic 0 at 65 s, past its goal"):
        SafetyFilter(mission)


def test_a_follower_that_starts_beside_a_track_is_named():
    with pytest.raises(NoGuaranteeError, match=r"follower_0 has no first commitment.*traffic 0"):
        SafetyFilter(Mission(straight(traffic=[zone(0, 9, 0, 5)])))


@pytest.mark.parametrize("world", [straight, windy, tracked])
def test_an_accepted_track_is_avoided_judged_and_recorded(world, tmp_path):
    env, policy = Gatekeeper(parallel_env(world())), Tracker()
    env.reset(seed=0)
    policy.reset(env.unwrapped.mission, 0)
    while env.agents:
        if env.snapshot.step == 20:
            held = env.commitments()["follower_0"]
            x, y, _, _ = held.states([30])[0]
            assert env.announce(zone(29, 31, x, y + 1, separation=1))
            assert env.commitments()["follower_0"] != held
            assert str(env.announce(zone(0, 60, 42, 6, name="fire"))) == "accepted"
        env.step(env.by_agent(policy.act(env.snapshot)))
    env.flight.save(tmp_path / "flight.json")
    flight = Flight.load(tmp_path / "flight.json")
    assert flight.mission.scenario.traffic[1].points == ((10, 42, 6, 0), (60, 42, 6, 0))
    assert "traffic 1 (fire)" in {each.reason for each in flight.interventions}
    assert oracle.judge(flight).safe
    assert "replays: safe" in verify(tmp_path / "flight.json")
    env.reset()
    assert not env.unwrapped.mission.scenario.traffic


def test_a_refusal_says_who_and_when_and_changes_nothing():
    mission = Mission(straight())
    gates, states = [SafetyFilter(mission) for _ in range(2)], mission.slots()
    for step, actions in enumerate(np.random.default_rng(0).uniform(-1, 1, (60, 2, 3))):
        if step == 4:
            answer = gates[0].announce(zone(0, 99, 40, 0))
            assert not answer
            assert str(answer) == "refused: the leader is in the way at 38 s"
            answer = gates[0].announce(zone(3, 4, *states[1, :2]))
            assert (answer.accepted, answer.blocker, answer.time) == (False, "follower_1", 3)
        flown, unasked = (gate.filter(states, actions) for gate in gates)
        assert np.array_equal(flown, unasked)
        states = mission.advance(states, flown)
    assert gates[0].mission is mission


def test_a_copy_keeps_the_ending_that_the_commitments_were_checked_on():
    """Made afresh with the announced zone, the leader would go straight on, into the other."""
    towers = [cylinder(50.1, 26.81, 1), cylinder(50.1, -25.51, 1)]
    leader = {"start": [0, 0, 0], "segments": [[60, 0, 0]]}
    gate = SafetyFilter(
        Mission(windy(leader=leader, obstacles=towers, traffic=[zone(0, 3000, 400, 0)]))
    )
    assert gate.announce(zone(0, 3000, 37.34, 12.76, 0.5))
    assert gate.announce(zone(0, 9, 99, 99))
    twin = pickle.loads(pickle.dumps(gate)).mission
    assert np.array_equal(twin.world.path, gate.mission.world.path)
    trees = twin.world.traffic, gate.mission.world.traffic
    assert np.array_equal(*(np.sort(each[each["rows"] == 1], order="track") for each in trees))


def test_cutting_off_the_past_leaves_the_rest_of_a_track_as_it_was():
    mission = Mission(straight(), 0.1)
    gate, states = SafetyFilter(mission), mission.slots()
    for _ in range(3):  # after which the time is a rounding past 0.3 s
        states = mission.advance(states, gate.filter(states, np.zeros((2, 3))))
    points = ((0.3, 0, 500, 0), (0.300001001, 30, 5, 0), (100, 30, 5, 0))
    assert gate.announce({"points": points})
    assert gate.mission.scenario.traffic[0].points == points


def test_a_zone_that_drifts_for_months_inside_the_circle_is_ruled_out_in_a_lap():
    drifting = {"points": [[0, 60, 10, 0], [1e7, 60.5, 10, 0]]}
    gate = SafetyFilter(Mission(straight(bounds=ROOM, traffic=[drifting])))
    assert gate.announce(zone(1, 2, -2, 5)).blocker == "follower_0"
    drifting["points"][1] = [1e4, 70, 10, 0]
    assert gate.announce(drifting).blocker == "the leader"


def test_a_reference_that_is_already_fixed_cannot_give_way():
    guide = ReferenceFilter(Mission(tracked()))
    for _ in range(20):
        guide.step([[0, 0, 0]] * 2)
    answer = guide.announce(zone(5, 7, 2.4, -6.5, separation=1))  # only within its bounds
    assert answer.blocker == "follower_1"
    assert 5 <= answer.time < 6
    assert guide.announce({"points": np.array([[5, 30, -5, 0], [60, 30, -5, 0]])})
    for _ in range(100):
        guide.step([[0, 0, 0]] * 2)
    times = np.linspace(5, 60, 2000)
    apart = np.linalg.norm(guide.reference(times)[:, 1, :3] - [30, -5, 0], axis=1)
    assert 1.2 < apart.min() < 3
    assert len(guide.mission.scenario.traffic) == 1


def test_announcements_that_cannot_be_used_are_named():
    env = Gatekeeper(parallel_env(straight()))
    env.reset()
    env.step(dict.fromkeys(env.agents, (0, 0, 1)))
    for track, cause in [
        ([[0, 0, 0, 9], [9, 0, 0, 9]], "a table with the key 'points'"),
        ({"points": [[9, 0, 0, 9], [0, 0, 0, 9]]}, "the announcement: .*each at least"),
        (zone(0, 0.4, 50, 50), r"ends at 0\.4 s, and it is already 0\.5 s"),
    ]:
        with pytest.raises(InputError, match=cause):
            env.announce(track)
    env = Gatekeeper(parallel_env(straight()), links=Links())
    env.reset()
    with pytest.raises(InputError, match="Over radio links"):
        env.announce(zone(0, 9, 50, 50))
