"""Flying a policy over a suite."""

import os
import platform
import re
from contextlib import closing, suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from magk_bench.episode import Job
from magk_bench.journal import Journal
from magk_bench.policies import load_policy
from magk_bench.results import Result, Settings, SuiteStamp, flight_name, summarise
from magk_bench.workers import in_processes, on_cluster
from magk_env.compiled import cores
from magk_env.errors import InputError
from magk_env.files.storage import check_writable
from magk_env.worlds.suites import Suite

_PACKAGES = ("magk-env", "numpy", "numba", "casadi", "cvxpy")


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
) -> Result:
    """Fly the suite's first `episodes` worlds, resuming an interrupted run of the same thing."""
    count = len(suite) if episodes is None else episodes
    if count > len(suite):
        raise InputError(f"--episodes is {count}, but {suite.name} has {len(suite)} worlds")
    load_policy(settings.policy)
    for path in filter(None, [out, flights and flights / flight_name(0)]):
        check_writable(path)
    # Planning each leader here finds a faulty world before any is flown.
    worlds = [suite.mission(i, settings.dt, settings.fixed_speed).scenario for i in range(count)]
    stamp = SuiteStamp(name=suite.name, size=len(suite), sha256=suite.digest())

    journal = Journal(settings, stamp, out and out.resolve(), flights and flights.resolve())
    finished = {
        index: episode
        for index, episode in (journal.read() if resume else {}).items()
        if index < count and (flights is None or (flights / flight_name(index)).exists())
    }
    todo = [
        Job(i, worlds[i], settings, flights is not None) for i in range(count) if i not in finished
    ]
    stream = on_cluster(todo, scheduler) if scheduler else in_processes(todo, jobs or cores())

    console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
    if finished:
        console.print(
            f"resuming: {len(finished)} of {count} episodes are done (--no-resume starts again)"
        )
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with (
        closing(stream),
        Progress(*columns, console=console, disable=not console.is_terminal) as progress,
    ):
        bar = progress.add_task("flying", total=count, completed=len(finished))
        for episode, flight in stream:
            if flights and flight:
                flight.save(flights / flight_name(episode.index))
            if episode.failure:
                console.print(f"{episode.world} failed: {episode.failure}")
            journal.add(episode)
            finished[episode.index] = episode
            progress.advance(bar)
            if not console.is_terminal and len(finished) % max(count // 10, 1) == 0:
                console.print(f"flown {len(finished)}/{count}")

    ordered = tuple(finished[index] for index in range(count))
    result = Result(
        format=1,
        settings=settings,
        suite=stamp,
        versions=_versions(),
        machine=machine(),
        flights=Path(os.path.relpath(flights, out.parent)).as_posix() if out and flights else None,
        summary=summarise(ordered),
        episodes=ordered,
    )
    if out:
        result.save(out)
    journal.discard()
    return result


def machine() -> str:
    """The processor, for judging times. It names no host."""
    name = platform.processor()
    with suppress(OSError, IndexError):
        name = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    return f"{name}, {os.cpu_count()} cores, {platform.system()} {platform.machine()}"


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return versions
