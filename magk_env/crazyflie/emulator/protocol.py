"""An `Autopilot` that speaks the radio protocol over cflib's UDP driver, on 127.0.0.1."""

import errno
import socket
import struct
import threading
import time
import zlib
from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np
from cflib.crtp.crtpstack import CRTPPort
from cflib.utils.encoding import decompress_quaternion

from magk_env.crazyflie.emulator.autopilot import Autopilot
from magk_env.crazyflie.team import yaw_of

_STOP, _DEFINE, _TAKE_OFF, _LAND, _GO_TO, _START = 3, 6, 7, 8, 12, 13
_FULL_STATE, _SUPERVISOR = 6, 9
_LOG_FORMATS, _PARAMETER_TYPES = {7: "f", 8: "e"}, {"B": 8, "f": 6}
_MEMORY_SIZE, _PIECE_SIZE = 4096, 132
_DROPOUT = 0.4  # s


class Emulator:
    """One drone, by `time.monotonic`. `packets` counts those received, by port and channel."""

    def __init__(self, autopilot: Autopilot) -> None:
        self.autopilot, self.packets = autopilot, Counter[tuple[int, int]]()
        self._memory, self._logs = bytearray(_MEMORY_SIZE), list(autopilot.logs())
        self._parameters = {
            name: "B" if isinstance(value, int) else "f"
            for name, value in autopilot.parameters.items()
        }
        self._block: tuple[int, list[tuple[int, int]]] = 0, []
        self._period = self._due = np.inf
        self._peer: Any = None
        self._socket = _listen(0)
        self._port = self._socket.getsockname()[1]
        self.uri = f"udp://127.0.0.1:{self._port}"
        self._running, self._born = True, time.monotonic()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._running = False
        self._thread.join()

    def _serve(self) -> None:
        pilot, refusing = self.autopilot, False
        while self._running:
            if pilot.has_fault("link") or 0 < pilot.fault_age("dropout") < _DROPOUT:
                # This refuses everyone else. Closed, its port might go to another emulator.
                self._socket.connect(self._socket.getsockname())
                refusing = True
                time.sleep(0.01)
                pilot.advance(time.monotonic())
                continue
            if refusing:
                self._socket.close()
                self._socket, refusing = _listen(self._port), False
            packet = None
            with suppress(TimeoutError, ConnectionError):
                packet, self._peer = self._socket.recvfrom(64)
            pilot.advance(now := time.monotonic())
            if packet and (reply := self._answer(packet[0] >> 4, packet[0] & 3, packet[1:])):
                self._say(packet[:1] + reply)
            if now >= self._due and not pilot.has_fault("stale"):
                self._due = max(self._due + self._period, now)
                self._say(bytes([CRTPPort.LOGGING << 4 | 0x0E]) + self._telemetry(now))
        self._socket.close()

    def _say(self, packet: bytes) -> None:
        if self.autopilot.fault != "silent":
            with suppress(ConnectionError):
                self._socket.sendto(packet, self._peer)

    def _answer(self, port: int, channel: int, data: bytes) -> bytes | None:
        self.packets[port, channel] += 1
        if port == CRTPPort.LINKCTRL:
            return b"Bitcraze Crazyflie" if channel == 1 else data
        if port == CRTPPort.PLATFORM:
            return bytes([0, 12])
        if port == CRTPPort.LOGGING:
            return self._log(data) if channel else _table(data, dict.fromkeys(self._logs, 7))
        if port == CRTPPort.PARAM:
            return self._parameter(channel, data)
        if port == CRTPPort.MEM:
            return self._remember(channel, data)
        if port == _SUPERVISOR:
            return self._supervise(channel, data)
        if port == CRTPPort.SETPOINT_HL:
            return data[:3].ljust(3, b"\0") + bytes([self._obey(data)])
        if port == CRTPPort.LOCALIZATION and channel == 0:
            self.autopilot.locate(np.array(struct.unpack("<3f", data)))
        elif port == CRTPPort.COMMANDER_GENERIC and channel == 1:
            self.autopilot.hand_over()
        elif port == CRTPPort.COMMANDER_GENERIC and data[0] == _FULL_STATE:
            *motion, attitude, _, _, yaw_rate = struct.unpack("<9hI3h", data[1:])
            yaws = yaw_of(*decompress_quaternion(attitude)), yaw_rate / 1000, 0
            self.autopilot.take_setpoint(np.column_stack([np.reshape(motion, (3, 3)) / 1000, yaws]))
        elif port in (CRTPPort.COMMANDER, CRTPPort.COMMANDER_GENERIC):
            self.autopilot.take_setpoint(None)
        return None

    def _log(self, data: bytes) -> bytes:
        if data[0] == 5:  # a reset
            self._due = np.inf
        if data[0] == 6:
            self._block = data[1], _variables(data)
        if data[0] == 7:  # more variables than one packet holds
            self._block[1].extend(_variables(data))
        if data[0] == 3:
            self._period, self._due = data[2] / 100, 0.0
        return data[:2].ljust(3, b"\0")

    def _telemetry(self, now: float) -> bytes:
        (block, variables), values = self._block, list(self.autopilot.logs().values())
        stamp = (round(1000 * (now - self._born)) % 2**24).to_bytes(3, "little")
        packed = (
            struct.pack(f"<{_LOG_FORMATS[kind & 15]}", values[index]) for kind, index in variables
        )
        return bytes([block]) + stamp + b"".join(packed)

    def _parameter(self, channel: int, data: bytes) -> bytes:
        if channel == 0:
            types = {name: _PARAMETER_TYPES[code] for name, code in self._parameters.items()}
            return _table(data, types)
        name, code = list(self._parameters.items())[data[0]]
        if channel == 1:
            return data[:2] + b"\0" + struct.pack(f"<{code}", self.autopilot.parameters[name])
        self.autopilot.set_parameter(name, *struct.unpack(f"<{code}", data[2:]))
        return data

    def _remember(self, channel: int, data: bytes) -> bytes:
        if channel == 0:
            return (
                bytes([1, 1]) if data[0] == 1 else struct.pack("<BBBI8x", 2, 0, 0x12, _MEMORY_SIZE)
            )
        address, content = int.from_bytes(data[1:5], "little"), data[5:]
        if address + len(content) > _MEMORY_SIZE or self.autopilot.fault == "upload":
            return data[:5] + bytes([errno.EIO])
        self._memory[address : address + len(content)] = content
        return data[:5] + b"\0"

    def _supervise(self, channel: int, data: bytes) -> bytes:
        pilot = self.autopilot
        if channel == 0:
            bits = 1 | 0b1010 * pilot.armed | pilot.is_flying() << 4 | pilot.locked << 6
            return struct.pack("<BH", 0x80 | data[0], bits)
        pilot.arm(bool(data[1]))
        return bytes([0x80 | data[0], 1, pilot.armed])

    def _obey(self, data: bytes) -> int:
        """Returns an error code. A planner that is locked out answers as if it were not."""
        pilot = self.autopilot
        if data[0] == _STOP:
            pilot.stop()
        elif data[0] == _DEFINE:
            offset, count = struct.unpack("<IB", data[4:9])
            stored = bytes(self._memory[offset : offset + count * _PIECE_SIZE])
            pilot.pieces = np.frombuffer(stored, "<f4").reshape(count, 33).astype(float)
        elif data[0] in (_TAKE_OFF, _LAND):
            height, _, _, seconds = struct.unpack("<ff?f", data[2:])
            pilot.climb(height, seconds, data[0] == _LAND)
        elif data[0] == _GO_TO:
            *state, seconds = struct.unpack("<5f", data[4:])
            pilot.go_to(np.array(state), seconds)
        else:
            return pilot.start() if data[0] == _START else errno.ENOEXEC
        return 0


def _variables(request: bytes) -> list[tuple[int, int]]:
    """Each one's type and number. cflib may leave a stray byte after the last."""
    return list(struct.iter_unpack("<BH", request[2 : 2 + (len(request) - 2) // 3 * 3]))


def _listen(port: int) -> socket.socket:
    link = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    link.bind(("127.0.0.1", port))
    link.settimeout(0.01)
    return link


def _table(request: bytes, types: dict[str, int]) -> bytes:
    """The size of a table of contents, or one entry of it."""
    if request[0] == 3:
        return struct.pack("<BHI", 3, len(types), zlib.crc32(repr(types).encode()))
    name, code = list(types.items())[request[1]]
    return request[:3] + bytes([code]) + name.replace(".", "\0").encode() + b"\0"
