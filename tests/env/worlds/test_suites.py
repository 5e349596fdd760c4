"""The built-in suites, and folders as suites."""

import pytest

from magk_env import (
    InputError,
    load_suite,
    parallel_env,
)
from magk_env.worlds.suites import BUILT_IN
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


def test_a_folder_is_a_suite_in_natural_order(tmp_path):
    for number in (10, 2):
        straight(separation=number / 10).save(tmp_path / f"world{number}.toml")
    assert [world.name for world in load_suite(tmp_path)] == ["world2.toml", "world10.toml"]
    straight(offsets=[[-4, 0, 0]]).save(tmp_path / "solo.json")
    with pytest.raises(InputError, match="one team size"):
        parallel_env(suite=tmp_path)
