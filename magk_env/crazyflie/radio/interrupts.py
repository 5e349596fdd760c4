"""Keeping signals and the rest of the program from cutting into a flight."""

import gc
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_SIGNALS = "SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP"
_INTERVALS: list[float] = []  # Python's, from before each flight that is in the air


@contextmanager
def signals_noted(note: Callable[[], bool]) -> Iterator[None]:
    """A signal only calls `note`, so that a second Ctrl-C cannot cut a landing short.

    If that returns False, nothing is flying, and the signal has its usual effect.
    """
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in _SIGNALS if is_main and hasattr(signal, name)]

    def restore() -> None:
        while before and threading.current_thread() is threading.main_thread():
            signal.signal(*before.popitem())

    def handle(number: int, frame: Any) -> None:
        if not note():
            restore()
            signal.raise_signal(number)

    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        restore()


@contextmanager
def threads_kept_prompt() -> Iterator[None]:
    """So that neither a busy policy nor the garbage collector holds up the radio's threads.

    A packet passes through several, and each would wait 5 ms for Python's lock. A look at all of
    a large program's objects would stop them for tenths of a second.
    """
    _INTERVALS.append(sys.getswitchinterval())
    sys.setswitchinterval(1e-4)
    gc.freeze()
    try:
        yield
    finally:
        usual = _INTERVALS.pop()
        if not _INTERVALS:
            sys.setswitchinterval(usual)
            gc.unfreeze()
