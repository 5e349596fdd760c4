"""The worlds of an endless suite."""

import numpy as np
import pytest

import oracle
from magk_bench import evaluate
from magk_env import EndlessSuite, InputError, formations, load_suite, parallel_env
from magk_env.worlds import endless
from magk_env.worlds.recipes import RECIPES, seeded_by


@pytest.mark.parametrize("kind", RECIPES)
def test_a_number_is_one_world_of_the_test_suites_kind(kind):
    suite, model = EndlessSuite(kind), load_suite(kind)[0]
    world = suite[2**53 - 1]
    endless._mission.cache_clear()
    assert EndlessSuite(kind, episodes_per_world=3)[2**53 - 1] == world
    assert suite[0].obstacles != world.obstacles
    assert len(world.obstacles) == len(model.obstacles)
    assert len(world.offsets) == len(model.offsets)
    varying = ("offsets", "bounds") * (kind == "narrows")
    for key in {"offsets", "vehicle", "separation", "wind", "noise", "bounds"} - {*varying}:
        assert getattr(world, key) == getattr(model, key)


@pytest.mark.parametrize(("density", "count"), [(0, 0), (0.4, 10), (2, 50), (2.2, 55)])
def test_the_density_multiplies_the_obstacles_and_the_leader_clears_them(density, count):
    mission = EndlessSuite(density=density).mission(3)
    assert len(set(mission.scenario.obstacles)) == count
    places = mission.leader.states(np.linspace(0, mission.leader.duration, 500))[:, :3]
    assert not count or oracle.clearances(mission.scenario.to_dict(), places).min() > 0.999


def test_a_formation_is_cut_short_or_repeated():
    for followers in (5, 70):
        offsets = EndlessSuite("swarm", followers)[0].offsets
        np.testing.assert_array_equal(offsets, formations.grid(followers, 6))
    assert EndlessSuite(followers=3)[0].offsets == ((-3, 5, 0), (-3, -5, 0), (-6, 5, 0))


def test_the_wind_replaces_the_kinds_own():
    world = EndlessSuite("city", wind=np.array([1, 0.25]))[0]
    assert (world.wind.horizontal, world.wind.vertical) == (1, 0.25)
    assert world.leader.speed < 30  # it leaves a reserve
    assert EndlessSuite("windy", wind=(0, 0))[0].wind is None


def test_a_world_of_a_test_suite_is_passed_over(monkeypatch):
    """The gate's recipe has under 4,000 windows, so this does happen by chance."""
    tested = load_suite("gate")[2]
    monkeypatch.setattr(endless, "seeded_by", lambda name: seeded_by("gate/2"))
    suite = EndlessSuite("gate", followers=1)
    assert endless._draw(suite, "any").scenario.obstacles != tested.obstacles
    monkeypatch.setattr(endless, "_test_worlds", lambda kind: ())
    assert endless._draw(suite, "any").scenario.obstacles == tested.obstacles


def test_a_new_recipe_is_endless_by_name(monkeypatch):
    monkeypatch.setitem(RECIPES, "another", RECIPES["gate"])
    env = parallel_env(suite="endless-another")
    env.reset(seed=0)
    assert env.mission.scenario.name == f"endless-another/{env.world_index}"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"kind": "moon"}, "choose from paper"),
        ({"followers": 2.5}, "followers is a whole number"),
        ({"density": np.nan}, "density is a number from 0 to 4"),
        ({"wind": 0.1}, "horizontal, vertical"),
        ({"wind": (-1, 0)}, "wind is a number from 0"),
        ({"episodes_per_world": 0}, "from 1"),
        ({"kind": "gate", "followers": 9}, "no world to fly.* beyond the wall"),
        ({"wind": (5, 0)}, "cannot hold a wind of 5 m/s"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(InputError, match=words):
        parallel_env(suite=EndlessSuite(**arguments))


def test_scoring_takes_only_its_first_worlds(magk_here):
    assert "no last world" in magk_here("bench", "--suite", "endless-gate", status=1)
    suite = EndlessSuite("gate")
    with pytest.raises(InputError, match=r"\.first\(20\)"):
        evaluate("tracker", suite)
    with pytest.raises(TypeError):
        list(suite)
    assert list(suite.first(2)) == [suite[0], suite[1]]
    assert evaluate(lambda observation: (0, 0, 1), suite.first(2)).summary.episodes == 2
