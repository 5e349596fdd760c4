"""Passing a motion-capture system's positions on to the drones."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

from magk_env.crazyflie.drone import Drone
from magk_env.errors import InputError, needing

RATE = 50  # Hz a drone; one radio carries about 500 packets a second


def connector(source: str) -> Callable[[], Any]:
    """For "TYPE:HOST", such as "vicon:tracker.lab"."""
    kind, _, host = source.partition(":")
    if not host:
        raise InputError(f"--mocap is TYPE:HOST, such as vicon:tracker.lab, not {source!r}")
    with needing("crazyflie"):
        import motioncapture
    return lambda: motioncapture.connect(kind, {"hostname": host})


class Relay:
    """Rigid bodies have the drones' names. `seen` holds when each was last tracked."""

    def __init__(self, connect: Callable[[], Any], drones: list[Drone]) -> None:
        self.seen = dict.fromkeys((drone.name for drone in drones), -math.inf)
        self.fault: str | None = None
        self._stop = threading.Event()
        threading.Thread(target=self._run, args=(connect, drones), daemon=True).start()

    def stop(self) -> None:
        self._stop.set()

    def _run(self, connect: Callable[[], Any], drones: list[Drone]) -> None:
        try:
            system = connect()
            while not self._stop.is_set():
                system.waitForNextFrame()
                bodies, now = system.rigidBodies, time.monotonic()
                for drone in drones:
                    position = bodies[drone.name].position if drone.name in bodies else [math.nan]
                    # cflib would pass NaN on to the estimator.
                    due = now - self.seen[drone.name] >= 1 / RATE and not drone.is_backed_up()
                    if due and all(map(math.isfinite, position)):
                        self.seen[drone.name] = now
                        drone.send(drone.cf.extpos.send_extpos, *position)
        except Exception as error:
            self.fault = f"motion capture failed: {error}"
