"""The same pilot over a real radio, or over loopback to emulators."""

import logging
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

import cflib.crtp
import numpy as np
from cflib.crtp.udpdriver import UdpDriver

from magk_env.crazyflie.emulator import Emulator, Fault
from magk_env.crazyflie.team import Robot

# The pilot reports each fault in one line; cflib would add a traceback.
_LOG = logging.getLogger("cflib")
_LOG.addHandler(logging.NullHandler())


def log_cflib_crashes() -> None:
    """cflib's threads race to close a failed link, and the loser may raise. Log that quietly."""
    usual = threading.excepthook

    def hook(crash: threading.ExceptHookArgs) -> None:
        files = (frame.filename for frame in traceback.extract_tb(crash.exc_traceback))
        if any("cflib" in Path(file).parts for file in files):
            _LOG.warning("a thread ended with %r", crash.exc_value)
        else:
            usual(crash)

    threading.excepthook = hook


def use_radio() -> None:
    cflib.crtp.CLASSES.clear()
    cflib.crtp.init_drivers()


class Rehearsal:
    """An emulator for each robot, which also serves as their motion-capture system."""

    def __init__(self, emulators: dict[str, Emulator], team: dict[str, Robot]) -> None:
        self.emulators = emulators
        self.team = {
            name: robot.model_copy(update={"uri": emulators[name].uri})
            for name, robot in team.items()
        }
        self.rigidBodies: dict[str, SimpleNamespace] = {}

    def waitForNextFrame(self) -> None:  # noqa: N802
        time.sleep(0.01)
        self.rigidBodies = {
            name: SimpleNamespace(
                position=drone.position() * (np.nan if drone.suffers("mocap") else 1)
            )
            for name, drone in self.emulators.items()
        }


@contextmanager
def rehearsal(
    team: dict[str, Robot], fault: Fault | None = None, mocap: bool = False
) -> Iterator[Rehearsal]:
    """The last robot suffers the fault. The robots' own addresses are never used."""
    cflib.crtp.CLASSES[:] = [UdpDriver]
    with ExitStack() as stack:
        emulators = {}
        for name, robot in team.items():
            its_fault = fault if name == list(team)[-1] else None
            emulator = Emulator(np.array(robot.initial_position), its_fault, mocap)
            emulators[name] = stack.enter_context(closing(emulator))
        yield Rehearsal(emulators, team)
