import copy
from functools import partial

import numpy as np
import pettingzoo.test
import pytest

import oracle
from hostile import Hostile
from magk_baselines.simple import Random, Tracker
from magk_bench.results.schema import summarise
from magk_bench.running.episode import Job, fly_episode
from magk_bench.settings import Settings
from magk_env import InputError, fly, formations, parallel_env
from magk_safety import Filtered, Gatekeeper, Links
from magk_safety.filters.links.filter import NaiveFilter
from magk_safety.filters.links.network import Network
from soak import linked_verdict, soak
from worlds import CHANGING, straight, tracked, windy


def test_no_pattern_of_delay_loss_or_partition_is_unsafe(pytestconfig):
    wanted = pytestconfig.getoption("episodes") // 3
    assert soak(wanted, "links") == wanted


def test_the_naive_algorithm_collides_under_the_same_faults():
    def naive(env, lookahead, horizon, fallback, links):
        return Filtered(env, partial(NaiveFilter, links=links, lookahead=lookahead))

    assert any(not linked_verdict(seed, naive).safe for seed in range(0, 80, 4))


def test_the_network_delays_drops_reorders_and_partitions():
    links = Links(delay=5, loss=0.3, partitions=[(100, np.inf, [2])])
    network, heard = Network(links, 3, 0.5, 2000, seed=0), [[], [], [], []]
    for step in range(2000):
        for receiver, sent in enumerate(network.deliver(step)[:, 0].tolist()):
            if sent >= 0:
                assert step - sent == 1 if receiver == 0 else 5 <= step - sent <= 10
                heard[receiver].append(sent)
        network.broadcast(step, np.array([True, False, False, False]))
    # Each of five delays is as likely, and of messages that arrive together only the newest counts.
    for other in (heard[1], heard[3]):
        assert len(other) / 2000 == pytest.approx(1 - (1 - 0.7 / 5) ** 5, abs=0.03)
        assert other != sorted(other)
    assert 190 < max(heard[2]) < 200
    assert heard[0] == list(range(1999))


def errors(scenario, links, lookahead=True, **options):
    """Each follower's, in a flight that is safe."""
    policy = Tracker()
    env = Gatekeeper(parallel_env(scenario), policy if lookahead else None, links=links, **options)
    flight = fly(env, policy)
    assert oracle.judge(flight).safe
    return np.nanmean(np.linalg.norm((flight.states - flight.slots())[..., :3], axis=-1), axis=0)


BENDS = {"start": [0, 0, 0], "segments": [[20, 0, 0], [20, 0.03, 0], [20, -0.03, 0], [40, 0, 0]]}


@pytest.mark.parametrize("silent", [[0], [1], [5], range(8)], ids=["0", "1", "5", "the leader"])
def test_one_dead_radio_stalls_only_its_own_aircraft(silent):
    """Followers 0 and 1 vote, and so does the leader, which all the followers are cut off from."""
    scenario = straight(offsets=formations.grid(8, 6.0), leader=BENDS)
    heard, cut = (errors(scenario, Links(1, 0, each)) for each in ([], [(5, np.inf, silent)]))
    alone = [*silent] if len(silent) == 1 else []
    assert np.delete(cut, alone).mean() < 1.3 * np.delete(heard, alone).mean()
    assert (cut[alone] > 2 * heard[alone]).all()


def test_with_no_majority_all_fall_into_single_file_and_leave_it_once_there_is_one():
    scenario = straight(leader={"start": [0, 0, 0], "segments": [[250, 0, 0]]})
    links = Links(1, 0, [(5, 150, [0]), (5, 150, [1])])
    flight = fly(Gatekeeper(parallel_env(scenario), links=links), Tracker())
    assert abs(flight.states[300, :, 1]).max() < 0.2
    assert (flight.states[-1, :, 1] * [1, -1] > 2).all()


def test_a_follower_learns_from_a_voter_of_an_old_plan_that_it_still_holds():
    """The leader last heard follower 0 in another slot, at a lag that follower 1 now wants."""
    moved = [{"type": "offsets", "time": 10, "offsets": [[-18, 5, 0], [-6, -5, 0]]}]
    leader = {"start": [0, 0, 0], "segments": [[400, 0, 0]]}
    scenario = straight(offsets=[[-6, 5, 0], [0, -5, 0]], changes=moved, leader=leader)
    links = Links(0, 0, [(5, 120, [0, 1]), (120, np.inf, [0])])
    policy = Tracker()
    flight = fly(Gatekeeper(parallel_env(scenario), policy, links=links), policy)
    assert oracle.judge(flight).safe
    assert flight.states[-200:, 1, 1].max() < -4


@pytest.mark.parametrize("length", [0, 2, 7])
def test_a_plan_that_ends_early_is_never_flown_under_another_plans_vote(length):
    class Brief(Tracker):
        def act(self, team):
            self.last = super().act(team)
            return self.last

        def plan(self, steps):
            return np.repeat(self.last[:, None], min(steps, length), axis=1)

    for policy in (Brief(), Random()):
        env = Gatekeeper(parallel_env("train/0"), policy, links=Links(2.0, 0.3))
        assert oracle.judge(fly(env, policy, length)).safe


@pytest.mark.parametrize("world", [straight, windy, tracked])
def test_the_nearest_action_keeps_a_follower_close_to_what_it_wants(world):
    """It wants to fly straight on and climb through a roof. Only the climb need be refused."""
    scenario = world(offsets=[[-3, 5, 0]], bounds=[[-40, -40, -9], [199, 40, 0.5]])
    off_its_lane = []
    for fallback in ("commitment", "nearest"):
        env = Gatekeeper(parallel_env(scenario), fallback=fallback, links=Links(1, 0.1))
        flight = fly(env, lambda _: [0, 1, 1])
        assert oracle.judge(flight).safe
        off_its_lane.append(abs(flight.states[60:, 0, 1] - 5).mean())
    assert off_its_lane[1] < 1.5 < 2.5 < off_its_lane[0]


@pytest.mark.parametrize("windy_too", [False, True], ids=["calm", "wind"])
def test_followers_join_and_leave_when_they_would_with_perfect_links(windy_too):
    keys = "offsets", "leader", "obstacles", "changes"
    scenario = windy(**{key: CHANGING.to_dict()[key] for key in keys}) if windy_too else CHANGING
    perfect, lossy = (
        fly(Gatekeeper(parallel_env(scenario), links=links), Tracker())
        for links in (None, Links(1, 0.1))
    )
    assert oracle.judge(lossy).safe
    assert np.array_equal(np.isnan(lossy.states), np.isnan(perfect.states))
    assert lossy.figures().formation_error < 3


def test_a_newcomer_waits_for_a_majority_and_for_the_last_word_of_the_one_it_replaces():
    changes = [
        {"type": "leave", "time": 10, "follower": 1},
        {"type": "join", "time": 10, "follower": 2},
    ]
    offsets = [[-3, 5, 0], [-3, -5, 0], [-3, -5, 0]]

    def joined(partitions, horizon=None):
        env = parallel_env(straight(offsets=offsets, changes=changes))
        flight = fly(Gatekeeper(env, horizon=horizon, links=Links(1, 0, partitions)), Tracker())
        assert oracle.judge(flight).safe
        return flight.times[~np.isnan(flight.states[:, 2, 0])][0]

    assert 10 < joined([]) <= 16
    assert 30 < joined([(0, 30, [2])], horizon=0) <= 34
    assert 30 < joined([(0, 30, [2])]) <= 10 + 30  # the leaver's last plan holds its slot so long


def test_a_followers_traffic_on_the_radio_does_not_grow_with_the_team_and_a_voters_does():
    def counts(followers):
        env = Gatekeeper(
            parallel_env(straight(offsets=formations.column(followers, 5.0))), links=Links(1)
        )
        fly(env, lambda _: [0, 0, 1])
        return env.counts

    few, many = counts(4), counts(32)
    assert many["messages per follower and second"] == 2
    sent = "bytes per follower and second"
    assert 2 * (8 + 52 + 4 * 32) < many[sent] == pytest.approx(few[sent], rel=0.1)
    votes = [each["more bytes per voter and second"] for each in (few, many)]
    assert votes == [2 * 4 * 4, 2 * 4 * 32]


def test_a_result_averages_those_rates_over_its_episodes():
    settings = Settings(policy="tracker", delay=1, fallback="nearest")
    summary = summarise([fly_episode(Job(each, straight(), settings)).episode for each in range(2)])
    assert summary.counts["messages per follower and second"] == 2


def test_plans_that_nobody_names_are_used_again():
    long = {"start": [0, 0, 0], "segments": [[600, 0, 0]]}
    env = Gatekeeper(parallel_env(straight(leader=long)), links=Links(2, 0.3))
    assert oracle.judge(fly(env, Hostile())).safe
    assert len(env.episode.stages[0].filter._plans.actions) < 30


def test_silence_costs_formation_and_lag_costs_little():
    def error(links):
        policy = Tracker()
        verdict = oracle.judge(
            fly(Gatekeeper(parallel_env("train/1"), policy, links=links), policy)
        )
        assert verdict.safe
        return verdict.error

    ideal = error(None)
    assert error(Links(delay=2, loss=0.2)) < 1.2 * ideal
    assert error(Links(loss=1)) > 1.3 * ideal


def test_an_action_takes_effect_after_the_notice():
    env = Gatekeeper(parallel_env(straight(offsets=[[-4, 0, 0]])), links=Links(delay=1))
    flight = fly(env, lambda observation: [0, 0, -1])
    assert np.argmax(flight.controls[:, 0, 2] < 1) == 4


class Weaver:
    """Its actions depend on how often it has been asked."""

    def reset(self, mission, seed):
        self.calls = 0

    def act(self, team):
        self.calls += 1
        return np.tile([0.2 * np.cos(self.calls / 4), 0, 1], (2, 1))


def in_own_loop(scenario, policy, change=lambda actions: actions):
    env = Gatekeeper(parallel_env(scenario), policy, links=Links(1))
    env.reset(seed=0)
    policy.reset(env.mission, 0)
    while env.agents:
        env.step(env.by_agent(change(np.array(policy.act(env.snapshot)))))
    return env.flight


@pytest.mark.parametrize("world", [straight, windy])
def test_actions_that_are_not_the_lookaheads_are_flown_a_notice_late(world):
    climbs = []
    for way in (-1, 1):
        flight = in_own_loop(
            world(), Tracker(), lambda own, way=way: np.array([[0, way, 1], own[1]])
        )
        assert oracle.judge(flight).safe
        assert abs(flight.states[-1, 1, 1:3] - [-5, 0]).max() < 1
        climbs.append(flight.controls[:8, 0, 1])
    assert (climbs[0][:4] == climbs[1][:4]).all()
    assert (climbs[0][4:] < -0.1).all()
    assert (climbs[1][4:] > 0.1).all()


def test_another_policy_than_the_lookahead_is_flown():
    env = Gatekeeper(parallel_env(straight()), lambda _: [0, -1, 1], links=Links(1))
    assert (fly(env, lambda _: [0, 1, 1]).controls[4:8, :, 1] > 0.3).all()


@pytest.mark.parametrize("world", [straight, windy])
def test_the_lookaheads_own_actions_are_foreseen_in_any_loop(world):
    policy = Tracker()
    flight = fly(Gatekeeper(parallel_env(world()), policy, links=Links(1)), policy)
    assert np.array_equal(in_own_loop(world(), Tracker()).states, flight.states)


def test_a_lookahead_with_a_memory_is_known_by_its_actions():
    policy = Weaver()
    flight = fly(Gatekeeper(parallel_env(straight()), policy, links=Links(1)), policy)
    assert np.array_equal(in_own_loop(straight(), Weaver()).controls[8:], flight.controls[8:])


def test_links_are_seeded_and_copied():
    def make():
        return Gatekeeper(parallel_env(straight()), links=Links(2, 0.3))

    pettingzoo.test.parallel_seed_test(make)
    env = make()
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    assert np.array_equal(fly(env, Hostile(), 3).states, fly(twin, Hostile(), 3).states)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Links(loss=30), "loss from 0 to 1"),
        (
            lambda: Gatekeeper(parallel_env(), links=Links(partitions=[(0, 1, [2])])).reset(),
            "outside 0 to 1",
        ),
        (lambda: Network(Links(1e4), 256, 0.5, 10**6, 0), "messages on their way"),
    ],
)
def test_bad_links_are_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
