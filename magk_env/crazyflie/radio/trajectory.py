"""The course of a live flight: written a step at a time, and flown by another thread."""

import math
import threading
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from magk_env.crazyflie.clock import Clock
from magk_env.crazyflie.radio.drone import Drone
from magk_env.crazyflie.radio.feed import Pace, check_room
from magk_env.crazyflie.radio.forced import LONGEST_DELAY
from magk_env.crazyflie.radio.pilot import Pilot, braking_seconds
from magk_env.crazyflie.site import Site
from magk_env.errors import FlightAbortedError
from magk_env.filters.protocol import Trajectory
from magk_env.jit import Floats, Records
from magk_env.mission import Mission
from magk_env.tracking.reference import Reference

SLACK = 0.3  # s by which the policy is asked earlier than it must be
_JUMP = 0.02  # m by which a part of the course that is being flown may still change


class _Course(NamedTuple):
    """The reference for so many steps, and then the followers' commitments, if they have any."""

    decided: int
    commitments: Sequence[Trajectory]


class LiveTrajectory:
    """Each drone's x, y, z and yaw in the lab, the leader's first, as a function of time.

    It is the team's `Reference`, as a `ReferenceFilter` gives it to an autopilot. With no
    commitments, the policy must stay far enough ahead for the team to stop on its own path.

    Args:
        starts: The followers' first states.
        commitments: Their first, or none.
        shift: Added to a state, to put it in the lab.
    """

    def __init__(
        self,
        mission: Mission,
        starts: Floats,
        commitments: Sequence[Trajectory],
        shift: Floats,
        fixed_yaw: bool,
    ) -> None:
        self._mission, self._dt, self._last = mission, mission.dt, mission.steps
        self._reference = Reference(mission.world.path, mission.dt, starts)
        self._course, self._shift, self._fixed_yaw = _Course(0, commitments), shift, fixed_yaw
        self._braking, self._clock = braking_seconds(mission.world.vehicle.speed_max), Clock(1e30)
        self._foresight = self._lead = 0.0  # s; `fly` sets them, by the radio's pace
        self.hovering = threading.Event()
        # Compile what the pilot's thread needs, while nothing is in the air.
        self(np.array([mission.dt]))
        self._reference.errors(np.zeros(1), starts[:1, :3])

    def __call__(self, times: Floats) -> Floats:
        return self._along(self._course, times)

    def check_room(self, site: Site) -> None:
        """Along the leader's path, which is all that is known, and where every commitment ends."""
        clock, path = self._clock_from(0.0), self._mission.leader
        check_room(
            site,
            lambda times: (path.states(clock(times)) + self._shift)[:, None],
            self._last * self._dt + self._braking,
            self._braking,
        )

    def write(self, flown: Records, commitments: Sequence[Trajectory]) -> None:
        """Fix one more step, given each follower's segment and what it promises after that."""
        self._reference.extend(flown)
        old, new = self._course, _Course(self._reference.steps, commitments)
        begun = math.ceil((self._now() + self._foresight) / self._dt) if self._now() else 0
        times = np.arange(new.decided, min(begun, self._known(old)) + 1) * self._dt
        if abs(self._along(new, times) - self._along(old, times))[..., :3].max(initial=0) > _JUMP:
            raise FlightAbortedError(
                f"the filter's answer for step {new.decided} came too late to be flown"
            )
        self._course = new

    def is_behind(self, step: int) -> bool:
        """Whether it is too late to choose the action of that step."""
        return self._now() > 0 and step * self._dt < self._now() + self._foresight + SLACK / 2

    def is_due(self, step: int) -> bool:
        return step * self._dt <= self._now() + self._lead

    def fly(self, pilot: Pilot) -> None:
        last, deadline = self._last, time.monotonic() + pilot.fleet.timeout
        pace = Pace.at(pilot.fleet.rates)
        self._foresight = 2 * pace.period  # a stretch is written for one, and flown for the next
        self._lead = SLACK + self._foresight
        if not self._course.commitments:  # its way down must lie along what has been decided
            self._lead = SLACK + pace.reach + LONGEST_DELAY + self._braking / 2
        self.hovering.set()
        while self._course.decided < last and self.is_due(self._course.decided):
            if time.monotonic() > deadline:
                raise FlightAbortedError("the policy gave no first actions")
            pilot.tick()
        self._clock = clock = self._clock_from(pilot.earliest())
        pilot.follow(self, clock, self._braking, self._left)
        pilot.say(f"flying for {last * self._dt:.0f} s")
        while not clock.is_at_rest(time.monotonic() - 0.3):
            if self._known(self._course) < last and self._left() < pace.reach:
                raise FlightAbortedError("the policy was late, and no gatekeeper holds a way on")
            pilot.tick()
            if self._mission.scenario.tracking:
                self._check_bounds(pilot.fleet.drones)

    def _clock_from(self, began: float) -> Clock:
        clock = Clock(began, self._braking)
        clock.brake(began + self._last * self._dt, self._braking)
        return clock

    def _along(self, course: _Course, times: Floats) -> Floats:
        times = np.clip(times, 0, self._known(course) * self._dt)
        rows, later = self._reference.sample(times)[..., :4], times > course.decided * self._dt
        for follower, commitment in enumerate(course.commitments if later.any() else ()):
            rows[later, follower] = commitment.states(times[later])
        rows[..., 3] = 0 if self._fixed_yaw else np.unwrap(rows[..., 3], axis=0)
        return np.asarray(np.roll(rows, 1, axis=1) + self._shift)

    def _check_bounds(self, drones: list[Drone]) -> None:
        """While the policy is late there is no fixed reference, and only `max_error` is watched."""
        drones = [*drones[1:], drones[0]]
        times = self._clock(np.array([drone.telemetry.time for drone in drones]))
        if times.max() + self._foresight > self._course.decided * self._dt:
            return
        places = np.array([drone.telemetry.position for drone in drones]) - self._shift[:3]
        errors = self._reference.errors(times, places)
        within = self._mission.scenario.tracking_bounds().hold(errors)
        if not all(within):
            index = within.index(False)
            raise FlightAbortedError(
                "{} left its tracking bounds: it was {:.3f} m across, {:.3f} m vertically and "
                "{:.3f} m along its path".format(drones[index].name, *errors[index])
            )

    def _known(self, course: _Course) -> int:
        """The steps up to which it is decided or promised."""
        return self._last if course.commitments else course.decided

    def _left(self) -> float:
        """Seconds until the team must brake, to stop within what is known of its course."""
        return self._known(self._course) * self._dt - self._now() - self._braking / 2

    def _now(self) -> float:
        return float(self._clock(time.monotonic()))
