"""Timing an episode from outside its process, where no policy can stop the clock."""

import threading
import time
from collections.abc import Callable


class Stopwatch:
    """It calls `expire` once it has run for `limit` seconds in all. It begins stopped."""

    def __init__(self, limit: float | None, expire: Callable[[], None]) -> None:
        self._limit, self._expire, self.expired = limit, expire, False
        self._reading: tuple[float, float | None] = 0.0, None  # seconds so far, and since when
        self._timer: threading.Timer | None = None

    @property
    def seconds(self) -> float:
        before, since = self._reading
        return before if since is None else before + time.monotonic() - since

    def run(self, running: bool) -> None:
        self._reading = self.seconds, time.monotonic() if running else None
        if self._timer:
            self._timer.cancel()
        if running and self._limit is not None:
            self._timer = threading.Timer(self._limit - self.seconds, self._ring)
            self._timer.daemon = True
            self._timer.start()

    def _ring(self) -> None:
        self.expired = True
        self._expire()
