"""The guarantee among traffic that strays. scripts/remove_checks.py removes each check."""

import numpy as np
import pytest

import oracle
from magk_baselines import Tracker
from magk_env import InputError, Mission, Toolkit, fly, load_scenario, parallel_env
from magk_safety import Gatekeeper, Links, NoGuaranteeError, ReferenceFilter, SafetyFilter
from soak import hunted_verdict, verdicts_in
from worlds import straight, tracked, volume, windy

LONG = {"start": [0, 0, 0], "segments": [[100, 0, 0]]}


@pytest.mark.parametrize(
    ("flights", "share"),
    [(lambda seed: [hunted_verdict(seed)], 6), (lambda seed: verdicts_in(seed, "intruders"), 30)],
    ids=["hunters", "batch"],
)
def test_no_policy_meets_an_intruder(flights, share, pytestconfig):
    seeds, least = range(pytestconfig.getoption("episodes") // share), []
    for seed in seeds:
        try:
            verdicts = flights(seed)
        except NoGuaranteeError:
            continue
        assert all(each.safe for each in verdicts), f"seed {seed}"
        least.append(min(each.separation for each in verdicts))
    assert len(least) > len(seeds) / 3
    assert min(least) < 1.1


@pytest.mark.parametrize("world", [straight, windy, tracked])
@pytest.mark.parametrize("links", [None, Links(1.0, 0.2)], ids=["perfect", "lossy"])
def test_a_chaser_hits_the_tracker_alone_and_not_behind_the_filter(world, links):
    env = parallel_env(world(leader=LONG, traffic=[volume()]), intruders="chase")
    assert not oracle.judge(fly(env, Tracker())).safe
    assert oracle.judge(fly(Gatekeeper(env, links=links), Tracker())).safe


def test_reports_open_the_part_of_the_volume_that_is_out_of_reach():
    def far_side(time, states, random):
        return [[0, 8, 0]]

    world = straight(leader=LONG, traffic=[volume(stray_speed=0.05)])
    heard, deaf = (
        fly(Gatekeeper(parallel_env(world, intruders=far_side, report_loss=loss)), Tracker())
        for loss in (0, 1)
    )
    assert not heard.interventions
    assert np.linalg.norm(heard.states[:, 0, :3] - [60, 12, 0], axis=1).min() < 8
    assert np.linalg.norm(deaf.states[:, 0, :3] - [60, 12, 0], axis=1).min() >= 10


def test_a_track_that_does_not_stray_flies_as_one_that_does_not_say():
    crane = {"points": [[0, 30, 6, 0], [60, 30, 6, 0]], "separation": 2}
    plain, declared = (
        fly(Gatekeeper(parallel_env(straight(traffic=[crane | more]))), Tracker())
        for more in ({}, {"stray": 0, "stray_speed": 1})
    )
    assert plain.interventions
    assert np.array_equal(plain.states, declared.states)
    assert declared.strays is None
    assert declared.mission.scenario.to_dict() == plain.mission.scenario.to_dict()


@pytest.mark.parametrize(("age", "error"), [(0, 0), (8, 0), (0, 1.5), (-5, 0)])
@pytest.mark.parametrize("stretch", [1, 0.5])
def test_every_commitment_is_clear_of_all_that_one_report_allows(age, error, stretch):
    """It is in the volume, and within error + 0.1 m/s × time of the fix."""
    track = volume(stray_speed=0.1) | {"separation": None}
    world = straight(leader=LONG, separation=2.0, separation_vertical=2 / stretch, traffic=[track])
    mission, policy, fix = Mission(world), Tracker(), np.array([60, 12.5, 0])
    gate, states, spare = SafetyFilter(mission), mission.slots(), []
    policy.reset(mission, 0)
    for step in range(mission.steps):
        if (time := step * mission.dt) == 30:
            gate.report(0, 30 - age, fix, error)
        states = mission.advance(
            states, gate.filter(states, policy.act(mission.snapshot(step, states)))
        )
        times = np.linspace(time, time + 60, 600)
        places = gate.commitments()[0].states(times)[:, :3]
        grown = error + 0.1 * abs(times - 30 + age) if time >= 30 else np.inf
        near = np.linalg.norm(places - fix, axis=1) - grown
        spare.append(np.maximum(near, np.linalg.norm(places - [60, 12, 0], axis=1) - 8).min())
    assert min(spare) >= 2
    assert np.linalg.norm(states[0, :3] - mission.slots(mission.steps)[0, :3]) < 8


def gate_at(seconds, world=None):
    mission = Mission(world or straight(leader=LONG, traffic=[volume()]))
    gate, states = SafetyFilter(mission), mission.slots()
    for _ in range(round(seconds / mission.dt)):
        states = mission.advance(states, gate.filter(states, [[0, 0, 1]] * 2))
    return gate, states


def test_the_order_of_reports_does_not_matter():
    fixes = [
        (0, time, [60 + 0.2 * time, 12, 0], error) for time, error in [(2, 0), (9, 3), (8, 0.1)]
    ]
    for order in [0, 1, 2], [2, 1, 0], [1, 2, 0]:
        gate, _ = gate_at(10)
        for index in order:
            gate.report(*fixes[index])
        gate.report(0, 10, [np.nan] * 3)
        assert gate.reports.fixes[["time", "error"]].tolist() == [(8, 0.1)]
        assert not any(gate.lapsed())


@pytest.mark.parametrize("world", [straight, windy])
@pytest.mark.parametrize("place", [[60, 20.1, 0], [61, 12, 0]], ids=["too far", "too fast"])
def test_a_fix_outside_the_bounds_is_a_lapse_until_later_ones_agree(world, place):
    mission = Mission(world(leader=LONG, traffic=[volume()]))
    gate, states, lapses = SafetyFilter(mission), mission.slots(), []
    for step in range(30):
        if step == 20:
            gate.report(0, 9, [60, 12, 0], 10 * (place[1] > 20))
            gate.report(0, 10, place)
            assert gate.lapsed() == [True, True]
        if step >= 20:  # late, repeated and vague ones settle nothing
            idle = (2, [60, 12, 0]), (10, place), (step / 2, [60, 12, 0], 99)
            for fix in idle if step < 23 else [(step / 2, [61, 12, 0])]:
                gate.report(0, *fix)
        states = mission.advance(states, gate.filter(states, [[0, 0, 0]] * 2))
        lapses.append(sum(gate.lapsed()))
    assert lapses == [0] * 20 + [2] * 4 + [0] * 6
    assert gate.counts["steps with the guarantee lapsed"] == 8


def test_an_intruder_that_is_always_too_fast_is_always_a_lapse():
    gate, states = gate_at(10)
    gate.report(0, 9.5, [60, 19, 0])
    for step in range(20, 30):
        gate.report(0, step / 2, [60, 38.5 - step, 0])
        gate.report(0, step / 2 - 5, [60, 19, 0])
        states = gate.mission.advance(states, gate.filter(states, [[0, 0, 1]] * 2))
        assert all(gate.lapsed())


def test_a_clock_that_is_a_little_ahead_hides_no_lapse():
    gate, _ = gate_at(10, straight(leader=LONG, traffic=[volume(stray_speed=None)]))
    gate.report(0, 10.000001, [500, 500, 0])
    assert all(gate.lapsed())


def test_a_reference_that_was_fixed_on_false_reports_stays_lapsed_while_it_is_flown():
    guide = ReferenceFilter(Mission(tracked(leader=LONG, traffic=[volume(stray_speed=0.02)])))
    for step in range(170):
        time = step / 2 - 12
        guide.report(0, time, [60, 19 if time < 58 else 5, 0])
        guide.step([[0, 0, 1]] * 2)
        if 0 <= time <= 70:
            assert any(guide.lapsed(time, guide.reference([time])[0])) == (time >= 58)


def test_a_reference_takes_reports_and_shows_their_lapses():
    mission = Mission(tracked(leader=LONG, traffic=[volume(stray_speed=0.02)]))
    nearest = []
    for is_told in True, False:
        guide, policy = ReferenceFilter(mission), Tracker()
        policy.reset(mission, 0)
        for step in range(mission.steps):
            if is_told:
                guide.report(0, max(step * mission.dt - 3, 0), [60, 19, 0], 0.2)
            guide.step(policy.act(guide.snapshot()))
        places = guide.reference(np.linspace(0, 99, 999))[:, 0, :3]
        nearest.append(np.linalg.norm(places - [60, 12, 0], axis=1).min())
    assert nearest[0] < 8 < 10 < nearest[1]
    assert not any(guide.lapsed(50, guide.reference([50])[0, :, :3]))
    guide.report(0, 50, [60, 30, 0])
    assert guide.lapsed(50, guide.reference([50])[0, :, :3]) == [True, True]


@pytest.mark.parametrize(
    ("fix", "cause"),
    [
        ((1, 0, [0, 0, 0]), "no track 1"),
        (("crane", 0, [0, 0, 0]), "no track 'crane'"),
        ((0, "noon", [0, 0, 0]), "time is in seconds"),
        ((0, 0, [0, 0]), "x, y and z"),
        ((0, 0, [0, 0, 0], -1), "from 0 up"),
    ],
)
def test_a_report_that_cannot_be_used_is_named(fix, cause):
    with pytest.raises(InputError, match=cause):
        gate_at(0)[0].report(*fix)


def test_an_announced_track_may_stray_and_is_judged_where_it_was():
    env, policy = Gatekeeper(parallel_env(straight(leader=LONG), intruders="chase")), Tracker()
    env.reset(seed=0)
    policy.reset(env.unwrapped.mission, 0)
    while env.agents:
        if env.snapshot.step == 10:
            assert env.announce(volume(stray=10.5)).blocker == "the leader"
            assert env.announce(volume())
        env.step(env.by_agent(policy.act(env.snapshot)))
    assert not env.flight.strays[:11].any()
    assert np.linalg.norm(env.flight.strays, axis=-1).max() > 4
    assert oracle.judge(env.flight).safe


def test_an_announcement_is_checked_against_the_step_that_is_still_being_flown():
    gate, states = gate_at(10, straight())
    behind = (states[0, :3] - [0.4, 0, 0]).tolist()
    answer = gate.announce({"points": [[9.5, *behind], [9.7, *behind], [10, *behind[:2], 50]]})
    assert (answer.blocker, answer.time) == ("follower_0", 9.5)
    gate.release(0)
    assert gate.admit(0, [0, 20, 0, 0])
    assert not gate.announce({"points": [[9.5, *behind], [9.7, *behind], [10, *behind[:2], 50]]})
    assert gate.announce({"points": [[9.2, *behind], [9.4, *behind[:2], 50], [11, 0, 0, 50]]})


def test_many_announcements_are_all_kept_in_few_trees():
    gate, random = SafetyFilter(Mission(straight())), np.random.default_rng(0)
    places = random.uniform([0, 20, -9], [60, 90, 9], (150, 3)).tolist()
    for place in places:
        assert gate.announce({"points": [[0, *place], [60, *place]]})
    rows, trees = gate.mission.world.traffic["rows"], [0]
    while trees[-1] < len(rows):
        trees.append(trees[-1] + rows[trees[-1]])
    assert len(trees) < 10
    found = Toolkit(gate.mission).traffic(places, 30.0, 1).tracks[:, 0]
    assert found.tolist() == [*range(150)]


def test_reports_pay_on_the_training_worlds():
    def error(world, **options):
        flight = fly(Gatekeeper(parallel_env(world, **options)), Tracker())
        return flight.figures().formation_error

    worlds = [load_scenario(f"intruders-train/{number}") for number in range(6)]
    bare = sum(error(world.model_copy(update={"traffic": ()})) for world in worlds)
    deaf, wander, chase = (
        sum(error(world, **options) for world in worlds) - bare
        for options in ({"report_loss": 1}, {"intruders": "wander"}, {"intruders": "chase"})
    )
    assert wander < deaf / 3
    assert chase < deaf
