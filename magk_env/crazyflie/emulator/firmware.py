"""A stand-in for a Crazyflie's firmware on 127.0.0.1, for rehearsals and tests.

It speaks the radio protocol over cflib's UDP driver and follows the polynomials that it is sent,
exactly. It has no dynamics.
"""

import errno
import socket
import struct
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

import numpy as np

from magk_env.compiled import Floats

# The first seven are there from the start. The rest strike a second into the trajectory.
Fault = Literal[
    "silent",
    "battery",
    "estimator",
    "misplaced",
    "upload",
    "arming",
    "airborne",
    "geofence",
    "tracking",
    "stale",
    "link",
    "dropout",
    "blind",
    "mocap",
]

_PARAMETER, _SETPOINT, _MEMORY, _LOG, _LOCATION, _COMMAND, _SUPERVISOR, _PLATFORM, _LINK = (
    2,
    3,
    4,
    5,
    6,
    8,
    9,
    13,
    15,
)
_STOP, _DEFINE, _TAKE_OFF, _LAND, _START = 3, 6, 7, 8, 13
_LOGS = [
    "stateEstimate.x",
    "stateEstimate.y",
    "stateEstimate.z",
    "kalman.varPX",
    "kalman.varPY",
    "kalman.varPZ",
    "pm.vbat",
]
_PARAMETERS = {
    "stabilizer.estimator": "B",
    "stabilizer.controller": "B",
    "ctrlMel.mass": "f",
    "kalman.resetEstimation": "B",
    "kalman.initialX": "f",
    "kalman.initialY": "f",
}
_LOG_FORMATS, _PARAMETER_TYPES = {7: "f", 8: "e"}, {"B": 8, "f": 6}
_MEMORY_SIZE, _PIECE_SIZE = 4096, 132


class Emulator:
    """One drone. `dropped` says whether its motors were ever cut in the air."""

    def __init__(
        self, start: Floats, fault: Fault | None = None, needs_mocap: bool = False
    ) -> None:
        self.fault, self.needs_mocap = fault, needs_mocap
        self.armed = self.flew = fault == "airborne"
        self.dropped = False
        ground = np.add(start, [0.4 * (fault == "misplaced"), 0, 0.5 * (fault == "airborne")])
        self._plan: Callable[[float], Floats] = lambda now: ground
        self._strikes = np.inf
        self._measured: Floats | None = None
        self._memory, self._pieces = bytearray(_MEMORY_SIZE), np.zeros((0, 33))
        self._values = [struct.pack(f"<{code}", 0) for code in _PARAMETERS.values()]
        self._block: tuple[int, list[tuple[int, int]]] = 0, []
        self._period = self._due = np.inf
        self._socket = _listen(0)
        self._port = self._socket.getsockname()[1]
        self.uri = f"udp://127.0.0.1:{self._port}"
        self._running = True
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._running = False
        self._thread.join()

    def suffers(self, fault: Fault) -> bool:
        return self.fault == fault and time.monotonic() > self._strikes

    def position(self) -> Floats:
        gust = 0.3 * self.suffers("tracking") + 50 * self.suffers("geofence")
        return np.asarray(self._plan(time.monotonic()) + np.array([0, gust, 0]))

    def _serve(self) -> None:
        self._talk()
        if self.suffers("dropout"):
            time.sleep(0.5)
            self.fault, self._socket = None, _listen(self._port)
            self._talk()

    def _talk(self) -> None:
        peer = None
        with self._socket:
            while self._running and not (self.suffers("link") or self.suffers("dropout")):
                with suppress(TimeoutError, ConnectionError):
                    packet, peer = self._socket.recvfrom(64)
                    reply = self._answer(packet[0] >> 4, packet[0] & 3, packet[1:])
                    if reply is not None and self.fault != "silent":
                        self._socket.sendto(packet[:1] + reply, peer)
                if peer and time.monotonic() >= self._due and not self.suffers("stale"):
                    self._due = time.monotonic() + self._period
                    self._socket.sendto(bytes([_LOG << 4 | 0x0E]) + self._telemetry(), peer)

    def _answer(self, port: int, channel: int, data: bytes) -> bytes | None:
        if port == _LINK:
            return b"Bitcraze Crazyflie" if channel == 1 else data
        if port == _PLATFORM:
            return bytes([0, 12])
        if port == _LOG:
            return (
                _table(data, dict.fromkeys(_LOGS, 7)) if channel == 0 else self._set_logging(data)
            )
        if port == _PARAMETER:
            return self._parameter(channel, data)
        if port == _MEMORY:
            return self._remember(channel, data)
        if port == _SUPERVISOR:
            return self._supervise(channel, data)
        if port == _COMMAND:
            return data[:3].ljust(3, b"\0") + bytes([self._obey(data)])
        if port == _LOCATION and channel == 0:
            self._measured = np.array(struct.unpack("<3f", data))
        if port == _SETPOINT:
            self._cut_motors()
        return None

    def _set_logging(self, data: bytes) -> bytes:
        if data[0] == 6:
            self._block = data[1], list(struct.iter_unpack("<BH", data[2:]))
        if data[0] == 3:
            self._period, self._due = data[2] / 100, 0.0
        return data[:2].ljust(3, b"\0")

    def _telemetry(self) -> bytes:
        lost = self.fault == "estimator" or self.suffers("blind")
        lost |= self.needs_mocap and self._measured is None
        position = self._measured if self._measured is not None else self.position()
        values = [*position, *[1.0 if lost else 1e-4] * 3, 3.4 if self.fault == "battery" else 4.1]
        block, variables = self._block
        packed = (
            struct.pack(f"<{_LOG_FORMATS[kind & 15]}", values[index]) for kind, index in variables
        )
        return bytes([block, 0, 0, 0]) + b"".join(packed)

    def _parameter(self, channel: int, data: bytes) -> bytes:
        if channel == 0:
            return _table(
                data, {name: _PARAMETER_TYPES[code] for name, code in _PARAMETERS.items()}
            )
        if channel == 1:
            return data[:2] + b"\0" + self._values[data[0]]
        self._values[data[0]] = data[2:]
        return data

    def _remember(self, channel: int, data: bytes) -> bytes:
        if channel == 0:
            return (
                bytes([1, 1]) if data[0] == 1 else struct.pack("<BBBI8x", 2, 0, 0x12, _MEMORY_SIZE)
            )
        address, content = int.from_bytes(data[1:5], "little"), data[5:]
        if address + len(content) > _MEMORY_SIZE or self.fault == "upload":
            return data[:5] + bytes([errno.EIO])
        self._memory[address : address + len(content)] = content
        return data[:5] + b"\0"

    def _supervise(self, channel: int, data: bytes) -> bytes:
        if channel == 0:
            return struct.pack(
                "<BH",
                0x80 | data[0],
                1 | 0b1010 * self.armed | 0b10000 * bool(self.position()[2] > 0.1),
            )
        self.armed = bool(data[1]) and self.fault != "arming"
        if not self.armed:
            self._cut_motors()
        return bytes([0x80 | data[0], 1, self.armed])

    def _obey(self, data: bytes) -> int:
        """Returns an error code."""
        began, here = time.monotonic(), self._plan(time.monotonic())
        if data[0] == _STOP:
            self._cut_motors()
        elif data[0] == _DEFINE:
            offset, count = struct.unpack("<IB", data[4:9])
            stored = bytes(self._memory[offset : offset + count * _PIECE_SIZE])
            self._pieces = np.frombuffer(stored, "<f4").reshape(count, 33).astype(float)
        elif not self.armed:
            return errno.EPERM
        elif data[0] in (_TAKE_OFF, _LAND):
            height, _, _, seconds = struct.unpack("<ff?f", data[2:])
            self.flew = True
            self._plan = lambda now: np.append(
                here[:2], np.interp(now - began, [0, seconds], [here[2], height])
            )
        elif data[0] == _START and len(self._pieces):
            self._strikes, self._plan = began + 1, lambda now: _evaluate(self._pieces, now - began)
        else:
            return errno.ENOEXEC
        return 0

    def _cut_motors(self) -> None:
        place = self._plan(time.monotonic())
        self.dropped |= bool(place[2] > 0.1)
        self._plan = lambda now: place * [1, 1, 0]


def _listen(port: int) -> socket.socket:
    link = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    link.bind(("127.0.0.1", port))
    link.settimeout(0.01)
    return link


def _table(request: bytes, types: dict[str, int]) -> bytes:
    """The size of a table of contents, or one entry of it."""
    if request[0] == 3:
        return struct.pack("<BHI", 3, len(types), 0)
    name, code = list(types.items())[request[1]]
    return request[:3] + bytes([code]) + name.replace(".", "\0").encode() + b"\0"


def _evaluate(pieces: Floats, seconds: float) -> Floats:
    """Each row is eight coefficients for x, y, z and yaw, then a duration."""
    ends = np.cumsum(pieces[:, 32])
    index = min(int(np.searchsorted(ends, seconds)), len(pieces) - 1)
    elapsed = min(seconds, ends[-1]) - ends[index] + pieces[index, 32]
    return np.asarray(pieces[index, :24].reshape(3, 8) @ elapsed ** np.arange(8))
