"""Places to fly episodes: a process for each core, or a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections import Counter, deque
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool

from magk_bench.episode import Done, Job, failed, try_episode
from magk_bench.policies import describe
from magk_env.errors import InputError, needing

ATTEMPTS = 3  # before an episode is blamed for the death of its workers
_DIED = "its worker process died each time it was flown"


def in_processes(jobs: list[Job], processes: int) -> Generator[Done, None, None]:
    """Each worker is a pool of one, so a death loses only its own episode, which is flown again."""
    waiting, deaths = deque(jobs), Counter[int]()
    idle = [_new_worker() for _ in range(min(processes, len(jobs)))]
    busy: dict[Future[Done], tuple[Job, ProcessPoolExecutor]] = {}
    before = set(multiprocessing.active_children())
    try:
        while waiting or busy:
            while waiting and idle:
                job, worker = waiting.popleft(), idle.pop()
                busy[_submit(worker, job)] = job, worker
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                job, worker = busy.pop(future)
                try:
                    yield future.result()
                except BrokenProcessPool:
                    worker.shutdown()
                    worker = _new_worker()
                    deaths[job.number] += 1
                    if deaths[job.number] < ATTEMPTS:
                        waiting.appendleft(job)
                    else:
                        yield failed(job, _DIED)
                idle.append(worker)
    finally:
        if waiting or busy:
            for child in set(multiprocessing.active_children()) - before:
                child.kill()
        for worker in idle + [worker for _, worker in busy.values()]:
            worker.shutdown()


def _submit(worker: ProcessPoolExecutor, job: Job) -> Future[Done]:
    try:
        return worker.submit(try_episode, job)
    except BrokenProcessPool as error:  # it died while idle
        future = Future[Done]()
        future.set_exception(error)
        return future


def _new_worker() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _serve_parent)


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def on_cluster(jobs: list[Job], address: str) -> Generator[Done, None, None]:
    """Flights come back with their episodes, so the workers need no shared folder."""
    with needing("cluster"):
        from distributed import Client, KilledWorker, as_completed
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise InputError(f"the Dask scheduler at {address} has no workers") from None
        futures = {client.submit(try_episode, job, pure=False): job for job in jobs}
        for future in as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except KilledWorker:
                yield failed(futures[future], _DIED)
            except Exception as error:
                raise InputError(
                    f"the Dask cluster at {address} failed: {describe(error)}"
                ) from None
