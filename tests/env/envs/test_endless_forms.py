"""Endless suites in each form of the environment."""

import copy
import gc
import pickle
import weakref
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from magk_env import EndlessSuite, InputError, Mission, parallel_env
from magk_env.sim.ragged import ragged, span, with_row
from magk_env.worlds import endless
from magk_env.worlds.recipes import RECIPES, Draft
from magk_safety import Gatekeeper, NoGuaranteeError
from worlds import cylinder, straight

PLAIN, SAFE = "magk_env:Formation-v0", "magk_safety:SafeFormation-v0"
GATES = EndlessSuite("gate", episodes_per_world=2)


def worlds_drawn(env, count, **first):
    return [env.reset(**first)[1]["world"], *(env.reset()[1]["world"] for _ in range(count - 1))]


@pytest.mark.parametrize(
    ("name", "mode"), [(PLAIN, AutoresetMode.NEXT_STEP), (SAFE, AutoresetMode.SAME_STEP)]
)
def test_the_batch_equals_gymnasiums_loop_through_a_curriculum_and_pickling(name, mode):
    windy = EndlessSuite("windy", density=0.2, episodes_per_world=2)
    options = {"suite": windy, "max_episode_steps": 12}
    batch = gymnasium.make_vec(name, 3, autoreset_mode=mode, **options)
    loop = gymnasium.make_vec(name, 3, "sync", {"autoreset_mode": mode}, **options)
    random, seen = np.random.default_rng(0), set()
    changes = {
        30: [replace(windy, density=2), None, GATES],
        60: [range(3), "endless-city", GATES],
        90: [None] * 3,
    }
    assert data_equivalence(batch.reset(seed=1), loop.reset(seed=1), exact=True)
    for step in range(130):
        for env in (batch, loop) if step in changes else ():
            env.set_attr("worlds", changes[step])
        if step in (45, 80):
            batch = pickle.loads(pickle.dumps(batch)) if step == 45 else copy.deepcopy(batch)
        actions = random.uniform(-1, 1, (3, 2, 3))
        ours, theirs = batch.step(actions), loop.step(actions)
        assert data_equivalence(ours, theirs, exact=True)
        seen |= {len(env.unwrapped.flight.mission.scenario.obstacles) for env in loop.envs}
    assert seen == {5, 50, 4, 100}
    chosen = {"seed": 2, "options": {"world": "endless-windy/7"}}
    assert data_equivalence(batch.reset(**chosen), loop.reset(**chosen), exact=True)


def test_a_team_keeps_its_world_for_so_many_episodes_and_a_seed_repeats_them():
    env = gymnasium.make(PLAIN, suite=replace(GATES, episodes_per_world=3))
    drawn = worlds_drawn(env, 8, seed=0)
    assert [drawn.index(each) for each in drawn] == [0, 0, 0, 3, 3, 3, 6, 6]
    assert worlds_drawn(env, 8, seed=0) == drawn
    assert not set(worlds_drawn(env, 8, seed=1)) & set(drawn)


def test_only_a_real_change_of_worlds_ends_a_teams_stay():
    env = gymnasium.make(PLAIN, suite="endless-gate")
    first = env.reset(seed=0)[1]["world"]
    env.unwrapped.worlds = EndlessSuite("gate", density=0.5)
    second = env.reset()[1]["world"]
    env.unwrapped.worlds = EndlessSuite("gate", density=0.5)
    assert env.reset()[1]["world"] == second != first
    env.unwrapped.worlds = [4]
    assert env.reset()[1]["world"] == 4


def test_the_world_in_an_info_can_be_flown_again():
    slots = pytest.importorskip("magk_baselines.sb3").FollowerVecEnv(2, suite=GATES)
    slots.seed(0)
    seen, number = slots.reset(), slots.reset_infos[2]["world"]
    assert number == slots.reset_infos[3]["world"] != slots.reset_infos[0]["world"]
    for env, options in [
        (parallel_env(GATES[number]), None),
        (parallel_env(suite=GATES), {"world": number}),
    ]:
        assert np.array_equal(env.reset(options=options)[0]["follower_0"], seen[2])


def test_a_specs_json_keeps_the_suite():
    suite = EndlessSuite("windy", np.int64(3), np.float32(0.5), [0.05, 0], 2)
    env = gymnasium.make(SAFE, suite=suite)
    again = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
    assert data_equivalence(env.reset(seed=0), again.reset(seed=0), exact=True)
    assert worlds_drawn(env, 3, seed=0) == worlds_drawn(again, 3, seed=0)


def test_gatekeeper_passes_over_the_worlds_that_it_would_refuse(monkeypatch):
    def mostly_tight(random):
        gap = 3 if random.random() < 0.15 else 1e-4  # metres beside the leader's line
        world = straight(obstacles=[cylinder(random.uniform(20, 30), 1 + gap, 1)])
        return Draft({key: value for key, value in world.to_dict().items() if key != "name"}, [])

    monkeypatch.setitem(RECIPES, "tight", mostly_tight)
    suite = EndlessSuite("tight", episodes_per_world=1)
    is_tight = {number: suite[number].obstacles[0].center[1] < 2 for number in range(10)}
    batch, loop = (gymnasium.make_vec(SAFE, 2, how, suite=suite) for how in (None, "sync"))
    drawn = np.array(worlds_drawn(batch, 20, seed=0))
    assert np.array_equal(drawn, worlds_drawn(loop, 20, seed=0))
    assert all(suite[number].obstacles[0].center[1] > 2 for number in drawn.flat)
    assert 0 < (drawn < 10).sum() < 20  # after ten refusals, one that is known to pass

    tight = [number for number in is_tight if is_tight[number]]
    with pytest.raises(NoGuaranteeError):
        batch.set_attr("worlds", np.array(tight))
    with pytest.raises(NoGuaranteeError):
        batch.reset(options={"world": tight[0]})
    with pytest.raises(NoGuaranteeError, match="shorter dt"):
        Gatekeeper(parallel_env(suite=GATES, dt=4))


def test_a_curriculum_that_cannot_be_flown_is_refused_at_once_with_advice_that_works():
    envs = gymnasium.make_vec(PLAIN, 1, suite=GATES)
    for worlds, words in [
        ("endless-dense", "followers=2"),
        ("endless-windy", "make it with the windy suite"),
        ("endless-paper/3", "such as 'endless-gate/0'"),
        (-1, "from 0 to 2"),
    ]:
        with pytest.raises(InputError, match=words):
            envs.set_attr("worlds", worlds)
    assert envs.get_attr("worlds") == (None,)
    envs.set_attr("worlds", EndlessSuite("dense", followers=2))
    envs.reset()
    with pytest.raises(InputError, match="only if the environment's suite is one"):
        parallel_env(suite="gate").worlds = GATES
    with pytest.raises(InputError, match="at most 16,384 teams"):
        gymnasium.make_vec(PLAIN, 20_000, suite=GATES)


def test_worlds_that_were_flown_are_let_go(monkeypatch):
    made = weakref.WeakSet()

    def noted(*arguments):
        made.add(mission := Mission(*arguments))
        return mission

    monkeypatch.setattr(endless, "Mission", noted)
    envs = gymnasium.make_vec(SAFE, 2, suite=replace(GATES, episodes_per_world=1))
    worlds_drawn(envs, 6, seed=0)
    assert len(made) >= 12
    endless._mission.cache_clear()
    gc.collect()
    assert len(made) <= 3  # each team's, and the suite's first


def test_a_row_of_packed_arrays_is_replaced_and_the_others_stay():
    random, rows = np.random.default_rng(0), [np.ones((2, 2))] * 4
    packed = ragged(rows[:1])
    for count in range(60):
        row, new = random.integers(4), random.random((random.integers(count + 1), 2))
        rows[row], packed = new, with_row(packed, 4, row, ragged([new]))
        assert all(np.array_equal(packed.items[span(packed, i)], rows[i]) for i in range(4))
        assert not any(array.flags.writeable for array in packed)
