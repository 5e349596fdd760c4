import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode

from magk_env import InputError, MagkError, Suite, load_suite, parallel_env
from magk_safety import Gatekeeper
from worlds import cylinder, straight

PLAIN, SAFE = "magk_env:Formation-v0", "magk_safety:SafeFormation-v0"
SHORT = Suite(
    "short",
    [
        straight(
            leader={"start": [0, 0, 0], "segments": [[20 + 3 * i, 0.01 * i, 0.1]]},
            obstacles=[cylinder(14, -7, 3)] * (i + 1),
        )
        for i in range(3)
    ],
)


@pytest.mark.parametrize("name", [PLAIN, SAFE])
def test_gymnasiums_own_checker(name):
    check_env(gymnasium.make(name).unwrapped)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        (PLAIN, {}),
        (PLAIN, {"terminate_on_collision": True}),
        (SAFE, {}),
        (SAFE, {"lookahead": "tracker", "fallback": "nearest"}),
    ],
)
def test_the_batch_equals_gymnasiums_loop_over_single_environments(name, options, mode):
    batch = gymnasium.make_vec(name, 3, suite=SHORT, autoreset_mode=mode, **options)
    loop = gymnasium.make_vec(name, 3, "sync", {"autoreset_mode": mode}, suite=SHORT, **options)
    assert batch.metadata["autoreset_mode"] is mode
    assert data_equivalence(batch.reset(seed=4), loop.reset(seed=4), exact=True)
    batch.action_space.seed(0)
    ends = 0
    for _ in range(170):
        actions = batch.action_space.sample()
        *ours, our_infos = batch.step(actions)
        *theirs, their_infos = loop.step(actions)
        assert data_equivalence(ours, theirs, exact=True)
        ended = ours[2] | ours[3]
        if "final_info" in their_infos:
            last, their_last = our_infos.pop("final_info"), their_infos.pop("final_info")
            assert all(
                np.array_equal(last[key][ended], their_last[key][ended]) for key in their_last
            )
        assert data_equivalence(our_infos, their_infos, exact=True)
        ends += ended.sum()
    assert ends >= 6


@pytest.mark.parametrize(("name", "wrap"), [(PLAIN, lambda env: env), (SAFE, Gatekeeper)])
def test_a_threaded_batch_flies_pettingzoos_flights(name, wrap):
    suite = Suite("few", list(load_suite("train"))[:5])
    batch, env = (
        gymnasium.make_vec(name, 192, suite=suite, threads=3),
        wrap(parallel_env(suite=suite)),
    )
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
    returned = [batch.step(actions) for _ in range(90)]
    assert data_equivalence(
        returned, [copy.deepcopy(twin.step(actions)) for _ in range(90)], exact=True
    )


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
