"""Flying a policy over a suite."""

import shutil
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any, NamedTuple

from magk_bench.loading.policies import division_of
from magk_bench.results.provenance import local, merged
from magk_bench.results.schema import (
    Checkpoint,
    Result,
    SuiteId,
    checkpoint_numbers,
    planned_keys,
    summarise,
    widest,
)
from magk_bench.running.checkpoints import (
    counted_in_training,
    listed,
    seen_in_training,
    with_checkpoints,
)
from magk_bench.running.destination import Destination
from magk_bench.running.entries import check_entry, fingerprint, is_fingerprinted
from magk_bench.running.episode import Job, Outcome
from magk_bench.running.executors import Flyer, in_processes, on_cluster
from magk_bench.running.journal import Journal, Record
from magk_bench.running.options import RunOptions
from magk_bench.settings import Settings
from magk_bench.terminal import remark, tracked
from magk_env.envs.threads import cores
from magk_env.errors import InputError, MagkError, printable
from magk_env.worlds.suites import MAX_SCENARIOS, Suite


def bench(
    suite: Suite,
    settings: Settings,
    options: RunOptions = RunOptions(),  # noqa: B008
    **how: Any,
) -> Result:
    with benched(suite, settings, options, **how) as result:
        return result


@contextmanager
def benched(
    suite: Suite,
    settings: Settings,
    options: RunOptions,
    *,
    flyer: Flyer | None = None,
    quiet: bool = False,
    named: int = 10,
) -> Iterator[Result]:
    """Fly the suite's worlds, and score the flights. Files take their places as this is left.

    `flyer` takes the place of this run's own workers. With `quiet` only notes and the first failure
    are shown. Otherwise progress is too, and the first `named` episodes that are not safe.
    """
    entries, weights, destination = prepared(suite, settings, options)
    count = options.episodes or len(suite)
    seen = seen_in_training(entries, suite)
    fingerprints = list(map(fingerprint, entries))

    def fly(todo: list[Job]) -> Generator[Outcome, None, None]:
        if flyer:
            stream = flyer(todo)
        elif options.scheduler:
            stream = on_cluster(todo, options.scheduler)
        else:
            stream = in_processes(todo, options.jobs or cores())
        return _reported(todo, stream, quiet, named)

    with destination.opened():
        # Planning each leader here finds a faulty world before any is flown.
        originals = list(islice(suite, count))
        worlds = settings.worlds(originals if quiet else tracked(originals, "planning", least=200))
        planned = [
            None if suite.is_built_in else planned_keys(*pair)
            for pair in zip(originals, worlds, strict=True)
        ]
        suite_id = SuiteId.of(suite)
        places = [path and path.resolve() for path in (options.out, options.flights)]
        numbers, records = checkpoint_numbers(len(entries)), []
        journals = [
            Journal(*each, suite_id, *places) for each in zip(entries, numbers, strict=True)
        ]
        run = _Run(fly, planned, destination, _not_resumed(journals, entries[0], options.resume))
        for number, entry, stamp, journal in zip(
            numbers, entries, fingerprints, journals, strict=True
        ):
            if number is not None and not quiet:
                remark(f"checkpoint {number + 1} of {len(entries)}: {entry.checkpoint}")
            todo = [
                Job(
                    index, world, entry, bool(options.flights), stamp, time_limit=options.time_limit
                )
                for index, world in enumerate(worlds)
            ]
            records += run.records(todo, number, journal)

        result = _result(
            records,
            entries[0],
            suite=suite_id,
            name=options.name,
            checkpoints=weights or None,
            trained_on=tuple(sorted(seen)) or None,
            training_steps=counted_in_training(entries, "steps"),
            training_crashes=counted_in_training(entries, "crashes"),
        )
        if result.summary.failed == result.summary.episodes:
            raise MagkError(f"every episode failed, the first with: {result.episodes[0].failure}")
        if result.was_trained_on_its_suite:
            remark(
                f"note: the weights were trained on {suite_id.name}, so they are not ranked on it"
            )
        yield destination.save(result)
    for journal in journals:
        journal.discard()


def prepared(
    suite: Suite, settings: Settings, options: RunOptions
) -> tuple[list[Settings], tuple[Checkpoint, ...], Destination]:
    """Each checkpoint's settings and weights, and where the run goes. It refuses any mistake."""
    count, checkpoints = options.episodes or len(suite), options.checkpoints
    if count > len(suite):
        raise InputError(f"--episodes is {count}, but {suite.label()} has {len(suite)} worlds")
    if count * len(checkpoints) > MAX_SCENARIOS:
        raise InputError(
            f"a result holds at most {MAX_SCENARIOS:,} episodes, and {len(checkpoints):,} "
            f"checkpoints in {count:,} worlds are more"
        )
    entries = with_checkpoints(settings, checkpoints)
    weights = listed(entries)
    entries = list(map(check_entry, entries))
    if len({entry.observation_version for entry in entries}) > 1:
        raise InputError("the checkpoints take different observation versions: score them apart")
    return entries, weights, Destination(suite, count, entries, options)


class _Run(NamedTuple):
    """What the checkpoints of a run share."""

    fly: Flyer
    planned: list[tuple[str, ...] | None]  # for each world
    destination: Destination
    stale: list[Journal]  # kept until an episode ends, so there is time to stop and add --resume

    def records(self, jobs: list[Job], checkpoint: int | None, journal: Journal) -> list[Record]:
        """One for each job, from the journal or else by flying it."""
        kept = {} if self.stale else journal.read()
        if finished := {index: record for index, record in kept.items() if index < len(jobs)}:
            done = f"{len(finished)} of {len(jobs)} episodes are done"
            remark(f"resuming: {done} (--no-resume starts again)")
        for index, record in finished.items():
            if file := self.destination.flight(index, checkpoint):
                shutil.copyfile(journal.flight_of(record), file)
        with closing(self.fly([job for job in jobs if job.number not in finished])) as outcomes:
            for outcome in outcomes:
                index = outcome.episode.index
                while self.stale:
                    self.stale.pop().discard()
                file = self.destination.flight(index, checkpoint) if outcome.flight else None
                if file and outcome.flight:
                    outcome.flight.save(file)
                known = {"planned": self.planned[index], "checkpoint": checkpoint}
                finished[index] = Record(
                    episode=outcome.episode.model_copy(update=known),
                    provenance=outcome.provenance,
                    division=outcome.division,
                )
                journal.add(finished[index], file)
        return [finished[job.number] for job in jobs]


def _not_resumed(journals: list[Journal], entry: Settings, resume: bool | None) -> list[Journal]:
    if resume or (resume is None and is_fingerprinted(entry)):
        return []
    if resume is None and (done := sum(len(journal.read()) for journal in journals)):
        remark(
            "starting again, since what your code loads may have changed; --resume would keep "
            f"the {done} episodes that an interrupted run finished"
        )
    return journals[:]


def _result(records: list[Record], entry: Settings, **known: Any) -> Result:
    episodes = tuple(each.episode for each in records)
    workers = merged([each.provenance for each in records if each.provenance] or [local()])
    division = widest(each.division for each in records if each.division)
    return Result(
        format=4,
        division=division or division_of(entry.policy),
        settings=entry.model_copy(update={"policy": entry.policy, "checkpoint": None}),
        versions=workers.versions,
        machine=workers.machine,
        summary=summarise(episodes),
        episodes=episodes,
        **known,
    )


def _reported(
    jobs: list[Job], stream: Generator[Outcome, None, None], quiet: bool, named: int
) -> Generator[Outcome, None, None]:
    """Passes episodes on, showing progress and whatever went wrong."""
    said, unsafe, failed = set[str](), 0, 0
    least = len(jobs) + 1 if quiet else 1
    with closing(stream), closing(tracked(jobs, "flying", least)) as progress:
        for _, outcome in zip(progress, stream, strict=True):
            episode, trace = outcome.episode, "" if outcome.trace in said else outcome.trace
            world = printable(episode.world, lines=False)
            for notice in dict.fromkeys(outcome.notices):
                if notice not in said:
                    remark(f"note: {notice}")
            said.update([*outcome.notices, outcome.trace])
            if episode.failure and ((failed := failed + 1) == 1 or not quiet):
                remark(f"{world} failed: {episode.failure}{trace}")
            if episode.violations and not quiet and (unsafe := unsafe + 1) <= named:
                remark(f"{world} is not safe: {episode.violations}")
            yield outcome
    if unsafe > named > 0:
        remark(f"and {unsafe - named} more are not safe; a result from --out says why")
