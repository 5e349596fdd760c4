"""What others bring: filters, rewards, and policies of either division."""

import runpy
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch

from magk_baselines import CbfFilter, Ppo, Random, Tracker
from magk_bench.results.resimulate import MismatchError
from magk_bench.results.schema import Episode, Result, summarise
from magk_bench.results.verify import verify
from magk_bench.running.episode import Job, fly_episode, try_episode
from magk_bench.settings import Settings
from magk_bench.testing import check_filter
from magk_env import Flight, InputError, MagkError, Mission, Snapshot, Suite, fly, parallel_env
from magk_safety import Filter, Filtered, Gatekeeper, SafetyFilter
from worlds import cylinder, straight, windy

ROOT = Path(__file__).parents[1]
EXAMPLE = ROOT / "examples/own_filter.py"
BLOCKED = straight(name="blocked", obstacles=[cylinder(30, 6, 3)])
GUSTY = windy(name="gusty", obstacles=[cylinder(30, 7, 3)])


def filter_of(function, **more):
    methods = {"__init__": lambda self, mission: None, "filter": staticmethod(function)}
    return type("Mine", (), methods | more)


def test_the_harness_measures_interventions_whatever_the_filter_says(tmp_path):
    def halve(states, actions):
        actions[0] /= 2  # in place, and with no word of it
        states[:] = 0
        return actions

    env = Filtered(parallel_env(straight()), filter_of(halve, reasons=lambda _: [None, "untrue"]))
    flight = fly(env, lambda seen: [0.6, 0.8, 0])
    assert {each[1:] for each in flight.interventions} == {(0, "no reason given")}
    assert flight.figures().intervention_rate == 0.5
    assert env.reasons() == {"follower_0": "no reason given", "follower_1": None}
    flight.save(tmp_path / "f.json")
    np.testing.assert_allclose(Flight.load(tmp_path / "f.json").intervention_sizes, [0.5] * 120)


def test_a_change_that_flies_the_same_is_no_intervention():
    brake = filter_of(lambda states, actions: actions.clip(-1, 1) * [1, 1, -1])
    env = Filtered(parallel_env(straight(), fixed_speed=True), brake)
    assert not fly(env, lambda seen: [7, 0.1, 1]).interventions


@pytest.mark.parametrize("world", [BLOCKED, GUSTY])
def test_gatekeeper_is_a_filter_like_any_other(world):
    assert isinstance(SafetyFilter(Mission(world)), Filter)
    plain = fly(Filtered(parallel_env(world), SafetyFilter), Tracker())
    usual = fly(Gatekeeper(parallel_env(world)), Tracker())
    assert plain.interventions == usual.interventions != ()
    assert np.array_equal(plain.states, usual.states)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (filter_of(lambda states, actions: actions[0]), "filter's actions must have shape"),
        (filter_of(lambda states, actions: None), "must be an array of numbers"),
        (filter_of(lambda states, actions: actions * np.nan), "for follower_0 is not finite"),
        (filter_of(lambda states, actions: -actions, reasons=lambda _: "why"), "a list of 2"),
        (lambda mission: 3, "3 has none"),
        (SafetyFilter(Mission(BLOCKED)), "give a filter's class"),
    ],
)
def test_a_faulty_filter_is_named(make, cause):
    with pytest.raises(InputError, match=cause):
        fly(Filtered(parallel_env(BLOCKED), make), Tracker())


def test_a_filter_in_a_file_is_scored_and_verified(magk, tmp_path):
    assert len(EXAMPLE.read_text().splitlines()) < 40
    BLOCKED.save(tmp_path / "w.json")
    options = "--filter", f"{EXAMPLE}:Swerve", "--out", "r.json", "--flights", "f"
    assert "Intervention size" in magk("bench", "--suite", "w.json", *options)
    summary = Result.load(tmp_path / "r.json").summary
    assert summary.safe == 1
    assert 0 < summary.intervention_size < 2
    assert "agrees" in verify(tmp_path / "r.json")
    assert "is no filter" in magk("run", "--filter", "magk_baselines:Tracker", status=1)
    with pytest.raises(InputError, match="--filter: give gatekeeper, cbf-qp"):
        Settings.from_options({"policy": "tracker", "filter": "mine.py"})


def test_check_filter_passes_gatekeeper_and_catches_the_others():
    suite = Suite("two", [BLOCKED, GUSTY])
    check_filter(SafetyFilter, suite, max_error=5)
    with pytest.raises(AssertionError, match="mean formation error"):
        check_filter(SafetyFilter, suite, max_error=0.01)
    with pytest.raises(AssertionError, match="blocked, ram_aircraft, calm: not safe"):
        check_filter(runpy.run_path(EXAMPLE)["Swerve"], suite)
    with pytest.raises(AssertionError, match="gusty, tracker, gusts: follower_0 is at"):
        check_filter(
            lambda mission: SafetyFilter(Mission(mission.scenario.model_copy(update=CALM))), suite
        )
    assert isinstance(CbfFilter(Mission(BLOCKED)), Filter)


CALM = {"wind": None, "noise": None}


def thrifty(step):
    assert step.observations.shape == (len(step.cost), 104)
    return step.reward - step.actions[:, 0] ** 2 - 5 * step.cost - step.formation_error


@pytest.mark.parametrize("name", ["magk_env:Formation-v0", "magk_safety:SafeFormation-v0"])
def test_an_own_reward_is_the_same_in_the_batch_and_in_single_environments(name):
    options = {"scenario": BLOCKED, "terminate_on_collision": True}
    batch = gymnasium.make_vec(name, 3, reward=thrifty, **options)
    loop = gymnasium.make_vec(name, 3, "sync", reward=thrifty, **options)
    usual, random = gymnasium.make_vec(name, 3, **options), np.random.default_rng(0)
    for env in (batch, loop, usual):
        env.reset(seed=0)
    for _ in range(150):
        actions = random.normal([0, 0, 1], [0.1, 0.1, 1], (3, 2, 3)).astype(np.float32)
        _, plain, _, _, infos = usual.step(actions)
        turns = infos.get("applied_action", actions)[..., 0]
        expected = plain - (turns**2).mean(axis=1) - 2.5 * infos["cost"] - infos["formation_error"]
        for env in (batch, loop):
            np.testing.assert_allclose(env.step(actions)[1], expected * (plain > 0), atol=1e-6)


@pytest.mark.parametrize(
    ("reward", "cause"),
    [
        ("error", "a function of a Transition"),
        (lambda step: 1.0, r"shape \(2,\)"),
        (lambda step: step.cost + np.inf, "not all finite"),
    ],
)
def test_a_faulty_reward_is_named(reward, cause):
    with pytest.raises(InputError, match=cause):
        fly(parallel_env(BLOCKED, reward=reward), Tracker())


class Alone(torch.nn.Linear):
    def __init__(self):
        super().__init__(104, 3)

    def forward(self, seen):
        ROWS.append(len(seen))
        return super().forward(seen)


class Together(Alone):
    def forward(self, seen):
        return super().forward(seen + seen.mean(dim=0))


ROWS = []


def straight_on(observation):
    assert observation.base is None or observation.base.size == observation.size
    return [0, 0, 1]


@pytest.mark.parametrize(
    ("policy", "division"),
    [
        ("ppo", "observation"),
        ("random", "observation"),
        ("test_entries:straight_on", "observation"),
        ("test_entries:Alone", "observation"),
        ("test_entries:Together", "map"),
        ("magk_baselines:Tracker", "map"),
        ("planner", "map"),
    ],
)
def test_a_policy_is_placed_by_what_it_is_handed(policy, division):
    done = fly_episode(Job(0, BLOCKED, Settings(policy=policy, filter="none")))
    assert done.division == division
    if policy.startswith("test_entries:") and policy[13].isupper():
        assert set(ROWS[-100:]) == {1 if division == "observation" else 2}


@pytest.mark.parametrize("make", [Ppo, Random])
def test_ppo_and_random_read_only_their_own_observation(make):
    mission, answers = Mission(BLOCKED), []
    team = mission.snapshot(50, mission.slots(50))
    blinded = Snapshot(0, team.states * np.nan, team.observations * [[1], [0]])
    for world, shown in [(mission, team), (Mission(straight(separation=2.0)), blinded)]:
        (policy := make()).reset(world, 0)
        answers.append(policy.act(shown)[0])
    assert np.array_equal(*answers)


def test_old_results_are_placed_and_a_false_division_is_caught(tmp_path):
    old = Result.load(ROOT / "tests/formats/result-1.json")

    def of(policy, **changes):
        settings = old.settings.model_copy(update={"policy": policy})
        return old.model_copy(update={"settings": settings, **changes})

    names = [
        "tracker",
        "nmpc",
        "mine.py:f",
        "ppo-penalty",
        "random",
        "C:\\runs\\weights.safetensors",
    ]
    assert [of(name).effective_division() for name in names] == ["map"] * 3 + ["observation"] * 3
    of("planner", division="observation").save(tmp_path / "r.json")
    with pytest.raises(MismatchError, match="'planner' is not of the observation division"):
        verify(tmp_path / "r.json")


@pytest.mark.parametrize("wrap", [Gatekeeper, lambda env: Filtered(env, SafetyFilter)])
def test_a_filter_that_was_not_reset_says_so(wrap):
    (env := parallel_env(BLOCKED)).reset()
    with pytest.raises(MagkError, match=r"reset\(\) on the wrapper first"):
        wrap(env).step(dict.fromkeys(env.agents, (0, 0, 1)))


class Counting(Tracker):
    counts = None


def counting_filter(mission):
    return filter_of(lambda states, actions: actions, counts=Counting.counts)(mission)


@pytest.mark.parametrize(
    ("counts", "recorded", "notice"),
    [
        ({"seconds": 0.25, "debt": -2}, {"seconds": 0.5, "debt": -4}, None),
        ({"a": np.int8(100), "b": np.True_, "c": torch.ones(1)}, {"a": 200, "b": 2, "c": 2}, None),
        ({1: 1, "1": 2, (0, 1): 3, "\ud800": 4}, {"1": 6, "(0, 1)": 6, r"\ud800": 8}, None),
        *(
            ({"odd": odd, "fine": 1}, {"fine": 2}, "count 'odd' is left out")
            for odd in (np.nan, np.inf, 10**400, "many", None, np.ones(2), {}, 1j)
        ),
        ([1, 2], {}, "counts are left out"),
    ],
)
def test_counts_are_any_numbers_and_never_fail_an_episode(monkeypatch, counts, recorded, notice):
    monkeypatch.setattr(Counting, "counts", counts)
    settings = Settings(policy=f"{__name__}:Counting", filter=f"{__name__}:counting_filter")
    done = try_episode(Job(0, straight(), settings))
    stored = Episode.model_validate_json(done.episode.model_dump_json())
    assert stored.scores.safe
    assert repr(stored.counts) == repr(recorded)
    assert summarise([stored]).counts == recorded
    assert [notice in each for each in done.notices] == [True] * (2 if notice else 0)
