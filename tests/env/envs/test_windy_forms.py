"""The forms of the environment conform and agree in wind."""

import pickle

import gymnasium
import numpy as np
import pettingzoo
import pettingzoo.test
import pytest
from gymnasium.utils.env_checker import data_equivalence

from magk_env import (
    Suite,
)
from worlds import cylinder, straight, windy

CROSSING = {"points": [[2, 20, -30, 6], [40, 25, 30, 8]], "separation": 2}
BLOCKED = windy(obstacles=[cylinder(25, 6, 3)], traffic=[CROSSING])


def swirl(time, states, random):
    return np.column_stack([0.08 * np.sin(states[:, :2] + time), random.uniform(0, 0.03, 2)]) / 1.2


@pytest.mark.skipif(not hasattr(pettingzoo, "make"), reason="this PettingZoo has no registry")
@pytest.mark.parametrize(("version", "size"), [(1, 112), (2, 173)])
@pytest.mark.parametrize("name", ["magk_env/formation", "magk_safety/safe_formation"])
def test_pettingzoos_tests_pass_in_wind(name, version, size):
    def make(form="parallel"):
        return pettingzoo.make(form, f"{name}-v{version}", scenario=BLOCKED)

    assert make().observation_space("follower_0").shape == (size,)
    pettingzoo.test.parallel_api_test(make(), 200)
    pettingzoo.test.parallel_seed_test(make)
    pettingzoo.test.api_test(make("aec"), 200)


@pytest.mark.parametrize(
    ("version", "weather"), [(1, "gusts"), (1, "adversary"), (1, swirl), (2, "gusts")]
)
@pytest.mark.parametrize("name", ["magk_env:Formation", "magk_safety:SafeFormation"])
def test_the_batch_equals_single_environments_in_wind(name, version, weather):
    name = f"{name}-v{version}"
    short = {"start": [0, 0, 0], "segments": [[15, 0.01, 0.1]]}
    suite = Suite("mixed", [windy(leader=short), straight(leader=short), BLOCKED])
    options = {"suite": suite, "weather": weather, "wind_scale": 1.6}
    batch, loop = (gymnasium.make_vec(name, 3, mode, **options) for mode in (None, "sync"))
    assert data_equivalence(batch.reset(seed=4), loop.reset(seed=4), exact=True)
    random = np.random.default_rng(0)
    for step in range(160):
        actions = random.uniform(-1, 1, (3, 2, 3))
        assert data_equivalence(batch.step(actions), loop.step(actions), exact=True)
        if step == 50:
            batch = pickle.loads(pickle.dumps(batch))
