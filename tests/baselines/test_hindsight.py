"""The offline reference."""

import pytest

import oracle
from magk_baselines.hindsight import Hindsight
from magk_baselines.nmpc import Nmpc
from magk_baselines.planner import Planner
from magk_baselines.ppo.policy import SHIPPED, Ppo
from magk_env import fly, parallel_env
from magk_safety import Gatekeeper, SafetyFilter
from worlds import HAZARDS, cylinder, windy


@pytest.mark.parametrize("world", [HAZARDS["cylinder"], windy(obstacles=[cylinder(30, 6, 3)])])
def test_hindsight_beats_the_online_policies_and_gives_way_to_a_filter(world):
    best, *others = (
        oracle.judge(fly(parallel_env(world), each, 3))
        for each in (Hindsight(3), Nmpc(), Planner())
    )
    assert best.safe
    assert best.error < min(each.error for each in others)
    policy = Hindsight(3)
    guarded = fly(Gatekeeper(parallel_env(world), policy), policy, 3)
    assert guarded.interventions
    assert oracle.judge(guarded).safe
    assert oracle.judge(guarded).error < 3 * best.error + 0.5


def test_it_is_safe_among_chasers_and_beats_the_planner_behind_gatekeeper():
    world = "intruders-train/1"
    assert fly(parallel_env(world), Planner(), 0).violations
    guarded, best = (
        fly(parallel_env(world, filter=filter), policy, 0)
        for filter, policy in ((SafetyFilter, Planner()), (None, Hindsight(0)))
    )
    assert oracle.judge(best).safe
    assert best.figures().formation_error < 0.7 * guarded.figures().formation_error


@pytest.mark.slow
def test_it_beats_the_best_learner_where_the_planner_crashes():
    world = "narrows-train/3"
    assert fly(parallel_env(world), Planner(), 0).violations
    learned, best = (
        oracle.judge(fly(parallel_env(world), policy, 0))
        for policy in (Ppo(SHIPPED / "hard-2.safetensors"), Hindsight(0))
    )
    assert best.safe
    assert best.error < 0.9 * learned.error
