"""The course of a live flight: written a step at a time, and flown by another thread."""

import math
import threading
import time

import numpy as np

from magk_env.crazyflie.clock import Clock
from magk_env.crazyflie.radio.guidance import FORESIGHT
from magk_env.crazyflie.radio.pilot import Pilot, braking_seconds
from magk_env.errors import FlightAbortedError
from magk_env.jit import Floats

SLACK = 0.3  # s by which the policy is asked earlier than it must be
_JUMP = 0.02  # m by which a part of the course that is being flown may still change


class LiveTrajectory:
    """Each drone's x, y, z and yaw at every step. Past those decided come the commitments.

    With no commitments, the policy must stay far enough ahead for the team to stop on its own path.
    """

    def __init__(
        self, starts: Floats, steps: int, dt: float, speed: float, committed: bool
    ) -> None:
        self._rows, self._dt = np.tile(starts, (steps + 1, 1, 1)), dt
        self._decided = self._known = 0  # steps
        self._braking, self._clock = braking_seconds(speed), Clock(1e30)
        self._lead = FORESIGHT + SLACK + (0 if committed else self._braking / 2)
        self.hovering = threading.Event()

    def __call__(self, times: Floats) -> Floats:
        rows, steps = self._rows, np.clip(times / self._dt, 0, self._known)
        before = np.minimum(steps.astype(int), len(rows) - 2)
        share = (steps - before)[:, None, None]
        return np.asarray((1 - share) * rows[before] + share * rows[before + 1])

    def write(self, step: int, rows: Floats) -> None:
        """The states at `step`, and any that are promised after it."""
        new, known = self._rows.copy(), step + len(rows) - 1
        new[step : known + 1] = rows
        new[step - 1 :, :, 3] = np.unwrap(new[step - 1 :, :, 3], axis=0)
        flown = slice(step, math.ceil((self._now() + FORESIGHT) / self._dt) + 1)
        if step <= self._known and abs(new - self._rows)[flown, :, :3].max(initial=0) > _JUMP:
            raise FlightAbortedError(
                f"the filter's answer for step {step} came too late to be flown"
            )
        self._rows, self._decided, self._known = new, step, known

    def is_behind(self, step: int) -> bool:
        """Whether it is too late to choose the action of that step."""
        return self._now() > 0 and step * self._dt < self._now() + FORESIGHT + SLACK / 2

    def is_due(self, step: int) -> bool:
        return step * self._dt <= self._now() + self._lead

    def fly(self, pilot: Pilot) -> None:
        last, deadline = len(self._rows) - 1, time.monotonic() + pilot.fleet.timeout
        self.hovering.set()
        while self._decided < last and self.is_due(self._decided):
            if time.monotonic() > deadline:
                raise FlightAbortedError("the policy gave no first actions")
            pilot.tick()
        pilot.say(f"flying for {last * self._dt:.0f} s")
        self._clock = clock = Clock(time.monotonic(), self._braking)
        pilot.follow(self, clock, self._braking, lambda: self._left() - FORESIGHT)
        pilot.guidance.streamed = set(pilot.fleet.drones)
        while not clock.is_at_rest(time.monotonic() - 0.3):
            left = self._left()
            if self._known < last and left < FORESIGHT:
                raise FlightAbortedError("the policy was late, and no gatekeeper holds a way on")
            if self._known == last and left < 1 / pilot.fleet.rates.setpoints:
                clock.brake(time.monotonic(), self._braking)
            pilot.tick()

    def _left(self) -> float:
        """Seconds until the team must brake, to stop within what is known of its course."""
        return self._known * self._dt - self._now() - self._braking / 2

    def _now(self) -> float:
        return float(self._clock(time.monotonic()))
