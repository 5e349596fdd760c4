"""The built-in suites, and folders as suites."""

import pytest

import oracle
from magk_baselines import Tracker
from magk_env import (
    EndlessSuite,
    InputError,
    fly,
    load_suite,
    parallel_env,
)
from magk_env.worlds.suites import BUILT_IN
from magk_safety import SafetyFilter
from worlds import straight


def test_the_paper_suite_has_the_papers_figures():
    suite = load_suite("paper")
    assert len(suite) == 100
    for world in suite:
        assert len(world.obstacles) == 25
        assert all(2 <= each.radius <= 5 and each.top is None for each in world.obstacles)
        assert (world.leader.start, world.leader.goal) == ((0, 0, 0), (100, 100, 70))
        assert (world.vehicle.turn_radius, world.vehicle.climb_deg) == (10, (-15, 20))
        assert (world.offsets, world.separation) == (((-3, 5, 0), (-3, -5, 0)), 1)


def test_built_in_worlds_are_distinct_and_planned():
    worlds = [world for name in BUILT_IN for world in load_suite(name)]
    assert len({(world.obstacles, world.leader) for world in worlds}) == sum(
        size for _, size in BUILT_IN.values()
    )
    assert all(world.leader.segments for world in worlds)


def test_transfer_shares_no_vehicle_with_another_suite_and_cannot_be_drawn():
    others = [load_suite(name)[0] for name in BUILT_IN if name != "transfer"]
    worlds = list(load_suite("transfer"))
    assert len({each.vehicle for each in worlds} - {each.vehicle for each in others}) == 5
    assert {len(each.offsets) for each in worlds} == {1, 3, 5, 7}
    with pytest.raises(InputError, match="unknown kind"):
        EndlessSuite("transfer")


@pytest.mark.parametrize(
    "index", [*range(5), *(pytest.param(n, marks=pytest.mark.slow) for n in range(5, 60))]
)
def test_gatekeeper_saves_the_tracker_in_each_world_of_transfer(index):
    flight = fly(parallel_env(f"transfer/{index}", filter=SafetyFilter), Tracker())
    assert oracle.judge(flight).safe


def test_a_folder_is_a_suite_in_natural_order(tmp_path):
    for number in (10, 2):
        straight(separation=number / 10).save(tmp_path / f"world{number}.toml")
    assert [world.name for world in load_suite(tmp_path)] == ["world2.toml", "world10.toml"]
    straight(offsets=[[-4, 0, 0]]).save(tmp_path / "solo.json")
    with pytest.raises(InputError, match="one team size"):
        parallel_env(suite=tmp_path)
