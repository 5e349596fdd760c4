"""What a policy can learn from the seeds that it is handed."""

import random

import numpy as np
import torch

from magk_baselines import Tracker
from magk_baselines.hindsight import Hindsight
from magk_bench.running.episode import Job, fly_episode
from magk_bench.settings import Settings
from magk_env import fly, parallel_env
from worlds import windy

HANDED = {}


class Curious(Tracker):
    def reset(self, mission, seed):
        super().reset(mission, seed)
        numpy_seed = int(np.random.get_state()[1][0])  # noqa: NPY002
        HANDED.update(seeds={seed, numpy_seed, torch.initial_seed()}, state=random.getstate())


def wind_of(seed):
    env = parallel_env(windy())
    env.reset(seed=seed)
    env.step(dict.fromkeys(env.agents, (0, 0, 1)))
    return env.flight.wind[0]


def test_no_seed_that_a_policy_is_handed_gives_the_weather():
    settings = Settings(policy=f"{__name__}:Curious", filter="none")
    wind = fly_episode(Job(0, windy(), settings, keep_flight=True)).flight.wind[0]
    assert np.array_equal(wind, wind_of(settings.episode_seed(0)))
    assert not any(np.allclose(wind, wind_of(seed)) for seed in HANDED["seeds"])
    assert HANDED["state"] != random.Random(settings.episode_seed(0)).getstate()


def test_a_policys_seed_follows_from_the_flights():
    class Noting(Tracker):
        def reset(self, mission, seed):
            super().reset(mission, seed)
            seeds.append(seed)

    seeds = []
    for seed in (1, np.int64(1), 2):
        fly(parallel_env(windy()), Noting(), seed)
    assert seeds[0] == seeds[1] != seeds[2]


def test_only_the_built_in_hindsight_is_told_the_flights_seed(monkeypatch):
    told = []
    monkeypatch.setattr(Hindsight, "reset", lambda self, *_: told.append(self.flight_seed))
    monkeypatch.setattr(Hindsight, "act", lambda *_: np.zeros((2, 3)))
    for name in ("hindsight", "magk_baselines.hindsight:Hindsight"):
        settings = Settings(policy=name, filter="none")
        fly_episode(Job(0, windy(), settings))
    assert told == [settings.episode_seed(0), 0]
