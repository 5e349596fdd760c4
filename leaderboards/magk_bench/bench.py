"""Flying a policy over a suite."""

import os
from contextlib import closing
from itertools import islice
from pathlib import Path

from magk_bench.entries import check_entry, fingerprint
from magk_bench.episode import Done, Job
from magk_bench.journal import Entry, Journal
from magk_bench.policies import division_of
from magk_bench.progress import console, tracked
from magk_bench.provenance import here, pooled
from magk_bench.results import Result, SuiteStamp, flight_name, planned_keys, summarise
from magk_bench.settings import Settings
from magk_bench.workers import in_processes, on_cluster
from magk_env.compiled import cores
from magk_env.errors import InputError
from magk_env.files.storage import check_writable
from magk_env.worlds.suites import BUILT_IN, Suite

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
    resume: bool = True,
    name: str | None = None,
) -> Result:
    """Fly the suite's first `episodes` worlds, resuming an interrupted run of the same thing."""
    count = len(suite) if episodes is None else episodes
    if count > len(suite):
        raise InputError(f"--episodes is {count}, but {suite.name} has {len(suite)} worlds")
    check_entry(settings)
    for path in filter(None, [out, flights and flights / flight_name(0)]):
        check_writable(path)
    # Planning each leader here finds a faulty world before any is flown.
    originals = list(islice(suite, count))
    worlds = settings.worlds(tracked(originals, "planning", least=200))
    stamp = SuiteStamp(name=suite.name, size=len(suite), sha256=suite.digest())

    journal = Journal(settings, stamp, out and out.resolve(), flights and flights.resolve())
    finished = {
        index: entry
        for index, entry in (journal.read() if resume else {}).items()
        if index < count and (flights is None or (flights / flight_name(index)).exists())
    }
    job = settings, flights is not None, fingerprint(settings)
    todo = [Job(index, worlds[index], *job) for index in range(count) if index not in finished]
    stream = on_cluster(todo, scheduler) if scheduler else in_processes(todo, jobs or cores())

    if finished:
        console.print(
            f"resuming: {len(finished)} of {count} episodes are done (--no-resume starts again)"
        )
    with closing(stream), closing(tracked(todo, "flying", least=1)) as progress:
        said, unsafe = set[str](), 0
        for _, done in zip(progress, stream, strict=True):
            index = done.episode.index
            if flights and done.flight:
                done.flight.save(flights / flight_name(index))
            elif flights:  # an earlier run's flight must not pass for this one's
                (flights / flight_name(index)).unlink(missing_ok=True)
            _tell(done, said)
            if done.episode.violations and (unsafe := unsafe + 1) <= _TOLD:
                console.print(f"{done.episode.world} is not safe: {done.episode.violations}")
            planned = (
                None if suite.name in BUILT_IN else planned_keys(originals[index], worlds[index])
            )
            episode = done.episode.model_copy(update={"planned": planned})
            finished[index] = Entry(
                episode=episode, provenance=done.provenance, division=done.division
            )
            journal.add(finished[index])

    if unsafe > _TOLD:
        console.print(f"and {unsafe - _TOLD} more are not safe; a result from --out says why")
    ordered = tuple(finished[index].episode for index in range(count))
    workers = pooled([each.provenance for each in finished.values() if each.provenance] or [here()])
    divisions = {each.division for each in finished.values()} - {None}
    result = Result(
        format=2,
        name=name,
        division="observation" if divisions == {"observation"} else division_of(settings.policy),
        settings=settings,
        suite=stamp,
        versions=workers.versions,
        machine=workers.machine,
        flights=Path(os.path.relpath(flights, out.parent)).as_posix() if out and flights else None,
        summary=summarise(ordered),
        episodes=ordered,
    )
    if out:
        result.save(out)
    journal.discard()
    return result


def _tell(done: Done, said: set[str]) -> None:
    """A notice or a traceback that is in `said` is not shown again."""
    episode, trace = done.episode, "" if done.trace in said else done.trace
    for notice in dict.fromkeys(done.notices):
        if notice not in said:
            console.print(f"note: {notice}")
    said.update([*done.notices, done.trace])
    if episode.failure:
        console.print(f"{episode.world} failed: {episode.failure}{trace}")
