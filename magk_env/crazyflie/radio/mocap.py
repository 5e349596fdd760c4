"""Passing a motion-capture system's positions on to the drones."""

import json
import math
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TypeAlias

from magk_env.crazyflie.radio.drone import PROMPT, Drone
from magk_env.crazyflie.team import Frame, yaw_of
from magk_env.errors import InputError, MissingExtraError

Frames: TypeAlias = Iterator[Frame]


@contextmanager
def captured(source: str, names: Iterable[str], timeout: float) -> Iterator[Frames]:
    """The rigid bodies with those names, from "TYPE:HOST", such as "vicon:tracker.lab"."""
    kind, _, host = source.partition(":")
    if not host:
        raise InputError(f"--mocap is TYPE:HOST, such as vicon:tracker.lab, not {source!r}")
    if find_spec("motioncapture") is None:
        raise MissingExtraError(
            "--mocap needs the package motioncapture, which is not installed: run pip install "
            "motioncapture. It has wheels only for Linux, and for Python 3.13 or earlier"
        )
    bridge, patience = Path(__file__).with_name("bridge.py"), math.ceil(min(timeout, 1e6)) + 60
    with subprocess.Popen(
        [sys.executable, "-P", bridge, kind, host, str(patience), *names],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as process:

        def frames() -> Frames:
            for frame in map(json.loads, process.stdout or ()):
                if isinstance(frame, str):
                    raise ConnectionError(frame)
                yield Frame(*frame)
            raise ConnectionError("its process ended")

        try:
            yield frames()
        finally:
            process.kill()


class Relay:
    """Rigid bodies have the drones' names. Each drone gets up to `rate` positions a second.

    The firmware takes every position for the present one, so one that has waited is never sent.

    Attributes:
        seen: When each was last tracked.
        yaws: Each one's heading then, in radians; NaN if the system does not know it.
    """

    def __init__(self, frames: Frames, drones: list[Drone], rate: float) -> None:
        self.seen = dict.fromkeys((drone.name for drone in drones), -math.inf)
        self.yaws = dict.fromkeys(self.seen, math.nan)
        self.answered = False
        self.fault: str | None = None
        self._due, self._stop = dict.fromkeys(drones, -math.inf), threading.Event()
        threading.Thread(target=self._run, args=(frames, drones, 1 / rate), daemon=True).start()

    def stop(self) -> None:
        self._stop.set()

    def _run(self, frames: Frames, drones: list[Drone], period: float) -> None:
        due = self._due
        try:
            for when, bodies in frames:
                if self._stop.is_set():
                    return
                self.answered, now = True, time.monotonic()
                if now > when + PROMPT:
                    continue
                for drone in drones:
                    body = bodies.get(drone.name, [math.nan])
                    if not all(map(math.isfinite, body[:3])):  # cflib would pass NaN on
                        continue
                    self.seen[drone.name], self.yaws[drone.name] = when, yaw_of(*body[3:])
                    if now >= due[drone] and drone.cf and not drone.is_backed_up():
                        due[drone] = max(due[drone] + period, now)
                        drone.send_by(when + PROMPT, drone.cf.extpos.send_extpos, *body[:3])
        except Exception as error:
            self.fault = f"motion capture failed: {error}"
