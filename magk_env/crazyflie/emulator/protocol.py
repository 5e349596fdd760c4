"""An `Autopilot` that speaks the radio protocol."""

import errno
import math
import struct
import zlib
from collections import Counter

import numpy as np
from cflib.crtp.crtpstack import CRTPPort
from cflib.utils.encoding import decompress_quaternion

from magk_env.crazyflie.emulator.autopilot import Autopilot
from magk_env.crazyflie.emulator.link import Link
from magk_env.crazyflie.emulator.planner import Plan, decompress
from magk_env.crazyflie.team import Turn, yaw_of

_STOP, _DEFINE, _TAKE_OFF, _LAND, _GO_TO, _START = 3, 6, 7, 8, 12, 13
_FULL_STATE, _SUPERVISOR = 6, 9
_ARM, _RECOVER, _WATCHDOG = 1, 2, 4
_LOG_FORMATS, _PARAMETER_TYPES = {2: "H", 7: "f", 8: "e"}, {"B": 8, "f": 6}
_MEMORY_SIZE, _PIECE_SIZE = 4096, 132
_ALONE = Turn(0.002, 0.002)
_LOGS_LAST = 1.0  # s after the last packet; then the firmware deletes every log block
_LEAST_HALF = 2.0**-14  # the firmware's 16-bit floats have no subnormal numbers


class Emulator:
    """One drone, by its autopilot's clock. `packets` counts those received, by port and channel."""

    def __init__(self, autopilot: Autopilot, turn: Turn = _ALONE) -> None:
        self.link = Link(autopilot, turn)
        self.autopilot, self.packets = autopilot, Counter[tuple[int, int]]()
        self._memory, self._logs = bytearray(_MEMORY_SIZE), list(autopilot.logs())
        self._parameters = {
            name: "B" if isinstance(value, int) else "f"
            for name, value in autopilot.parameters.items()
        }
        self._block: tuple[int, list[tuple[int, int]]] | None = None
        self._period = self._due = math.inf
        self._born = self._heard = autopilot.time
        self._trajectories: dict[int, tuple[int, int, int]] = {}  # is compressed, offset, pieces
        self._running: tuple[Plan | None, range] = None, range(0)  # and where that is stored

    def exchange(self, now: float, packet: bytes | None) -> list[bytes]:
        """Fly until now and take the packet, if one was sent. Returns those that come back."""
        self.autopilot.advance(now)
        sent = []
        if now - self._heard > _LOGS_LAST and now >= self._due:
            self._block, self._due = None, math.inf
        for arrived in self.link.carry(now, packet):
            self._heard = now
            if reply := self._answer(arrived[0] >> 4, arrived[0] & 3, arrived[1:]):
                sent.append(arrived[:1] + reply)
        if self._block and now >= self._due and not self.autopilot.has_fault("stale"):
            self._due = max(self._due + self._period, now)
            sent.append(bytes([CRTPPort.LOGGING << 4 | 0x0E]) + self._telemetry(now, *self._block))
        return [] if self.autopilot.fault == "silent" or self.link.outage() else sent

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
            self.autopilot.take_pose(np.array(struct.unpack("<3f", data)))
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
        """It holds one block."""
        if data[0] == 5:  # a reset
            self._block, self._due = None, math.inf
        elif data[0] == 6:
            self._block = data[1], _variables(data)
        elif self._block is None or self._block[0] != data[1]:
            return data[:2] + bytes([errno.ENOENT])
        elif data[0] == 7:  # more variables than one packet holds
            self._block[1].extend(_variables(data))
        elif data[0] == 3:
            self._period, self._due = data[2] / 100, 0.0
        return data[:2].ljust(3, b"\0")

    def _telemetry(self, now: float, block: int, variables: list[tuple[int, int]]) -> bytes:
        values = list(self.autopilot.logs().values())
        stamp = (round(1000 * (now - self._born)) % 2**24).to_bytes(3, "little")
        packed = (_pack(_LOG_FORMATS[kind & 15], values[index]) for kind, index in variables)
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
        plan, stored = self._running
        if plan is self.autopilot.plan and stored.start - len(content) < address < stored.stop:
            self.autopilot.stop()  # the firmware reads as it flies, so anything might happen
        return data[:5] + b"\0"

    def _supervise(self, channel: int, data: bytes) -> bytes | None:
        supervisor = self.autopilot.supervisor
        if channel == 0:
            return struct.pack("<BH", 0x80 | data[0], self.autopilot.logs()["supervisor.info"])
        if data[0] == _ARM:
            supervisor.arm(bool(data[1]))
            return bytes([0x80 | _ARM, supervisor.is_armed == data[1], supervisor.is_armed])
        if data[0] == _RECOVER:
            supervisor.recover()
            return bytes([0x80 | _RECOVER, not supervisor.is_crashed, not supervisor.is_crashed])
        if data[0] == _WATCHDOG:
            supervisor.feed_watchdog(self.autopilot.time)
        return None

    def _obey(self, data: bytes) -> int:
        """Returns an error code. A planner that is locked out answers as if it were not."""
        pilot = self.autopilot
        if data[0] == _STOP:
            pilot.stop()
        elif data[0] == _DEFINE:
            self._trajectories[data[1]] = struct.unpack("<BIB", data[3:9])
        elif data[0] in (_TAKE_OFF, _LAND):
            height, _, _, seconds = struct.unpack("<ff?f", data[2:])
            return (pilot.land if data[0] == _LAND else pilot.take_off)(height, seconds)
        elif data[0] == _GO_TO:
            *state, seconds = struct.unpack("<5f", data[4:])
            return pilot.go_to(np.array(state), seconds)
        else:
            return self._start(data[5]) if data[0] == _START else errno.ENOEXEC
        return 0

    def _start(self, trajectory: int) -> int:
        if trajectory not in self._trajectories:
            return 0
        is_compressed, offset, count = self._trajectories[trajectory]
        stored, size = bytes(self._memory[offset:]), count * _PIECE_SIZE
        if is_compressed:
            pieces, size = decompress(stored)
        else:
            pieces = np.frombuffer(stored[:size], "<f4").reshape(count, 33).astype(float)
        error = self.autopilot.start(pieces)
        self._running = self.autopilot.plan, range(offset, offset + size)
        return error


def _variables(request: bytes) -> list[tuple[int, int]]:
    """Each one's type and number. cflib may leave a stray byte after the last."""
    return list(struct.iter_unpack("<BH", request[2 : 2 + (len(request) - 2) // 3 * 3]))


def _pack(code: str, value: float) -> bytes:
    return struct.pack(f"<{code}", 0 if code == "e" and abs(value) < _LEAST_HALF else value)


def _table(request: bytes, types: dict[str, int]) -> bytes:
    """The size of a table of contents, or one entry of it."""
    if request[0] == 3:
        return struct.pack("<BHI", 3, len(types), zlib.crc32(repr(types).encode()))
    name, code = list(types.items())[request[1]]
    return request[:3] + bytes([code]) + name.replace(".", "\0").encode() + b"\0"
