"""Waiting for the compiler: with progress on stderr, and so that Ctrl-C takes effect at once."""

import atexit
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import cache
from typing import TypeVar

from magk_env.memory import uncollected

Result = TypeVar("Result")

_POLL, _LOG_EVERY = 0.1, 10.0  # s; a terminal is updated at each poll, and a log more seldom


class _Progress:
    """Over all the compiling that this process does."""

    def __init__(self) -> None:
        self.functions, self.seconds = 0, 0.0
        self._logged, self._drawn = 0.0, ""

    def show(self, waited: float) -> None:
        say("compiling for first use, which takes up to a minute")
        self.seconds += waited
        line = f"magk-env: compiled {self.functions} functions in {self.seconds:.0f} s"
        if sys.stderr and sys.stderr.isatty():
            self._drawn = line
            _write(f"\r{line}")
        elif self.seconds >= self._logged + _LOG_EVERY:
            self._logged = self.seconds
            _write(f"{line}\n")

    def clear(self) -> None:
        if self._drawn:
            _write(f"\r{' ' * len(self._drawn)}\r")
        self._drawn = ""


class _Compilation(threading.Thread):
    """Signals go to the main thread. Inside LLVM they would wait for seconds, or be lost."""

    def __init__(self, work: Callable[[], Result], result: Future[Result]) -> None:
        super().__init__(name="magk-compiler", daemon=True)
        self._work, self._result = work, result
        self.compiling = self.abandoned = False

    def run(self) -> None:
        try:
            with uncollected():
                self._result.set_result(self._work())
        except BaseException as error:
            self._result.set_exception(error)


_progress = _Progress()


def interruptibly(work: Callable[[], Result]) -> Result:
    """Load or compile a kernel."""
    result = Future[Result]()
    thread, last = _Compilation(work, result), time.monotonic()
    try:
        thread.start()
        while True:
            done, now = wait([result], _POLL).done, time.monotonic()
            if thread.compiling:
                _progress.show(now - last)
            if done:
                return result.result()
            last = now
    except KeyboardInterrupt:
        _abandon()  # other threads' too, since this one may be about to wait for them
        raise
    finally:
        thread.abandoned = True
        _progress.clear()


def checkpoint() -> None:
    """The compiler calls this often. It raises there once nobody waits for the result."""
    thread = threading.current_thread()
    if isinstance(thread, _Compilation):
        if thread.abandoned:
            raise KeyboardInterrupt
        thread.compiling = True


def count_function() -> None:
    _progress.functions += 1


def _abandon() -> list[_Compilation]:
    threads = [each for each in threading.enumerate() if isinstance(each, _Compilation)]
    for thread in threads:
        thread.abandoned = True
    return threads


@atexit.register
def _finish() -> None:
    """LLVM must not be unloaded while it works."""
    for thread in _abandon():
        thread.join()


@cache
def say(message: str) -> None:
    """Once in a process."""
    _write(f"magk-env: {message}\n")


def _write(text: str) -> None:
    with suppress(OSError):  # stderr may be on a full disk
        print(text, end="", file=sys.stderr, flush=True)
