"""Keeping signals and the garbage collector from cutting into a flight."""

import gc
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_SIGNALS = "SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP"
_FLIGHTS: list[None] = []  # one for each that is in the air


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
def collector_limited() -> Iterator[None]:
    """A look at all of a large program's objects would stop every thread for tenths of a second."""
    _FLIGHTS.append(None)
    gc.freeze()
    try:
        yield
    finally:
        _FLIGHTS.pop()
        if not _FLIGHTS:
            gc.unfreeze()
