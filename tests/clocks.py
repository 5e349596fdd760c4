"""Two clocks to rehearse by: the real one, and one that is stepped.

On the stepped clock the pilot, cflib and the emulators are the real ones, but their threads take
turns, and time passes only when all of them wait. So a flight is quick, and the same on any machine
under any load. What it cannot show is a race between threads.
"""

import ctypes
import heapq
import itertools
import queue
import sys
import threading
import time
from collections import deque
from contextlib import ExitStack, suppress
from functools import partial
from types import SimpleNamespace
from unittest.mock import patch

import cflib.crazyflie
from cflib.crtp.crtpstack import CRTPPacket

import magk_env.crazyflie.lab
import magk_env.crazyflie.radio.trajectory  # noqa: F401

STEP = 0.01  # s
PING = b"\xfc\x01" + bytes(8)  # an echo, in place of those that cflib sends in real time


class RealClock(ExitStack):
    """`lag` is the longest that the machine has held this process up, in seconds."""

    monotonic = staticmethod(time.monotonic)

    def __enter__(self):
        self.lag, self._excused, over = 0.0, [], threading.Event()

        def listen():
            last = time.monotonic()
            while not over.wait(STEP):
                gap = -last + (last := time.monotonic()) - STEP
                if self._excused and gap > self._excused[0] / 2:
                    gap -= self._excused.pop(0)
                self.lag = max(self.lag, gap)

        threading.Thread(target=listen, daemon=True).start()
        self.callback(over.set)
        return self

    def after(self, seconds, action):
        timer = threading.Timer(seconds, action)
        self.callback(timer.cancel)
        timer.start()

    def stall(self, seconds):
        """The whole process, as a native call that holds Python's lock does."""
        self._excused.append(seconds)
        ctypes.PyDLL(None).usleep(round(1e6 * seconds))


class Idle(BaseException):
    """Leaves a thread's loop where it would have waited. The loop is entered again later."""


class Mailbox(queue.SimpleQueue):
    is_blocked = staticmethod(bool)

    def get(self, block=True):
        if block and (self.empty() or self.is_blocked()):
            raise Idle
        return super().get(block)


class Link:
    """A driver for cflib that hands each packet straight to an emulator."""

    needs_resending = False

    def __init__(self, clock, uri, statistics, fail):
        self.clock, self.emulator, self.fail = clock, clock.emulators[uri], fail
        self.inbox, self.pinged = deque(), clock.now
        clock.links[self.emulator] = self

    def send_packet(self, packet):
        self.exchange(bytes([packet.header, *packet.data]))

    def exchange(self, packet):
        self.inbox.extend(self.emulator.exchange(self.clock.now, packet))

    def step(self):
        is_due = self.clock.now >= self.pinged + 0.1
        self.pinged = self.clock.now if is_due else self.pinged
        self.exchange(PING if is_due else None)
        if not self.emulator.link.is_open():
            self.fail("too many packets lost")

    def receive_packet(self, wait):
        if not self.inbox:
            raise Idle
        packet = self.inbox.popleft()
        return CRTPPacket(packet[0], list(packet[1:]))

    def close(self):
        if self.clock.links.get(self.emulator) is self:
            del self.clock.links[self.emulator]


class SteppedClock(ExitStack):
    def __init__(self):
        super().__init__()
        self.now = self._stepped = 1000.0
        self.emulators, self.links, self._loops, self._actions = {}, {}, [], []
        self._sleepers, self._order = [], itertools.count()

    def __enter__(self):
        ours, cf = "magk_env.crazyflie", cflib.crazyflie
        looping = SimpleNamespace(Thread=self._loop, Event=threading.Event)
        changes = {
            f"{name}.time": self
            for name, module in list(sys.modules.items())
            if name.startswith(ours) and hasattr(module, "time")
        } | {
            f"{ours}.live.threading": SimpleNamespace(Thread=self._thread),
            f"{ours}.radio.drone.threading": looping,
            f"{ours}.radio.mocap.threading": looping,
            f"{ours}.radio.drone.queue": SimpleNamespace(SimpleQueue=Mailbox),
            f"{ours}.emulator.rehearsal.Server": self._serve,
            f"{ours}.emulator.rehearsal.Rehearsal.frames": lambda rehearsal: self._frames(
                rehearsal
            ),
            "cflib.crtp.get_link_driver": partial(Link, self),
            "cflib.crazyflie.link_statistics.Latency.start": lambda latency: None,
            "cflib.crazyflie.param.Queue": Mailbox,
            "cflib.crazyflie.param._ParamUpdater.start": lambda thread: self._update(thread),
        }
        for target, value in changes.items():
            self.enter_context(patch(target, value))
        self.enter_context(
            patch.object(cf._IncomingPacketHandler, "start", lambda thread: self._hear(thread))
        )
        return self

    def monotonic(self):
        return self.now

    def after(self, seconds, action):
        self._actions.append((self.now + seconds, action))

    def stall(self, seconds):
        self.now += seconds

    def sleep(self, seconds):
        turn = self._queue_up(seconds)
        self._pass_turn()
        turn.wait()

    def _queue_up(self, seconds):
        turn = threading.Event()
        heapq.heappush(self._sleepers, (self.now + seconds, next(self._order), turn))
        return turn

    def _pass_turn(self):
        when, _, turn = heapq.heappop(self._sleepers)
        self.run_loops()
        while self._stepped + STEP <= when:
            self.now = self._stepped = max(self._stepped + STEP, self.now)
            self._step()
        self.now = max(self.now, when)
        turn.set()

    def _step(self):
        for due in [each for each in self._actions if each[0] <= self.now]:
            self._actions.remove(due)
            due[1]()
        for emulator in self.emulators.values():
            if link := self.links.get(emulator):
                link.step()
            else:
                emulator.exchange(self.now, None)
        self.run_loops()

    def run_loops(self):
        """Each until it would wait."""
        for loop in self._loops[:]:
            with suppress(Idle):
                loop()
                self._loops.remove(loop)

    def _loop(self, target, args, daemon):
        start = partial(self._loops.append, partial(target, *args))
        return SimpleNamespace(start=start, join=lambda seconds: self.sleep(STEP))

    def _hear(self, thread):
        self._loops.append(lambda: thread.cf.link and thread.run())

    def _update(self, thread):
        thread.request_queue.is_blocked = thread.wait_lock.locked
        self._loops.append(thread.run)

    def _serve(self, emulator):
        self.emulators[uri := f"udp://stepped:{len(self.emulators)}"] = emulator
        return SimpleNamespace(uri=uri, close=lambda: None)

    def _frames(self, rehearsal):
        last, frames = None, deque()

        def capture():
            nonlocal last
            if last != self._stepped:
                last = self._stepped
                frames.extend(rehearsal.new_frames())
            if not frames:
                raise Idle
            return frames.popleft()

        return iter(capture, None)

    def _thread(self, target, name):
        """One that sleeps, and so has to take turns."""
        ended = threading.Event()

        def run(turn):
            turn.wait()
            try:
                target()
            finally:
                ended.set()
                self._pass_turn()

        def start():
            threading.Thread(target=run, args=[self._queue_up(0)], daemon=True).start()

        def join(seconds=None):
            self.sleep(2 * STEP)
            while seconds is None and not ended.is_set():
                self.sleep(10 * STEP)

        return SimpleNamespace(start=start, join=join, is_alive=lambda: not ended.is_set())
