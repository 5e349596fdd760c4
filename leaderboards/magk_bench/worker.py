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

from magk_bench.episode import Done, Job, failed, try_episode

ATTEMPTS = 3  # before an episode is blamed for the death of its processes
_IDLE_SECONDS = 60  # after which a process that nobody closed ends
_GRACE_SECONDS = 1  # for a process to write out its files and end
_START = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "  # Ctrl-C is the parent's
    "sys.path[:] = sys.argv[1:]; from magk_bench.worker import serve; serve()"
)


class Worker:
    """If its process dies, it starts another and flies that episode again."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._closed, self._lock = False, threading.Lock()

    def fly(self, job: Job) -> Done:
        for _ in range(ATTEMPTS):
            with suppress(EOFError, OSError, ValueError, pickle.UnpicklingError):
                jobs, answers = self._pipes()
                _send(job, jobs)
                done: Done = pickle.load(answers)
                return done
            self._stop()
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
            )
        assert process.stdin
        assert process.stdout
        return process.stdin, process.stdout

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
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a policy prints must stay out of the answers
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
            done = try_episode(job)
            sys.stdout.flush()
            _send(done, answers)
    except (Empty, BrokenPipeError):
        os._exit(0)


def _send(message: Job | Done, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()
