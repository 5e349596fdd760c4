"""Places to fly episodes: a process for each core, or a Dask cluster."""

import threading
import time
import uuid
from collections import ChainMap
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from typing import Any, TypeAlias

from magk_bench.running.episode import Job, Outcome, failed
from magk_bench.running.worker import Worker
from magk_bench.terminal import remark, reminding
from magk_env.errors import InputError, describe, needing

WORKER_TIMEOUT = 60  # seconds for which a cluster may have no worker

Flyer: TypeAlias = Callable[[list[Job]], Generator[Outcome, None, None]]

_WORKERS: dict[tuple[str, int], Worker] = {}  # by run and thread


@contextmanager
def processes(count: int) -> Iterator[Flyer]:
    """They start when first needed, and last for any number of lists of jobs."""
    run, threads = uuid.uuid4().hex, ThreadPoolExecutor(count)

    def fly(jobs: list[Job]) -> Generator[Outcome, None, None]:
        with reminding(lambda _: _flying(run), _advice(jobs)):
            for future in as_completed(threads.submit(_fly, run, job) for job in jobs):
                yield future.result()

    try:
        yield fly
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        _close_workers(run)


def in_processes(jobs: list[Job], count: int) -> Generator[Outcome, None, None]:
    with processes(count) as fly:
        yield from fly(jobs)


def on_cluster(jobs: list[Job], address: str) -> Generator[Outcome, None, None]:
    """Flights come back with their episodes, so the workers need no shared folder."""
    with needing("cluster"):
        from distributed import Client, KilledWorker
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    run = uuid.uuid4().hex
    with client, reminding(lambda _: _flying_on(client, run), _advice(jobs)):
        try:
            pending = {client.submit(_fly, run, job, pure=False): job for job in jobs}
            while pending:
                for future in _finished(client, list(pending), address):
                    job = pending.pop(future)
                    try:
                        yield future.result(timeout=WORKER_TIMEOUT)
                    except KilledWorker:
                        yield failed(job, "its Dask worker died each time it was flown")
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"the Dask cluster at {address} failed: {describe(error)}") from None
        finally:
            with suppress(Exception):  # processes that are out of reach end by themselves
                client.run(_close_workers, run, callback_timeout=5)


def _finished(client: Any, futures: list[Any], address: str) -> list[Any]:
    """Wait for some of them, for as long as there is a worker to fly them."""
    deadline = None
    while not (done := [future for future in futures if future.done()]):
        if client.nthreads():
            deadline = None
        elif deadline is None:
            deadline = time.monotonic() + WORKER_TIMEOUT
            remark(f"the cluster has no workers; waiting {WORKER_TIMEOUT} s for one")
        elif time.monotonic() > deadline:
            raise InputError(
                f"the Dask scheduler at {address} has no workers; --resume goes on with the run"
            )
        time.sleep(0.1)
    return done


def _fly(run: str, job: Job) -> Outcome:
    """Each run has its own processes, since a Dask worker keeps whatever it has imported."""
    return _WORKERS.setdefault((run, threading.get_ident()), Worker()).fly(job)


def _flying(run: str) -> dict[str, float]:
    """The seconds for which each episode now in the air has flown."""
    now = [worker.flying for key, worker in list(_WORKERS.items()) if key[0] == run]
    return {f"flying {job.scenario.name}": watch.seconds for job, watch in filter(None, now)}


def _flying_on(client: Any, run: str) -> dict[str, float]:
    try:
        return dict(ChainMap(*client.run(_flying, run, callback_timeout=5).values()))
    except Exception:  # the loop that waits for results tells of a broken cluster
        return {}


def _advice(jobs: list[Job]) -> str:
    return (
        "" if jobs and jobs[0].time_limit else "; --time-limit SECONDS fails an episode that hangs"
    )


def _close_workers(run: str) -> None:
    with ThreadPoolExecutor() as threads:  # each takes a moment to end
        threads.map(Worker.close, [_WORKERS.pop(key) for key in list(_WORKERS) if key[0] == run])
