"""A whole team of emulators, which also serves as its motion-capture system."""

import math
import time
from collections.abc import Iterator

import numpy as np

from magk_env.crazyflie.emulator.autopilot import Autopilot
from magk_env.crazyflie.emulator.protocol import Emulator
from magk_env.crazyflie.settings import LabSettings
from magk_env.crazyflie.team import Robot
from magk_env.jit import Floats


class Rehearsal:
    """The last robot has the fault. `team` has the emulators' addresses for the robots' own."""

    def __init__(self, team: dict[str, Robot], settings: LabSettings, tracked: bool) -> None:
        self.emulators, self.team = {}, {}
        Autopilot(0.0, np.zeros(3), None, 0.0, False).advance(1.0)  # compiles before time counts
        for name, robot in team.items():
            fault = settings.fault if name == list(team)[-1] else None
            start, when = np.array(robot.initial_position), settings.fault_time
            autopilot = Autopilot(time.monotonic(), start, fault, when, tracked)
            self.emulators[name] = emulator = Emulator(autopilot)
            self.team[name] = robot.model_copy(update={"uri": emulator.uri})

    def close(self) -> None:
        for emulator in self.emulators.values():
            emulator.close()

    def frames(self) -> Iterator[dict[str, list[float]]]:
        while True:
            time.sleep(0.01)
            frame = {}
            for name, emulator in self.emulators.items():
                pilot, half = emulator.autopilot, emulator.autopilot.yaw() / 2
                place = (
                    [math.nan] * 3 if pilot.has_fault("mocap") else pilot.body["position"].tolist()
                )
                frame[name] = [*place, 0, 0, math.sin(half), math.cos(half)]
            yield frame

    def places(self) -> Floats:
        """The true positions (times, drones, 3) so far, every 5 ms."""
        tracks = [np.array(each.autopilot.track[:]) for each in self.emulators.values()]
        times = np.arange(tracks[0][0, 0], tracks[0][-1, 0], 0.005)
        columns = [[np.interp(times, each[:, 0], axis) for axis in each.T[1:]] for each in tracks]
        return np.transpose(columns, (2, 0, 1))
