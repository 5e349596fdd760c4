import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import RecordEpisodeStatistics

from magk_env import InputError, MagkError, Suite, load_suite, parallel_env
from magk_env.envs import batch
from magk_safety import Gatekeeper, Links
from worlds import cylinder, straight

PLAIN, SAFE = "magk_env:Formation-v0", "magk_safety:SafeFormation-v0"
SHORT = Suite(
    "short",
    [
        straight(
            name=f"short-{i}",
            leader={"start": [0, 0, 0], "segments": [[20 + 3 * i, 0.01 * i, 0.1]]},
            obstacles=[cylinder(14, -7, 3)] * (i + 1),
        )
        for i in range(3)
    ],
)


@pytest.mark.parametrize("name", [PLAIN, SAFE])
def test_gymnasiums_own_checker(name):
    check_env(gymnasium.make(name).unwrapped)


def pair(name, mode=AutoresetMode.NEXT_STEP, **options):
    """The batch, and Gymnasium's own loop over single environments."""
    return (
        gymnasium.make_vec(name, 3, suite=SHORT, autoreset_mode=mode, **options),
        gymnasium.make_vec(name, 3, "sync", {"autoreset_mode": mode}, suite=SHORT, **options),
    )


def scribble(result):
    """Overwrite every array in it, as its owner may."""
    if isinstance(result, dict):
        scribble(list(result.values()))
    elif isinstance(result, np.ndarray) and result.dtype != object:
        result[...] = 1
    elif isinstance(result, list | tuple | np.ndarray):
        for each in result:
            scribble(each)


def worlds_drawn(env, **first):
    return np.array([env.reset(**first)[0], *(env.reset()[0] for _ in range(30))]).tobytes()


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    ("name", "options"),
    [
        (PLAIN, {"max_episode_steps": -1, "disable_env_checker": True}),
        (PLAIN, {"terminate_on_collision": True, "max_episode_steps": 25}),
        (SAFE, {"max_episode_steps": 25}),
        (SAFE, {"max_episode_steps": 25, "links": Links(1.0, 0.3)}),
        (PLAIN, {"terminate_on_collision": True, "action_repeat": 3}),
        (SAFE, {"max_episode_steps": 7, "action_repeat": 4}),
        (SAFE, {"lookahead": "tracker", "fallback": "nearest"}),
    ],
)
def test_the_batch_equals_gymnasiums_loop_over_single_environments(name, options, mode):
    batch, loop = pair(name, mode, **options)
    random, ends = np.random.default_rng(0), 0

    def both(method, **arguments):
        ours, theirs = (getattr(env, method)(**copy.deepcopy(arguments)) for env in (batch, loop))
        assert data_equivalence(ours, theirs, exact=True)
        scribble(ours)
        for view in ("state", "true_states"):
            assert data_equivalence(batch.call(view), loop.call(view), exact=True)
        return theirs

    def reset(mask):
        seed = [None, 7, [None, 5, None], (1, None, 2**70)][random.integers(4)]
        world = [None, None, 1, "short-2"][random.integers(4)]
        both("reset", seed=seed, options={"reset_mask": mask, "world": world, "unknown": 1})
        assert batch.np_random_seed == loop.np_random_seed

    assert batch.metadata["autoreset_mode"] is batch.autoreset_mode is mode
    both("reset", seed=4)
    ended = np.zeros(3, bool)
    for step in range(260):
        actions = random.uniform(-1, 1, (3, 2, 3))
        if mode is AutoresetMode.NEXT_STEP:
            actions[ended] = np.nan  # never flown
        ended = np.logical_or(*both("step", actions=actions)[2:4])
        ends += ended.sum()
        if step in (10, 30, 100):
            reset(np.roll([True, step == 30, False], step))
        if ended.any() and (mode is AutoresetMode.DISABLED or random.random() < 0.3):
            reset(ended)
            ended[:] = False
    assert ends >= 6
    both("reset", seed=[None, 3, None], options={"world": 0})
    both("reset")


def test_what_trainers_inspect_is_as_in_gymnasiums_loop():
    batch, loop = pair(SAFE, max_episode_steps=9)
    for env in (batch, loop):
        env.reset(seed=2)
    for name in ("observation_space", "action_space", "render_mode", "np_random_seed"):
        assert getattr(batch, name) == getattr(loop, name)
        assert batch.get_attr(name) == loop.get_attr(name)
    assert batch.call("render") == batch.render() == loop.render()
    assert [each.random() for each in batch.np_random] == [each.random() for each in loop.np_random]
    assert worlds_drawn(batch) == worlds_drawn(loop)
    assert worlds_drawn(gymnasium.make_vec(batch.spec), seed=1) == worlds_drawn(loop, seed=1)
    with pytest.raises(AttributeError, match="no 'flight'; try vectorization_mode='sync'"):
        batch.get_attr("flight")
    with pytest.raises(InputError, match="seed them with reset"):
        batch.np_random = np.random.default_rng(0)
    batch.close(terminate=True)
    assert batch.closed


@pytest.mark.parametrize("name", [PLAIN, SAFE])
def test_skrl_finds_gymnasium_among_the_direct_bases(name):
    batch, loop = pair(name)
    assert gymnasium.vector.VectorEnv in type(batch).__bases__
    assert gymnasium.Env in type(loop.envs[0].unwrapped).__bases__


def test_a_wrapper_keeps_counting_for_the_teams_outside_a_mask():
    env = RecordEpisodeStatistics(pair(PLAIN, AutoresetMode.DISABLED)[0])
    env.reset(seed=0)
    env.step(np.zeros((3, 2, 3)))
    env.reset(options={"reset_mask": np.array([False, True, False])})
    assert env.episode_lengths.tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    "seed", [np.uint8(254), np.array(254), np.arange(254, 257), [np.int64(254), 255, 256]]
)
def test_numpy_seeds_are_their_numbers(seed):
    batch, loop = pair(PLAIN)
    assert worlds_drawn(batch, seed=seed) == worlds_drawn(loop, seed=254)


@pytest.mark.parametrize("name", [PLAIN, SAFE])
def test_the_single_form_draws_and_chooses_pettingzoos_worlds(name):
    env, other = gymnasium.make(name, suite=SHORT), parallel_env(suite=SHORT)
    for seed, world in [(np.int64(3), None), (None, 2), (None, "short-0"), *[(None, None)] * 9]:
        for each in (env, other):
            each.reset(seed=seed, options={"world": world})
        assert env.unwrapped.flight.mission is other.mission
    env.np_random = np.random.default_rng(8)
    assert env.np_random_seed == -1
    assert worlds_drawn(env) == worlds_drawn(env, seed=8)


def test_the_single_forms_seed_covers_its_links():
    env = gymnasium.make(SAFE, scenario=straight(), links=Links(loss=0.5))

    def flown(seed):
        env.reset(seed=seed)
        actions = np.random.default_rng(0).uniform(-0.3, 0.3, (110, 2, 3))
        return np.array([env.step(action)[0] for action in actions]).tobytes()

    flights = [flown(seed) for seed in range(6)]  # most losses change nothing
    assert flights == [flown(seed) for seed in range(6)]
    assert len(set(flights)) > 1


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_copies_draw_their_own_worlds_until_seeded(make, clone):
    env = make(SAFE, suite=SHORT)
    for _ in ("before any reset", "after one"):
        envs = [clone(env), clone(env), env]
        assert len({each.np_random_seed for each in envs}) == 3
        assert len({worlds_drawn(each) for each in envs}) == 3
    twin = clone(env)
    assert worlds_drawn(twin) == worlds_drawn(env, seed=twin.np_random_seed)
    assert worlds_drawn(clone(env)) == worlds_drawn(env)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        *(({"seed": seed}, "seed") for seed in (-1, 1.0, "abc", [1, 2], [1, 2, 0.5], np.ones(3))),
        *(
            ({"options": {"reset_mask": mask}}, "reset_mask is a NumPy array of 3 bools")
            for mask in (None, [True] * 3, np.ones(3, int), np.ones(2, bool), np.zeros(3, bool))
        ),
        ({"options": {"world": 3}}, "no world 3"),
    ],
)
def test_a_bad_reset_is_refused_and_the_flights_go_on(arguments, cause):
    batch, loop = pair(PLAIN)
    for env in (batch, loop):
        env.reset(seed=0)
    with pytest.raises(InputError, match=cause):
        batch.reset(**arguments)
    assert data_equivalence(*(env.step(np.zeros((3, 2, 3))) for env in (batch, loop)), exact=True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"render_mode": "human"}, "'rgb_array' or None"),
        ({"action_repeat": 0}, "whole number from 1"),
        ({"record": True}, "keeps no flights"),
        ({"max_episode_steps": 0}, "max_episode_steps"),
        ({"num_envs": 2.5}, "whole number of teams"),
    ],
)
def test_what_a_batch_cannot_do_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        gymnasium.make_vec(SAFE, suite=SHORT, **options)


def test_no_team_flies_without_its_reset():
    batch = pair(PLAIN, AutoresetMode.DISABLED, max_episode_steps=1)[0]
    some, actions = {"reset_mask": np.array([True, False, True])}, np.zeros((3, 2, 3))
    with pytest.raises(MagkError, match="reset every team first"):
        batch.reset(options=some)
    batch.reset()
    batch.step(actions)
    batch.reset(options=some)
    with pytest.raises(MagkError, match="team 1 is over"):
        batch.step(actions)


@pytest.mark.parametrize(("name", "wrap"), [(PLAIN, lambda env: env), (SAFE, Gatekeeper)])
def test_a_threaded_batch_flies_pettingzoos_flights(name, wrap):
    suite = Suite("few", list(load_suite("train"))[:5])
    batch = gymnasium.make_vec(name, 192, suite=suite, threads=3)
    env = wrap(parallel_env(suite=suite))
    batch.reset(seed=10)
    env.reset(seed=10 + 191)
    random = np.random.default_rng(0)
    while env.agents:
        actions = random.uniform(-1, 1, (192, 2, 3))
        observations = env.step(env.by_agent(actions[-1]))[0]
        assert np.array_equal(batch.step(actions)[0][-1], list(observations.values()))


@pytest.mark.parametrize("name", [PLAIN, SAFE])
def test_a_batch_copies_and_keeps_what_it_returned(name):
    batch, actions = gymnasium.make_vec(name, 2, suite=SHORT), np.full((2, 2, 3), 0.3)
    batch.reset(seed=0)
    twin = pickle.loads(pickle.dumps(batch))

    def calls(env):
        for _ in range(90):
            yield env.step(actions)
            yield env.reset(options={"reset_mask": np.array([True, False])})

    assert data_equivalence(list(calls(batch)), list(map(copy.deepcopy, calls(twin))), exact=True)


def test_bad_actions():
    plain, safe = (gymnasium.make_vec(name, 2, suite=SHORT) for name in (PLAIN, SAFE))
    actions = np.zeros((2, 2, 3))
    actions[1, 0, 2] = np.nan
    with pytest.raises(MagkError, match="call reset"):
        plain.step(actions)
    plain.reset()
    safe.reset()
    with pytest.raises(InputError, match=r"shape \(2, 2, 3\)"):
        safe.step(actions[0])
    with pytest.raises(InputError, match="follower_0 in team 1 is not finite"):
        plain.step(actions)
    assert safe.step(actions)[4]["intervened"][1, 0]


def test_a_large_batch_can_be_interrupted_inside_a_step(monkeypatch):
    env, share = gymnasium.make_vec("Formation-v0", 5000, suite="gate", threads=1), batch.share
    actions, stepped = np.zeros(env.action_space.shape), []

    def interrupted(work, *arguments):
        def once(queue):
            work(queue)
            stepped.append(env._batch.teams.progress["step"].sum())
            raise KeyboardInterrupt

        share(once, *arguments)

    env.reset(seed=0)
    with monkeypatch.context() as patch:
        patch.setattr(batch, "share", interrupted)
        with pytest.raises(KeyboardInterrupt):
            env.step(actions)
    assert 0 < stepped[0] < 2500
    with pytest.raises(MagkError, match=r"call reset\(\)"):
        env.step(actions)
    env.reset(seed=0)
    assert (env.step(actions)[1] > 0).all()
