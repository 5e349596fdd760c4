"""The way from cflib's radio driver to one drone. Times are in seconds."""

import math
from collections import deque

from cflib.crtp import radiodriver

from magk_env.crazyflie.emulator.autopilot import Autopilot
from magk_env.crazyflie.settings import Fault
from magk_env.crazyflie.team import Turn

_BREAKS: dict[Fault | None, float] = {"link": math.inf, "dropout": 0.4, "flicker": 0.12}
_POLL = 0.01  # the longest between two calls, so the packets of that long may arrive together


class Link:
    """It carries one packet a turn, and holds the rest: through a break too, until it gives up."""

    def __init__(self, autopilot: Autopilot, turn: Turn) -> None:
        self._autopilot, self._interval = autopilot, turn.interval
        self._patience: float = radiodriver._nr_of_retries * turn.retry
        self._queue, self._free = deque[bytes](), -math.inf

    def outage(self) -> float:
        """For how long nothing has got through, or 0."""
        fault = self._autopilot.fault
        age = self._autopilot.fault_age(fault) if fault else 0.0
        return age if 0 < age <= _BREAKS.get(fault, 0) else 0.0

    def is_open(self) -> bool:
        """If not, cflib reports an error."""
        return self.outage() < self._patience

    def carry(self, now: float, packet: bytes | None) -> list[bytes]:
        """Take the packet, if there is one. Returns those that arrive now."""
        if packet:
            self._queue.append(packet)
        if not self.is_open():
            self._queue.clear()
        arrived = []
        while self._queue and self._free <= now and not self.outage():
            self._free = max(self._free, now - _POLL) + self._interval
            arrived.append(self._queue.popleft())
        return arrived
