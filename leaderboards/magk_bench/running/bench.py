"""Flying a policy over a suite."""

import os
from collections.abc import Generator
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path

from magk_bench.loading.policies import division_of
from magk_bench.results.provenance import here, pooled
from magk_bench.results.schema import Result, SuiteStamp, flight_name, planned_keys, summarise
from magk_bench.running.entries import check_entry, fingerprint
from magk_bench.running.episode import Done, Job
from magk_bench.running.executors import in_processes, on_cluster
from magk_bench.running.journal import Entry, Journal
from magk_bench.settings import Settings
from magk_bench.terminal import remark, tracked
from magk_env.compiled import cores
from magk_env.errors import InputError, printable
from magk_env.files.locks import reserved
from magk_env.worlds.suites import Suite

_TOLD = 10  # unsafe episodes that are named on the terminal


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
        stamp = SuiteStamp.of(suite)

        journal = Journal(settings, stamp, out and out.resolve(), flights and flights.resolve())
        finished = {
            index: entry
            for index, entry in (journal.read() if resume else {}).items()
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
        for done in held.enter_context(closing(_reported(todo, stream))):
            index = done.episode.index
            if flights and done.flight:
                done.flight.save(flights / flight_name(index))
            elif flights:  # an earlier run's flight must not pass for this one's
                (flights / flight_name(index)).unlink(missing_ok=True)
            planned = None if suite.is_built_in else planned_keys(originals[index], worlds[index])
            episode = done.episode.model_copy(update={"planned": planned})
            finished[index] = Entry(
                episode=episode, provenance=done.provenance, division=done.division
            )
            journal.add(finished[index])

        result = _result([finished[index] for index in range(count)], settings, stamp, name)
        if out and flights:
            folder = Path(os.path.relpath(flights, out.parent)).as_posix()
            result = result.model_copy(update={"flights": folder})
        if out:
            result.save(out)
        journal.discard()
    return result


def _result(
    entries: list[Entry], settings: Settings, suite: SuiteStamp, name: str | None
) -> Result:
    episodes = tuple(each.episode for each in entries)
    workers = pooled([each.provenance for each in entries if each.provenance] or [here()])
    divisions = {each.division for each in entries} - {None}
    return Result(
        format=2,
        name=name,
        division="observation" if divisions == {"observation"} else division_of(settings.policy),
        settings=settings,
        suite=suite,
        versions=workers.versions,
        machine=workers.machine,
        summary=summarise(episodes),
        episodes=episodes,
    )


def _reported(jobs: list[Job], stream: Generator[Done, None, None]) -> Generator[Done, None, None]:
    """Passes episodes on, showing progress and whatever went wrong."""
    said, unsafe = set[str](), 0
    with closing(stream), closing(tracked(jobs, "flying", least=1)) as progress:
        for _, done in zip(progress, stream, strict=True):
            episode, trace = done.episode, "" if done.trace in said else done.trace
            world = printable(episode.world, lines=False)
            for notice in dict.fromkeys(done.notices):
                if notice not in said:
                    remark(f"note: {notice}")
            said.update([*done.notices, done.trace])
            if episode.failure:
                remark(f"{world} failed: {episode.failure}{trace}")
            if episode.violations and (unsafe := unsafe + 1) <= _TOLD:
                remark(f"{world} is not safe: {episode.violations}")
            yield done
    if unsafe > _TOLD:
        remark(f"and {unsafe - _TOLD} more are not safe; a result from --out says why")
