"""Flying and scoring one episode, the same way in any process."""

import random
import sys
import threading
from collections import Counter
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from magk_baselines.cbf import CbfWrapper
from magk_bench.policies import describe, load_policy
from magk_bench.results import Episode, Scores, Settings, histogram
from magk_env.compiled import Floats
from magk_env.envs.parallel import FormationEnv, TeamEnv, fly
from magk_env.files.flight import Flight
from magk_env.files.scenario import Scenario
from magk_env.mission import Mission, Snapshot
from magk_env.policy import Policy
from magk_safety.lookahead import borrowed
from magk_safety.wrapper import Filtered, Gatekeeper, NaiveGatekeeper

# Users' policies may draw on the global generators, which threads would share.
_ONE_AT_A_TIME = threading.Lock()


class Job(NamedTuple):
    number: int
    scenario: Scenario
    settings: Settings
    keep_flight: bool = False


class Done(NamedTuple):
    episode: Episode
    flight: Flight | None


class _Timed:
    """Passes a policy through, noting the seconds that it and the filter take at each step."""

    def __init__(self, policy: Policy, env: TeamEnv) -> None:
        self._policy, self._env = policy, env
        self._seconds: list[float] = []

    def reset(self, mission: Mission, seed: int) -> None:
        self._policy.reset(mission, seed)

    def act(self, team: Snapshot) -> Any:
        began = perf_counter()
        actions = self._policy.act(team)
        self._seconds.append(perf_counter() - began)
        return actions

    def seconds(self) -> Floats:
        filtering = self._env.filter_seconds if isinstance(self._env, Filtered) else 0.0
        return np.asarray(np.add(self._seconds, filtering))


def fly_episode(job: Job) -> Done:
    """Raises whatever the policy or the filter raises."""
    settings = job.settings
    seed = int(np.random.SeedSequence([settings.seed, job.number]).generate_state(1)[0])
    with _ONE_AT_A_TIME:
        load_policy(settings.policy)  # it may import torch, which must come before the seeding
        _seed_globals(seed)
        with borrowed(load_policy(settings.policy), must_copy=False) as policy:
            env = _make_env(job.scenario, settings, policy)
            timed = _Timed(policy, env)
            flight = fly(env, timed, seed)
    counts = Counter[str](getattr(policy, "counts", {}))
    counts.update(getattr(env, "counts", {}))
    episode = Episode(
        index=job.number,
        world=job.scenario.name or "",
        scores=Scores.of(flight),
        counts=counts,
        decision_times=histogram(timed.seconds() / flight.mission.followers),
    )
    return Done(episode, flight if job.keep_flight else None)


def try_episode(job: Job) -> Done:
    """An error fails this episode alone."""
    try:
        return fly_episode(job)
    except (Exception, SystemExit) as error:
        return failed(job, describe(error))


def failed(job: Job, cause: str) -> Done:
    return Done(Episode(index=job.number, world=job.scenario.name or "", failure=cause), None)


def _make_env(scenario: Scenario, settings: Settings, policy: Policy) -> TeamEnv:
    env = FormationEnv(scenario, dt=settings.dt, fixed_speed=settings.fixed_speed)
    if settings.filter in ("gatekeeper", "naive"):
        wrapper = NaiveGatekeeper if settings.filter == "naive" else Gatekeeper
        return wrapper(env, policy, settings.horizon, settings.fallback, settings.links())
    return CbfWrapper(env) if settings.filter == "cbf-qp" else env


def _seed_globals(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)
