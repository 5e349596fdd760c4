"""Flying and scoring one episode, the same way in any process."""

import random
import sys
import warnings
from typing import Any, NamedTuple, cast

import numpy as np

from magk_baselines.hindsight import Hindsight
from magk_bench.loading.policies import Division, division_of, fresh_policy
from magk_bench.loading.user_traceback import one_line, user_traceback
from magk_bench.results.provenance import Provenance, local
from magk_bench.results.schema import EpisodeResult, Scores
from magk_bench.results.statistics import histogram
from magk_bench.running.counts import gather_counts
from magk_bench.running.entries import (
    behind_filter,
    filter_of,
    fingerprint,
    is_fingerprinted,
    load_entry,
)
from magk_bench.settings import Settings
from magk_env.envs.flying import Flown, flown, policy_seed
from magk_env.envs.parallel import TeamEnv, formation_env
from magk_env.errors import InputError, MagkWarning, PolicyError
from magk_env.files.scenario import Scenario
from magk_env.flight import Flight, in_words
from magk_env.policies.inputs import declared_inputs
from magk_env.policies.protocol import Policy


class Job(NamedTuple):
    number: int
    scenario: Scenario
    settings: Settings
    keep_flight: bool = False
    fingerprint: str | None = None  # of the user's files, as they were when the run began
    record: bool = False  # gatekeeper's commitments
    time_limit: float | None = None  # s; it holds only in a worker process


class Outcome(NamedTuple):
    episode: EpisodeResult
    flight: Flight | None = None
    provenance: Provenance | None = None
    notices: tuple[str, ...] = ()  # each to be said once in a run
    trace: str = ""  # of the user's code, if it failed there
    division: Division | None = None


def fly_episode(job: Job) -> Outcome:
    """Raises whatever the policy or the filter raises."""
    settings = job.settings
    policy, env, (flight, seconds, not_finite, independent) = _fly(job)
    counts = gather_counts(policy=policy, filter=env)
    counts |= {"actions not finite": len(not_finite)} if not_finite else {}
    if flights_of(job) > 1 and not _is_vouched_for(policy, settings):
        _check_repeats(job, flight)
    # For each follower, and without the first step, which loads code.
    own, filtering = (
        np.array(each[1:]) / flight.mission.followers
        for each in (seconds, formation_env(env).episode.filter_seconds)
    )
    episode = EpisodeResult(
        index=job.number,
        world=job.scenario.name or "",
        scores=Scores.of(flight),
        violations=in_words(flight.violations) or None,
        counts=counts,
        decision_times=histogram(own + filtering if len(filtering) else own),
        filter_times=histogram(filtering) or None,
    )
    division = division_of(settings.policy, policy, independent)
    return Outcome(episode, flight if job.keep_flight else None, local(), division=division)


def flights_of(job: Job) -> int:
    """A run flies its first episode twice, to see that a user's code keeps nothing of a flight."""
    is_first = job.number == 0 and job.fingerprint is not None
    return 2 if is_first and not is_fingerprinted(job.settings) else 1


def _fly(job: Job) -> tuple[Policy, TeamEnv, Flown]:
    settings = job.settings
    seed = settings.episode_seed(job.number)
    load_entry(settings)  # it may import torch, which must come before the seeding
    if job.fingerprint not in (None, fingerprint(settings)):
        raise InputError(f"a worker's {settings.title()} is not the one with which this run began")
    _seed_globals(policy_seed(seed))
    with fresh_policy(settings.policy, settings.checkpoint) as policy:
        if settings.policy == "hindsight":  # by name, so that no user's subclass is told
            cast(Hindsight, policy).flight_seed = seed
        bare = settings.environment(job.scenario, settings.action_repeat)
        env = behind_filter(bare, settings, policy, job.record)
        # Checking a recurrent policy costs half a flight, and any one failure ends the run.
        return policy, env, flown(env, policy, seed, job.number >= 5 and job.number % 10 > 0)


def _is_vouched_for(policy: Policy, settings: Settings) -> bool:
    kind = getattr(filter_of(settings), "func", None)
    return any(declared_inputs(each).memory is False for each in (policy, kind))


def _check_repeats(job: Job, first: Flight) -> None:
    second = _fly(job)[2].flight
    if not np.allclose(first.actions(), second.actions(), rtol=0, atol=1e-3):
        raise PolicyError(
            f"{job.settings.title()} flew {job.scenario.name} otherwise the second time, so its "
            "episodes would depend on each other: keep its state in its own attributes, and not in "
            "a class or a module. If it only draws unseeded numbers or watches the clock, set its "
            "policy_inputs to magk_env.PolicyInputs(memory=False)"
        )


def try_episode(job: Job) -> Outcome:
    """An error fails this episode alone, unless it shows that none can be trusted."""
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
        except PolicyError:
            raise
        except (Exception, SystemExit) as error:
            outcome = failed(job, one_line(error))._replace(
                provenance=local(), trace=user_traceback(error)
            )
    return outcome._replace(notices=tuple(notices))


def failed(job: Job, cause: str) -> Outcome:
    return Outcome(EpisodeResult(index=job.number, world=job.scenario.name or "", failure=cause))


def _seed_globals(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)
