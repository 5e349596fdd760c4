"""Hearing when Numba compiles, for this package or any other."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event


class _Listener(event.Listener):
    def __init__(self, tell: Callable[[bool], None]) -> None:
        self._tell, self._depth, self._lock = tell, 0, threading.Lock()

    def on_start(self, event: object) -> None:
        with self._lock:
            self._depth += 1
            if self._depth == 1:
                self._tell(True)

    def on_end(self, event: object) -> None:
        with self._lock:
            self._depth -= 1
            if self._depth == 0:
                self._tell(False)


@contextmanager
def compiling_reported(tell: Callable[[bool], None]) -> Iterator[None]:
    """Inside the block, `tell` gets True when compiling begins and False when it ends."""
    with event.install_listener("numba:compiler_lock", _Listener(tell)):
        yield
