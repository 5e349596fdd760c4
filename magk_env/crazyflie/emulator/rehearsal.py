"""A whole team of emulators, which also serves as its motion-capture system."""

import math
import time
from bisect import bisect
from collections.abc import Iterator
from operator import itemgetter

import numpy as np

from magk_env.crazyflie.emulator.autopilot import Autopilot, Build
from magk_env.crazyflie.emulator.protocol import Emulator
from magk_env.crazyflie.emulator.server import Server
from magk_env.crazyflie.settings import LabSettings
from magk_env.crazyflie.site import Site
from magk_env.crazyflie.team import Frame, Robot, turns
from magk_env.jit import Floats

_FRAME = 0.01  # s


class Rehearsal:
    """The last robot has the fault. `team` has the emulators' addresses for the robots' own."""

    def __init__(
        self, team: dict[str, Robot], site: Site, settings: LabSettings, tracked: bool
    ) -> None:
        self.emulators, self.team, self._servers = {}, {}, []
        Autopilot(0.0, np.zeros(3), Build())  # compiles before time counts
        site.ground_below(np.ones(3))
        self._captured = math.inf  # the time of the latest frame
        for (name, robot), turn in zip(team.items(), turns(team.values()), strict=True):
            is_faulty = name == list(team)[-1] or settings.fault == "blackout"
            build = Build(
                settings.airframe or robot.airframe(),
                settings.mass or robot.parameters().get("ctrlMel.mass"),
                tracked,
                settings.fault if is_faulty else None,
                settings.fault_time,
                site.ground_below,
            )
            autopilot = Autopilot(time.monotonic(), np.array(robot.initial_position), build)
            self.emulators[name] = Emulator(autopilot, turn)
            self._servers.append(server := Server(self.emulators[name]))
            self.team[name] = robot.model_copy(update={"uri": server.uri})

    def close(self) -> None:
        for server in self._servers:
            server.close()

    def begin_course(self) -> None:
        for emulator in self.emulators.values():
            emulator.autopilot.begin_course(time.monotonic())

    def frames(self) -> Iterator[Frame]:
        while True:
            time.sleep(_FRAME)
            yield from self.new_frames()

    def new_frames(self) -> list[Frame]:
        """Oldest first, as they pile up in a pipe while nobody reads them."""
        now = min(each.autopilot.time for each in self.emulators.values())
        last, self._captured = min(self._captured, now), now
        missed = np.arange(last + _FRAME, now - _FRAME / 2, _FRAME).tolist()
        return [self._frame(when) for when in [*missed, now]]

    def _frame(self, when: float) -> Frame:
        bodies = {}
        for name, emulator in self.emulators.items():
            pilot, half = emulator.autopilot, emulator.autopilot.yaw() / 2
            is_lost = pilot.has_fault("mocap") or pilot.has_fault("blackout")
            _, *place = pilot.track[bisect(pilot.track, when, key=itemgetter(0)) - 1]
            turn = 0, 0, math.sin(half), math.cos(half)
            bodies[name] = [*([math.nan] * 3 if is_lost else place), *turn]
        return Frame(when, bodies)

    def tracks(self) -> tuple[Floats, Floats]:
        """Times every 5 ms so far, and the true positions (times, drones, 3) then."""
        tracks = [np.array(each.autopilot.track[:]) for each in self.emulators.values()]
        times = np.arange(tracks[0][0, 0], tracks[0][-1, 0], 0.005)
        columns = [[np.interp(times, each[:, 0], axis) for axis in each.T[1:]] for each in tracks]
        return times, np.transpose(columns, (2, 0, 1))
