"""One Crazyflie over cflib, where every wait has a timeout.

A call into cflib can hang when a link fails, so each link sends from a thread of its own.

The firmware's emergency-stop watchdog is never started: a break of a second would drop the team,
and since it cannot be stopped, every drone would lock after each flight.
"""

import math
import queue
import struct
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from cflib.crazyflie import Crazyflie
from cflib.crazyflie.log import LogConfig
from cflib.crazyflie.mem import CHAN_WRITE, MemoryElement, Poly4D
from cflib.crtp.crtpstack import CRTPPacket, CRTPPort

from magk_env.jit import Floats

TRAJECTORY = 1
STALE = 0.5  # s without an answer, telemetry or a tracked pose
PROMPT = 0.05  # s after which a pose or a setpoint is too old to send
_FIRM_LANDING = -0.05  # m; the motors stop at the end, and a drone may be flying a little high
_RETRY = 0.25  # s between attempts
_RECOVERY = 0.2  # s for poses to reach an estimator again
# m², the variance of position at which an estimator is lost. With poses it is 1.2e-5, and it passes
# the lower limit 0.5 s after the last one. A coarser system has a multiple of its own instead.
_LOST_VARIANCE, _TIMES_SETTLED = (1.5e-4, 0.05), 4
_CAN_FLY, _IS_FLYING, _IS_TUMBLED, _IS_LOCKED, _IS_CRASHED = (1 << bit for bit in range(3, 8))
_MISHAPS = {
    _IS_CRASHED: "has crashed: check it, and switch it off and on",
    _IS_LOCKED: "has locked its motors, and may have fallen: switch it off and on",
    _IS_TUMBLED: "has tipped over",
}
_NOT_WRITTEN = "refused the upload of its trajectory"
_FALLING = 1.8  # m/s; nothing that it is told makes it sink so fast
_LAST_STAMP = 2**24 - 600_000  # ms; a drone's clock wraps in the ten minutes after this
_POSITION = "stateEstimate.x", "stateEstimate.y", "stateEstimate.z"
_VELOCITY_VARIANCE = "kalman.varPX", "kalman.varPZ"  # the packet has no room for y
_POSITION_VARIANCE = "kalman.varX", "kalman.varY"


class Telemetry(NamedTuple):
    time: float  # at which it was measured, by time.monotonic
    position: Floats
    yaw: float
    position_variance: float  # m², the larger of x and y
    velocity_variances: Floats
    volts: float
    supervisor: int  # its flags

    def can_fly(self) -> bool:
        return bool(self.supervisor & _CAN_FLY)

    def is_flying(self) -> bool:
        return bool(self.supervisor & _IS_FLYING)

    def is_disabled(self) -> bool:
        """Whether its firmware has stopped its motors, and obeys no command."""
        return bool(self.supervisor & (_IS_LOCKED | _IS_CRASHED))


def is_fresh(time_heard: float) -> bool:
    return time.monotonic() - time_heard < STALE


class Drone:
    """`cache` is a folder of ours in which cflib keeps the tables of contents that it has fetched.

    Attributes:
        fault: The first thing that went wrong, in words that follow the drone's name.
        mishap: Likewise, what shows that it did not come down whole.
        unwritten: The addresses at which it has yet to confirm a `write`.
        started: How many trajectories it has said that it started.
    """

    def __init__(self, name: str, uri: str, cache: str, telemetry_rate: float) -> None:
        self.name, self.uri, self._cache = name, uri, cache
        self._period = 10 * math.ceil(100 / telemetry_rate)  # ms
        self.fault: str | None = None
        self.mishap: str | None = None
        self.unwritten, self.started, self._stamp = set[int](), 0, 0
        self.connected = self.uploaded = self.has_flow_deck = self.has_ranger = False
        self.settled_variance = math.inf  # m², of its position, once that is known
        nowhere = np.full(3, np.nan)
        self.telemetry = Telemetry(-math.inf, nowhere, math.nan, math.inf, nowhere, 0.0, 0)
        self.cf: Any = None
        self._link_lost, self._heard, self._tried = False, -math.inf, -math.inf
        self._subscribed = math.inf  # when telemetry was last asked for over this link

    def connect(self) -> None:
        """cflib never reopens a lost link, so each call makes a new one."""
        cf, outbox = Crazyflie(rw_cache=self._cache), queue.SimpleQueue[Any]()

        def lose(words: str) -> None:
            if cf is self.cf:
                self._link_lost = True
                self._fail(words)

        def hear_error(why: str, close: Callable[[str], None] = cf._link_error_cb) -> None:
            # cflib closes the link before it tells anyone, and that can take a second.
            if self.connected:
                lose("lost its link")
            close(why)

        cf._link_error_cb = hear_error
        cf.connected.add_callback(lambda uri: self._start_telemetry())
        cf.fully_connected.add_callback(lambda uri: self._hear_parameters())
        cf.connection_failed.add_callback(
            lambda uri, why: lose(f"cannot be reached at {uri}: {why.splitlines()[0]}")
        )
        cf.connection_lost.add_callback(lambda uri, why: lose("lost its link"))
        cf.packet_received.add_callback(lambda packet: setattr(self, "_heard", time.monotonic()))
        cf.add_port_callback(CRTPPort.SETPOINT_HL, self._hear_reply)
        cf.add_port_callback(CRTPPort.MEM, self._hear_write)
        outbox.put(lambda: cf.open_link(self.uri))
        self._outbox, self.cf, self._skew, self._subscribed = outbox, cf, math.inf, math.inf
        self._link_lost, self._heard, self._tried = False, -math.inf, time.monotonic()
        self._sender = threading.Thread(target=self._send_all, args=[outbox], daemon=True)
        self._sender.start()

    def restore(self) -> None:
        """A lost link, or telemetry: the firmware forgets that after 1 s with no packet."""
        if self._link_lost:
            if time.monotonic() > self._tried + _RETRY:
                self.disconnect()
                self.connect()
        elif not is_fresh(max(self.telemetry.time, self._subscribed)) and self.is_in_reach():
            self.send(self.cf.log.reset)
            self._start_telemetry()

    def is_recovering(self) -> bool:
        """Whether its latest telemetry is from a break in the link, which stops poses too."""
        return self.telemetry.time < self._subscribed + _RECOVERY

    def uncertainty(self) -> float:
        """The variance of its position, as a share of that at which it is lost."""
        if self.has_flow_deck:  # that measures motion alone, so the variance never falls
            return 0.0
        least, most = _LOST_VARIANCE
        limit = min(max(_TIMES_SETTLED * self.settled_variance, least), most)
        return self.telemetry.position_variance / limit

    def is_in_reach(self) -> bool:
        return not self._link_lost and is_fresh(self._heard)

    def send(self, call: Callable[..., object], *arguments: Any, **keywords: Any) -> None:
        """Make a call into cflib without waiting for it."""
        self._outbox.put(lambda: call(*arguments, **keywords))

    def send_by(self, deadline: float, call: Callable[..., object], *arguments: Any) -> None:
        """Or not at all, if its turn has not come by then."""
        self._outbox.put(lambda: time.monotonic() <= deadline and call(*arguments))

    def is_backed_up(self) -> bool:
        return self._outbox.qsize() > 2

    def send_setpoint(self, state: Floats, rate: Floats, acceleration: Floats) -> None:
        """Each is (x, y, z, yaw). The firmware reads rad/s, whatever cflib's docstring says."""
        attitude = 0.0, 0.0, math.sin(state[3] / 2), math.cos(state[3] / 2)
        motion = state[:3], rate[:3], acceleration[:3].clip(-5, 5)
        if not self.is_backed_up():
            send = self.cf.commander.send_full_state_setpoint
            self.send_by(time.monotonic() + PROMPT, send, *motion, attitude, 0, 0, rate[3])

    def land(self, seconds: float) -> None:
        """The planner gets its plan before it gets control, or it would cut the motors."""
        self.send(self.cf.high_level_commander.land, _FIRM_LANDING, seconds, yaw=None)
        self.send(self.cf.commander.send_notify_setpoint_stop)

    def stop_motors(self) -> None:
        """Through the idle planner. A setpoint of zero thrust would start the watchdog."""
        self.send(self.cf.high_level_commander.stop)
        self.send(self.cf.commander.send_notify_setpoint_stop)
        self.send(self.cf.supervisor.send_arming_request, False)

    def parameters(self) -> dict[str, float]:
        """As the drone last told them."""
        return {
            f"{group}.{name}": float(value)
            for group, names in list(self.cf.param.values.items())
            for name, value in list(names.items())
        }

    def set_parameters(self, values: dict[str, float]) -> None:
        for name, value in values.items():
            self.send(self.cf.param.set_value, name, value)

    def has_parameters(self, values: dict[str, float]) -> bool:
        """Whether the drone has echoed them."""
        known = self.parameters()
        return all(
            math.isclose(known.get(name, math.nan), value, rel_tol=1e-6, abs_tol=1e-5)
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
                lambda *_: self._fail(_NOT_WRITTEN),
            )

        self.send(write)

    def write(self, address: int, content: bytes) -> None:
        """One packet's worth, to its memory of trajectories. cflib would wait for each answer."""
        memory, packet = self.cf.mem.get_mems(MemoryElement.TYPE_TRAJ)[0], CRTPPacket()
        packet.set_header(CRTPPort.MEM, CHAN_WRITE)
        packet.data = struct.pack("<BI", memory.id, address) + content
        self.unwritten.add(address)
        self.send(self.cf.send_packet, packet)

    def disconnect(self) -> None:
        """Without cflib's zero thrust, which drops a drone in the air and locks one just landed."""
        if (cf := self.cf) is None:
            return

        def close() -> None:
            link, cf.link = cf.link, None
            if link:
                link.close()
            cf.close_link()

        self.send(cf.link_statistics.stop)
        self.send(close)
        self._outbox.put(None)

    def wait_closed(self) -> None:
        if self.cf:
            self._sender.join(3)

    def _send_all(self, outbox: "queue.SimpleQueue[Any]") -> None:
        while call := outbox.get():
            try:
                call()
            except Exception as error:
                self._fail(f"could not be commanded: {type(error).__name__}: {error}")

    def _fail(self, words: str) -> None:
        self.fault = self.fault or words

    def _hear_parameters(self) -> None:
        known = self.parameters()
        self.has_flow_deck = bool(known.get("deck.bcFlow") or known.get("deck.bcFlow2"))
        self.has_ranger = bool(known.get("deck.bcZRanger") or known.get("deck.bcZRanger2"))
        self.connected = True

    def _start_telemetry(self) -> None:
        block, self._subscribed = LogConfig("flight", self._period), time.monotonic()
        for name in _POSITION:
            block.add_variable(name, "float")
        for name in ("stateEstimate.yaw", *_POSITION_VARIANCE, *_VELOCITY_VARIANCE, "pm.vbat"):
            block.add_variable(name, "FP16")
        block.add_variable("supervisor.info", "uint16_t")
        block.data_received_cb.add_callback(self._hear_telemetry)
        self.send(self.cf.log.add_config, block)
        self.send(block.start)

    def _hear_telemetry(self, stamp: int, values: dict[str, float], block: object) -> None:
        # The quickest packet ties the drone's clock to ours; it may drift, and it wraps.
        skew, elapsed = time.monotonic() - stamp / 1000, stamp - self._stamp
        is_reset = elapsed < -1000
        self._skew = skew if is_reset else min(self._skew + 2e-5, skew)
        position, of_position, of_velocity = (
            np.array([values[name] for name in names], float)
            for names in (_POSITION, _POSITION_VARIANCE, _VELOCITY_VARIANCE)
        )
        when, yaw = stamp / 1000 + self._skew, math.radians(values["stateEstimate.yaw"])
        volts, flags = values["pm.vbat"], int(values["supervisor.info"])
        before, was_sure = self.telemetry, self.uncertainty() < 0.5
        self.telemetry = Telemetry(
            when, position, yaw, float(of_position.max()), of_velocity, volts, flags
        )
        # A drone that has crashed, fallen or restarted also says that it is not flying.
        sunk = before.position[2] - position[2]
        if is_reset and self._stamp < _LAST_STAMP:
            self.mishap = self.mishap or "has restarted, and may have fallen"
        elif before.is_flying() and was_sure and 0 < _FALLING * elapsed / 1000 < sunk:
            self.mishap = self.mishap or "has fallen"
        self.mishap = next((words for bit, words in _MISHAPS.items() if flags & bit), self.mishap)
        self.fault, self._stamp = self.fault or self.mishap, stamp

    def _hear_reply(self, packet: Any) -> None:
        # The firmware's fourth byte is an error code, which cflib ignores.
        if len(packet.data) == 4 and packet.data[3]:
            self._fail(f"refused command {packet.data[0]} with error {packet.data[3]}")
        elif packet.data[0] == self.cf.high_level_commander.COMMAND_START_TRAJECTORY_2:
            self.started += 1

    def _hear_write(self, packet: Any) -> None:
        if packet.channel == CHAN_WRITE:
            _, address, error = struct.unpack("<BIB", packet.data)
            if error:
                self._fail(_NOT_WRITTEN)
            else:
                self.unwritten.discard(address)
