"""Flying a policy over a suite."""

import os
from collections.abc import Generator
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path
from typing import get_args

from magk_bench.loading.policies import Division, division_of
from magk_bench.results.provenance import local, merged
from magk_bench.results.schema import Result, SuiteId, flight_name, planned_keys, summarise
from magk_bench.running.entries import check_entry, fingerprint
from magk_bench.running.episode import Job, Outcome
from magk_bench.running.executors import in_processes, on_cluster
from magk_bench.running.journal import Journal, Record
from magk_bench.settings import Settings
from magk_bench.terminal import remark, tracked
from magk_env.envs.threads import cores
from magk_env.errors import InputError, printable
from magk_env.files.locks import reserved
from magk_env.worlds.suites import Suite

_NAMED = 10  # unsafe episodes that are named on the terminal


def bench(
    suite: Suite,
    settings: Settings,
    *,
    episodes: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: Path | None = None,
    flights: Path | None = None,
    time_limit: float | None = None,
    resume: bool = True,
    name: str | None = None,
) -> Result:
    """Fly the suite's first `episodes` worlds, resuming an interrupted run of the same thing."""
    count = len(suite) if episodes is None else episodes
    if count > len(suite):
        raise InputError(f"--episodes is {count}, but {suite.label()} has {len(suite)} worlds")
    if time_limit is not None and not 0 < time_limit <= 1e6:
        raise InputError(f"--time-limit is above 0 and at most 1,000,000 seconds, not {time_limit}")
    check_entry(settings)
    with ExitStack() as held:
        if out:
            held.enter_context(reserved(out, "--out"))
        if flights:
            held.enter_context(reserved(flights / flight_name(0), "--flights"))
        # Planning each leader here finds a faulty world before any is flown.
        originals = list(islice(suite, count))
        worlds = settings.worlds(tracked(originals, "planning", least=200))
        suite_id = SuiteId.of(suite)

        journal = Journal(settings, suite_id, out and out.resolve(), flights and flights.resolve())
        finished = {
            index: record
            for index, record in (journal.read() if resume else {}).items()
            if index < count and (flights is None or (flights / flight_name(index)).exists())
        }
        if finished:
            remark(
                f"resuming: {len(finished)} of {count} episodes are done (--no-resume starts again)"
            )
        job = settings, flights is not None, fingerprint(settings)
        todo = [
            Job(index, worlds[index], *job, time_limit=time_limit)
            for index in range(count)
            if index not in finished
        ]
        stream = on_cluster(todo, scheduler) if scheduler else in_processes(todo, jobs or cores())
        for outcome in held.enter_context(closing(_reported(todo, stream))):
            index = outcome.episode.index
            if flights and outcome.flight:
                outcome.flight.save(flights / flight_name(index))
            elif flights:  # an earlier run's flight must not pass for this one's
                (flights / flight_name(index)).unlink(missing_ok=True)
            planned = None if suite.is_built_in else planned_keys(originals[index], worlds[index])
            episode = outcome.episode.model_copy(update={"planned": planned})
            finished[index] = Record(
                episode=episode, provenance=outcome.provenance, division=outcome.division
            )
            journal.add(finished[index])

        result = _result([finished[index] for index in range(count)], settings, suite_id, name)
        if out and flights:
            folder = Path(os.path.relpath(flights, out.parent)).as_posix()
            result = result.model_copy(update={"flights": folder})
        if out:
            result.save(out)
        journal.discard()
    return result


def _result(records: list[Record], settings: Settings, suite: SuiteId, name: str | None) -> Result:
    episodes = tuple(each.episode for each in records)
    workers = merged([each.provenance for each in records if each.provenance] or [local()])
    divisions = [each.division for each in records if each.division]
    return Result(
        format=3,
        name=name,
        division=max(divisions, key=get_args(Division).index, default=division_of(settings.policy)),
        settings=settings,
        suite=suite,
        versions=workers.versions,
        machine=workers.machine,
        summary=summarise(episodes),
        episodes=episodes,
    )


def _reported(
    jobs: list[Job], stream: Generator[Outcome, None, None]
) -> Generator[Outcome, None, None]:
    """Passes episodes on, showing progress and whatever went wrong."""
    said, unsafe = set[str](), 0
    with closing(stream), closing(tracked(jobs, "flying", least=1)) as progress:
        for _, outcome in zip(progress, stream, strict=True):
            episode, trace = outcome.episode, "" if outcome.trace in said else outcome.trace
            world = printable(episode.world, lines=False)
            for notice in dict.fromkeys(outcome.notices):
                if notice not in said:
                    remark(f"note: {notice}")
            said.update([*outcome.notices, outcome.trace])
            if episode.failure:
                remark(f"{world} failed: {episode.failure}{trace}")
            if episode.violations and (unsafe := unsafe + 1) <= _NAMED:
                remark(f"{world} is not safe: {episode.violations}")
            yield outcome
    if unsafe > _NAMED:
        remark(f"and {unsafe - _NAMED} more are not safe; a result from --out says why")
