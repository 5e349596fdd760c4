"""A new Python process that flies episodes, and so loads today's version of every file."""

import os
import pickle
import subprocess
import sys
import threading
import time
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import IO

from magk_bench.running.episode import Job, Outcome, failed, flights_of, try_episode
from magk_bench.running.stopwatch import Stopwatch
from magk_bench.terminal import make_warnings_printable
from magk_env.errors import PolicyError
from magk_env.jit.events import compiling_reported

ATTEMPTS = 3  # before an episode is failed for the death of its processes
_IDLE_SECONDS = 60  # after which a process that nobody closed ends
_GRACE_SECONDS = 1  # for a process to write out its files and end
_START = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "  # Ctrl-C is the parent's
    "sys.path[:] = sys.argv[1:]; from magk_bench.running.worker import serve; serve()"
)


class Worker:
    """If its process dies, it starts another and flies that episode again."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._closed, self._lock = False, threading.Lock()
        self.flying: tuple[Job, Stopwatch] | None = None

    def fly(self, job: Job) -> Outcome:
        for _ in range(ATTEMPTS):
            watch = Stopwatch(job.time_limit and job.time_limit * flights_of(job), self._kill)
            self.flying = job, watch
            try:
                jobs, answers = self._pipes()
                _send(job, jobs)
                while isinstance(answer := pickle.load(answers), bool):
                    watch.run(answer)
            except (EOFError, OSError, ValueError, pickle.UnpicklingError):
                pass
            else:
                if isinstance(answer, Outcome):
                    return answer
                raise answer
            finally:
                watch.run(False)
                self.flying = None
            self._stop()
            if watch.expired:
                return failed(job, f"it ran past the time limit of {job.time_limit:g} s")
        return failed(job, "its worker process died each time it was flown")

    def close(self) -> None:
        """From any thread, and in mid-episode too."""
        self._closed = True
        self._stop()

    def _pipes(self) -> tuple[IO[bytes], IO[bytes]]:
        with self._lock:
            if self._closed:
                raise EOFError
            self._process = process = self._process or subprocess.Popen(
                [sys.executable, "-c", _START, *sys.path],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={"OMP_NUM_THREADS": "1", **os.environ},  # each core has its own worker
            )
        assert process.stdin
        assert process.stdout
        return process.stdin, process.stdout

    def _kill(self) -> None:
        if process := self._process:
            process.kill()

    def _stop(self) -> None:
        with self._lock:
            process, self._process = self._process, None
        if process and process.stdin:
            with suppress(OSError, subprocess.TimeoutExpired):
                process.stdin.close()
                process.wait(2 * _GRACE_SECONDS)
            with suppress(OSError), process:
                process.kill()


def serve() -> None:
    """Answer each job on standard input, and end when the parent does."""
    source, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    if hasattr(os, "register_at_fork"):  # a policy's own processes must not hold the pipe open
        os.register_at_fork(after_in_child=lambda: os.dup2(nowhere, answers.fileno()))
    os.dup2(2, 1)  # what a policy prints must stay out of the answers
    make_warnings_printable()
    jobs = SimpleQueue[Job | None]()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(source))
        finally:
            jobs.put(None)
            time.sleep(_GRACE_SECONDS)
            os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    try:
        while job := jobs.get(timeout=_IDLE_SECONDS):
            _send(True, answers)
            # The parent's stopwatch runs while the episode flies, and not while Numba compiles.
            with compiling_reported(lambda compiling: _send(not compiling, answers)):
                try:
                    outcome: Outcome | PolicyError = try_episode(job)
                except PolicyError as error:
                    outcome = error
            sys.stdout.flush()
            _send(outcome, answers)
    except (Empty, BrokenPipeError):
        os._exit(0)


def _send(message: Job | Outcome | PolicyError | bool, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()
