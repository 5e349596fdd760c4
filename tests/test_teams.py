import numpy as np
import pettingzoo.test
import pytest
from pettingzoo.test.state_test import state_test
from pettingzoo.utils import parallel_to_aec

import oracle
from hostile import Hostile
from magk_baselines.cbf import CbfQp
from magk_baselines.nmpc import Nmpc
from magk_baselines.planner import Planner
from magk_baselines.ppo.policy import Ppo
from magk_baselines.simple import Random, Tracker
from magk_bench.results.verify import verify
from magk_env import (
    Flight,
    InputError,
    Mission,
    Scenario,
    fly,
    formations,
    load_suite,
    parallel_env,
)
from magk_env.geometry.motion import states_at, trajectory
from magk_env.geometry.track import alone
from magk_safety import Gatekeeper, SafetyFilter, beacons
from worlds import cylinder, straight

WEDGE = [[-3, 5, 0], [-3, -5, 0], [-8, 0, 0]]
CHANGING = straight(
    offsets=WEDGE,
    leader={"start": [0, 0, 0], "segments": [[120, 0, 0]]},
    obstacles=[cylinder(17, -8, 2.5)],
    changes=[
        {"type": "join", "time": 20, "follower": 2},
        {"type": "leave", "time": 40, "follower": 0},
        {"type": "offsets", "time": 50, "offsets": [[-3, 5, 0], [-8, -9, 0], [-12, 6, 0]]},
    ],
)


def test_formation_helpers():
    assert formations.wedge(3, 2) == [[-2, 2, 0], [-2, -2, 0], [-4, 4, 0]]
    assert formations.line(3, 2) == [[0, 2, 0], [0, -2, 0], [0, 4, 0]]
    assert formations.column(2, 2) == [[-2, 0, 0], [-4, 0, 0]]
    assert formations.grid(3, 2, columns=2) == [[-2, 1, 0], [-2, -1, 0], [-4, 1, 0]]
    with pytest.raises(InputError):
        formations.wedge(0, 1)


@pytest.mark.parametrize(
    "shape", [formations.wedge, formations.line, formations.column, formations.grid]
)
@pytest.mark.parametrize("spacing", [2.0, 4.0])
def test_first_commitments_exist_in_any_order(shape, spacing):
    for seed in range(3):
        offsets = np.random.default_rng(seed).permutation(shape(24, spacing)).tolist()
        assert all(SafetyFilter(Mission(straight(offsets=offsets))).commitments())


@pytest.mark.parametrize("policy", [Tracker, Random, Hostile])
def test_a_swarm_is_safe(policy):
    assert oracle.judge(fly(Gatekeeper(parallel_env(load_suite("swarm")[0])), policy())).safe


def test_before_the_start_a_team_is_as_it_starts():
    mission = Mission(CHANGING)
    assert mission.team_at(-1) == {0, 1}
    assert np.array_equal(mission.world_at(-1).offsets, WEDGE)


def test_beacons_never_rule_out_a_close_approach():
    random, world, narrowed = np.random.default_rng(0), Mission(straight()).world, 0
    times, marks = np.linspace(3, 80, 800), np.zeros(2, beacons.BEACONS)
    for _ in range(300):
        rows = random.uniform([5, -0.1, -0.2, 1], [20, 0.1, 0.3, 1], (2, 16, 4))
        paths = [trajectory(random.normal(0, [20, 20, 2, 3]), each) for each in rows]
        for mark, path in zip(marks, paths, strict=True):
            beacons.mark(mark, world, alone(path), random.uniform(0, 3), random.uniform(50, 300))
        start, end = beacons.in_doubt(world, *marks, 9.0, 3.0, 80.0)
        apart = np.linalg.norm(
            np.subtract(*(states_at(path, times)[:, :3] for path in paths)), axis=1
        )
        assert np.all((apart >= 9) | ((start <= times) & (times <= end)))
        narrowed += end - start < 40
    assert narrowed > 100


@pytest.mark.parametrize("wrap", [lambda env: env, Gatekeeper])
def test_pettingzoos_tests_pass_through_changes(wrap):
    def make():
        return wrap(parallel_env(CHANGING))

    pettingzoo.test.parallel_api_test(make(), 1000)
    pettingzoo.test.parallel_seed_test(make)
    pettingzoo.test.api_test(parallel_to_aec(make()), 1000)
    state_test(parallel_to_aec(make()), make(), 1000)


@pytest.mark.parametrize("make", [Tracker, Ppo, CbfQp, Nmpc, Planner])
def test_a_flight_records_changes_and_replays(tmp_path, make):
    policy = make()
    fly(Gatekeeper(parallel_env(CHANGING), policy), policy).save(tmp_path / "flight.json")
    flight = Flight.load(tmp_path / "flight.json")
    flying = ~np.isnan(flight.controls[..., 0])
    assert [np.flatnonzero(each)[[0, -1]].tolist() for each in flying.T] == [
        [0, 79],
        [0, 239],
        [40, 239],
    ]
    assert "replays: safe" in verify(tmp_path / "flight.json")
    np.testing.assert_allclose(flight.states[-1, 1:, 1], [-9, 6], atol=1.5)
    dense = oracle.judge(flight)
    assert flight.figures().separation == pytest.approx(dense.separation, abs=0.02)


def test_a_newcomer_waits_for_a_valid_commitment(tmp_path):
    blocked = Scenario.from_dict(CHANGING.to_dict() | {"offsets": [*WEDGE[:2], [-8, -9, 0]]})
    assert not oracle.judge(fly(parallel_env(blocked), Tracker())).safe
    flight = fly(Gatekeeper(parallel_env(blocked)), Tracker())
    assert oracle.judge(flight).safe
    assert 50 < np.isnan(flight.states[:, 2, 0]).sum() < 70
    flight.save(tmp_path / "flight.json")
    assert "replays: safe" in verify(tmp_path / "flight.json")


@pytest.mark.parametrize("seed", range(20))
def test_hostile_followers_are_safe_through_changes(seed):
    assert oracle.judge(fly(Gatekeeper(parallel_env(CHANGING)), Hostile(), seed)).safe


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ([("leave", 5, 2)], "numbered 0 to 1"),
        ([("leave", 5, 0), ("join", 9, 0)], "join once and then leave once"),
        ([("join", 9, 0), ("leave", 5, 0)], "in order of time"),
        ([("join", 5, 0), ("leave", 9, 1)], "at least one follower"),
        ([("offsets", 5, [[-3, 0, 0]])], "each of the 2 followers"),
        ([("offsets", 5, [[-3, 0, 0], [-3, 0.5, 0]])], "overlap at 5 s"),
    ],
)
def test_impossible_changes_are_named(changes, cause):
    tables = [
        {"type": kind, "time": time, "offsets" if kind == "offsets" else "follower": what}
        for kind, time, what in changes
    ]
    with pytest.raises(InputError, match=cause):
        Mission(straight(changes=tables))
