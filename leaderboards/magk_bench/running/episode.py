"""Flying and scoring one episode, the same way in any process."""

import random
import sys
import warnings
from time import perf_counter
from typing import Any, NamedTuple, cast

import numpy as np

from magk_baselines.hindsight import Hindsight
from magk_bench.loading.policies import Division, division_of, fresh_policy
from magk_bench.loading.user_traceback import one_line, user_traceback
from magk_bench.results.provenance import Provenance, local
from magk_bench.results.schema import Episode, Scores
from magk_bench.results.statistics import histogram
from magk_bench.running.counts import gather_counts
from magk_bench.running.entries import behind_filter, fingerprint, load_entry
from magk_bench.running.isolation import isolated
from magk_bench.running.row_check import RowCheck
from magk_bench.settings import Settings
from magk_env.envs.flying import fly, policy_seed
from magk_env.errors import InputError, MagkWarning
from magk_env.files.scenario import Scenario
from magk_env.flight import Flight, in_words
from magk_env.jit import Floats
from magk_env.mission import Mission, Snapshot
from magk_env.policies.inputs import declared_inputs
from magk_env.policies.protocol import Policy
from magk_safety.wrappers.filtered import Filtered


class Job(NamedTuple):
    number: int
    scenario: Scenario
    settings: Settings
    keep_flight: bool = False
    fingerprint: str | None = None  # of the user's files, as they were when the run began
    record: bool = False  # gatekeeper's commitments
    time_limit: float | None = None  # s; it holds only in a worker process


class Outcome(NamedTuple):
    episode: Episode
    flight: Flight | None = None
    provenance: Provenance | None = None
    notices: tuple[str, ...] = ()  # each to be said once in a run
    trace: str = ""  # of the user's code, if it failed there
    division: Division | None = None


class _Timed:
    """Passes a policy through, noting its seconds, and what is needed to judge its actions."""

    def __init__(self, policy: Policy) -> None:
        self._policy, self.policy_inputs = policy, declared_inputs(policy)
        self.rows: RowCheck | None = None
        self.seconds: list[float] = []
        self.not_finite = 0

    def reset(self, mission: Mission, seed: int) -> None:
        self._mission = mission
        self._policy.reset(mission, seed)

    def act(self, team: Snapshot) -> Floats:
        if team.step == 0:
            self.rows = RowCheck.if_needed(self._policy, team)
        flying, began = ~np.isnan(team.states[:, 0]), perf_counter()
        answer = self._policy.act(team)
        self.seconds.append(perf_counter() - began)
        actions = self._mission.team_array(answer, 3, "the policy's actions")
        self.not_finite += int((flying & ~np.isfinite(actions).all(axis=1)).sum())
        if self.rows:
            self.rows.note(team, actions)
        return actions


def fly_episode(job: Job) -> Outcome:
    """Raises whatever the policy or the filter raises."""
    settings = job.settings
    seed = settings.episode_seed(job.number)
    load_entry(settings)  # it may import torch, which must come before the seeding
    if job.fingerprint not in (None, fingerprint(settings)):
        raise InputError(f"a worker's {settings.title()} is not the one with which this run began")
    _seed_globals(policy_seed(seed))
    with (
        isolated(settings.policy, settings.filter),
        fresh_policy(settings.policy, settings.checkpoint) as policy,
    ):
        if settings.policy == "hindsight":  # by name, so that no user's subclass is told
            cast(Hindsight, policy).flight_seed = seed
        env = behind_filter(settings.environment(job.scenario), settings, policy, job.record)
        timed = _Timed(policy)
        flight = fly(env, timed, seed)
        counts = gather_counts(policy=policy, filter=env)
        independent = timed.rows is not None and timed.rows.are_independent()
    counts |= {"actions not finite": timed.not_finite} if timed.not_finite else {}
    seconds = np.add(timed.seconds, env.filter_seconds if isinstance(env, Filtered) else 0.0)
    episode = Episode(
        index=job.number,
        world=job.scenario.name or "",
        scores=Scores.of(flight),
        violations=in_words(flight.violations) or None,
        counts=counts,
        decision_times=histogram(seconds[1:] / flight.mission.followers),  # the first loads code
    )
    division = division_of(settings.policy, policy, independent)
    return Outcome(episode, flight if job.keep_flight else None, local(), division=division)


def try_episode(job: Job) -> Outcome:
    """An error fails this episode alone."""
    notices: list[str] = []
    show = warnings.showwarning

    def note(message: Warning | str, *details: Any) -> None:
        if isinstance(message, MagkWarning):
            notices.append(str(message))
        else:
            show(message, *details)

    with warnings.catch_warnings(action="always", category=MagkWarning):
        warnings.showwarning = note  # type: ignore[assignment]
        try:
            outcome = fly_episode(job)
        except (Exception, SystemExit) as error:
            outcome = failed(job, one_line(error))._replace(
                provenance=local(), trace=user_traceback(error)
            )
    return outcome._replace(notices=tuple(notices))


def failed(job: Job, cause: str) -> Outcome:
    return Outcome(Episode(index=job.number, world=job.scenario.name or "", failure=cause))


def _seed_globals(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)
