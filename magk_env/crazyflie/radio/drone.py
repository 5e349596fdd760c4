"""One Crazyflie over cflib, where every wait has a timeout.

A call into cflib can hang when a link fails, so each drone sends from a thread of its own.
"""

import math
import queue
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from cflib.crazyflie import Crazyflie
from cflib.crazyflie.log import LogConfig
from cflib.crazyflie.mem import MemoryElement, Poly4D
from cflib.crtp.crtpstack import CRTPPort

from magk_env.compiled import Floats
from magk_env.errors import MagkError

TRAJECTORY = 1
_POSITION = ("stateEstimate.x", "stateEstimate.y", "stateEstimate.z")
_VARIANCE = ("kalman.varPX", "kalman.varPY", "kalman.varPZ")
_TELEMETRY_MS = 50


class FlightAbortedError(MagkError):
    """The team did not fly, or landed early."""


class Telemetry(NamedTuple):
    time: float  # of its arrival, by time.monotonic
    position: Floats
    variance: float  # m², the largest of the three
    volts: float


class Drone:
    """`fault` holds the first thing that went wrong, in words that follow the drone's name."""

    def __init__(self, name: str, uri: str) -> None:
        self.name, self.uri = name, uri
        self.cf = Crazyflie()
        self.fault: str | None = None
        self.connected = self.link_lost = self.uploaded = self.can_fly = False
        self.found_flying: bool | None = None  # when it was connected to
        self.telemetry = Telemetry(-math.inf, np.full(3, np.nan), math.inf, 0.0)
        self._outbox: queue.SimpleQueue[Callable[[], object] | None] = queue.SimpleQueue()
        self._sender = threading.Thread(target=self._send_all, daemon=True)
        self._sender.start()

    def send(self, call: Callable[..., object], *arguments: Any, **keywords: Any) -> None:
        """Make a call into cflib without waiting for it."""
        self._outbox.put(lambda: call(*arguments, **keywords))

    def is_backed_up(self) -> bool:
        return self._outbox.qsize() > 2

    def connect(self) -> None:
        cf = self.cf
        cf.fully_connected.add_callback(lambda uri: setattr(self, "connected", True))
        cf.connection_failed.add_callback(
            lambda uri, why: self._fail(f"cannot be reached at {uri}: {why.splitlines()[0]}")
        )
        cf.connection_lost.add_callback(self._lose_link)
        cf.add_port_callback(CRTPPort.SETPOINT_HL, self._hear_reply)
        self.send(cf.open_link, self.uri)

    def start_telemetry(self) -> None:
        block = LogConfig("flight", _TELEMETRY_MS)
        for name in (*_POSITION, *_VARIANCE):
            block.add_variable(name, "float")
        block.add_variable("pm.vbat", "FP16")
        block.data_received_cb.add_callback(self._hear_telemetry)
        self.send(self.cf.log.add_config, block)
        self.send(block.start)

    def set_parameters(self, values: dict[str, float]) -> None:
        for name, value in values.items():
            self.send(self.cf.param.set_value, name, value)

    def has_parameters(self, values: dict[str, float]) -> bool:
        """Whether the drone has echoed them."""
        known = {
            f"{group}.{name}": float(value)
            for group, names in self.cf.param.values.items()
            for name, value in names.items()
        }
        return all(
            math.isclose(known.get(name, math.nan), value, abs_tol=1e-5)
            for name, value in values.items()
        )

    def upload(self, seconds: float, pieces: Floats) -> None:
        def write() -> None:
            memory = self.cf.mem.get_mems(MemoryElement.TYPE_TRAJ)[0]
            memory.trajectory = [
                Poly4D(seconds, *map(Poly4D.Poly, piece)) for piece in pieces.tolist()
            ]
            memory.write_data(
                lambda *_: setattr(self, "uploaded", True),
                lambda *_: self._fail("refused the upload of its trajectory"),
            )

        self.send(write)

    def poll_flying(self) -> bool:
        """Whether `found_flying` is known yet."""

        def ask() -> None:
            # An empty state is no answer.
            if self.found_flying is None and (state := self.cf.supervisor.read_state_list()):
                self.found_flying = "Is flying" in state

        if self.found_flying is None and not self.is_backed_up():
            self.send(ask)
        return self.found_flying is not None

    def poll_arming(self) -> bool:
        if not self.is_backed_up():
            self.send(lambda: setattr(self, "can_fly", self.cf.supervisor.can_fly))
        return self.can_fly

    def hang_up(self, on_ground: bool) -> None:
        """cflib's own close sends zero thrust, which would drop a drone in the air."""
        if on_ground:
            self.send(self.cf.close_link)
        else:
            self.send(self.cf.link_statistics.stop)
            self.send(lambda: self.cf.link and self.cf.link.close())
            self.send(self.cf.incoming.stop)
        self._outbox.put(None)

    def wait_closed(self) -> None:
        self._sender.join(3)

    def _send_all(self) -> None:
        while call := self._outbox.get():
            try:
                call()
            except Exception as error:
                self._fail(f"could not be commanded: {type(error).__name__}: {error}")

    def _fail(self, words: str) -> None:
        self.fault = self.fault or words

    def _lose_link(self, uri: str, why: str) -> None:
        self.link_lost = True
        self._fail("lost its link")

    def _hear_telemetry(self, stamp: int, values: dict[str, float], block: object) -> None:
        position, variance = (
            np.array([values[name] for name in _POSITION]),
            np.max([values[name] for name in _VARIANCE]),
        )
        self.telemetry = Telemetry(time.monotonic(), position, float(variance), values["pm.vbat"])

    def _hear_reply(self, packet: Any) -> None:
        # The firmware's fourth byte is an error code, which cflib ignores.
        if len(packet.data) == 4 and packet.data[3]:
            self._fail(f"refused command {packet.data[0]} with error {packet.data[3]}")
