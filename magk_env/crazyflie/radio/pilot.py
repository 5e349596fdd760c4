"""Flying staged curves on a team of Crazyflies, and landing them all if anything goes wrong."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from pydantic import Field

from magk_env.compiled import Floats
from magk_env.crazyflie.drone import TRAJECTORY, Drone, FlightAbortedError
from magk_env.crazyflie.mocap import Relay
from magk_env.crazyflie.staging import Stage
from magk_env.crazyflie.team import Robot
from magk_env.files.storage import Table

LEAST_VOLTS, CRITICAL_VOLTS = 3.7, 3.0  # at rest before the flight, and under load during it
LARGEST_VARIANCE, LOST_VARIANCE = 0.002, 0.05  # m², before the flight and during it
START_TOLERANCE = 0.1  # m
STALE = 0.5  # s without telemetry, or without a tracked pose
CLIMB_RATE = 0.5  # m/s on average, at take-off and landing
ON_GROUND = 0.1  # m
_FIRMWARE = 12  # the protocol with the supervisor's arming commands
_POLL = 0.01  # s


class PilotSettings(Table):
    max_error: float = Field(0.15, gt=0)  # m off its curve at which a drone lands the team
    mass: float = Field(0.032, ge=0.02, le=0.1)  # kg, for the Mellinger controller
    timeout: float = Field(30.0, gt=0)  # s for connecting, and for each step of preparing


class Pilot:
    def __init__(
        self,
        stage: Stage,
        team: dict[str, Robot],
        settings: PilotSettings,
        confirm: Callable[[], bool],
        say: Callable[[str], object] = print,
        mocap: Callable[[], Any] | None = None,
    ) -> None:
        self._curves, self._room, self._settings = stage.curves, stage.room, settings
        self._confirm, self._say, self._mocap = confirm, say, mocap
        self._robots = list(team.values())
        self._drones = [Drone(name, robot.uri) for name, robot in team.items()]
        self._starts = stage.curves(0.0)
        self._relay: Relay | None = None
        self._aloft: set[Drone] = set()
        self._interrupted = False
        self.worst_error = 0.0

    def fly(self) -> None:
        """Raises `FlightAbortedError` with the cause, after landing every drone in reach."""
        try:
            self._prepare()
            if not self._confirm():
                raise FlightAbortedError("not armed: the answer was no")
            with self._interrupts_noted():
                self._fly_and_land()
        finally:
            if self._relay:
                self._relay.stop()
            for drone in self._drones:
                drone.hang_up(on_ground=drone.found_flying is False and drone not in self._aloft)
            for drone in self._drones:
                drone.wait_closed()

    def _prepare(self) -> None:
        drones = self._drones
        for drone, robot, start in zip(drones, self._robots, self._starts, strict=True):
            _check_start(f"{drone.name}'s initial_position is", robot.initial_position, start)
        self._say("connecting")
        for drone in drones:
            drone.connect()
        self._await(lambda drone: drone.connected, "did not answer")
        self._await(
            lambda drone: drone.cf.platform.get_protocol_version() >= _FIRMWARE,
            "needs newer firmware",
            0,
        )
        self._await(Drone.poll_flying, "did not say whether it is flying")
        self._aloft = {drone for drone in drones if drone.found_flying}
        if self._aloft:
            names = ", ".join(drone.name for drone in drones if drone.found_flying)
            for drone in self._aloft:
                drone.start_telemetry()
            raise FlightAbortedError(f"{names} was already flying; {self._land()}")
        if self._mocap:
            self._relay = relay = Relay(self._mocap, drones)
            self._await(
                lambda drone: relay.seen[drone.name] > 0, "is no rigid body in motion capture"
            )

        self._say("resetting the estimators")
        controller = {
            "stabilizer.estimator": 2,
            "stabilizer.controller": 2,
            "ctrlMel.mass": self._settings.mass,
        }
        places = [
            {"kalman.initialX": x, "kalman.initialY": y}
            for x, y, _ in (robot.initial_position for robot in self._robots)
        ]
        self._set([controller | place for place in places])
        for drone in drones:
            drone.set_parameters({"kalman.resetEstimation": 1})
        time.sleep(0.1)
        self._set([{"kalman.resetEstimation": 0}] * len(drones))
        for drone in drones:
            drone.start_telemetry()
        self._await(lambda drone: drone.telemetry.time > 0, "sends no telemetry")
        self._await(
            lambda drone: drone.telemetry.variance < LARGEST_VARIANCE,
            "has an estimator that does not settle",
        )
        self._check_on_ground()

        self._say("uploading")
        for drone, pieces in zip(drones, self._curves.coefficients, strict=True):
            drone.upload(self._curves.piece_seconds, pieces)
        self._await(lambda drone: drone.uploaded, "did not finish its upload")
        for drone, pieces in zip(drones, self._curves.coefficients, strict=True):
            drone.send(drone.cf.high_level_commander.define_trajectory, TRAJECTORY, 0, len(pieces))

    def _set(self, values: list[dict[str, float]]) -> None:
        wanted = dict(zip(self._drones, values, strict=True))
        for drone in self._drones:
            drone.set_parameters(wanted[drone])
        self._await(
            lambda drone: drone.has_parameters(wanted[drone]), "did not take its parameters"
        )

    def _check_on_ground(self) -> None:
        self._check_links(fresh=True)
        for drone, start in zip(self._drones, self._starts, strict=True):
            _, position, variance, volts = drone.telemetry
            if not volts >= LEAST_VOLTS:
                raise FlightAbortedError(
                    f"{drone.name}'s battery is at {volts:.2f} V, under {LEAST_VOLTS} V"
                )
            if not variance < LARGEST_VARIANCE:
                raise FlightAbortedError(f"{drone.name} has an estimator that does not settle")
            _check_start(f"{drone.name} is", position, start)

    def _fly_and_land(self) -> None:
        self._check_on_ground()  # again, since the question may have waited a long time
        try:
            self._arm_and_fly()
        except FlightAbortedError as cause:
            outcome = self._land()
            raise FlightAbortedError(f"{cause}; {outcome}") from None
        except BaseException:
            self._land()
            raise
        outcome = self._land()
        if self._aloft:
            raise FlightAbortedError(outcome)
        self._say(outcome)

    def _arm_and_fly(self) -> None:
        drones, starts = self._drones, self._starts
        for drone in drones:
            drone.send(drone.cf.supervisor.send_arming_request, True)
        self._await(Drone.poll_arming, "would not arm", min(self._settings.timeout, 5))

        self._say("taking off")
        seconds = _climb_seconds(starts[:, 2].max())
        self._aloft = set(drones)
        for drone, (*_, height, yaw) in zip(drones, starts, strict=True):
            drone.send(drone.cf.high_level_commander.takeoff, height, seconds, yaw=yaw)

        def under_its_start(index: int, elapsed: float, position: Floats) -> Floats:
            return np.append(starts[index, :2], np.clip(position[2], 0, starts[index, 2]))

        self._watch(seconds + 0.5, under_its_start)
        self._watch(0.2, lambda index, elapsed, position: starts[index, :3])

        self._say(f"flying for {self._curves.duration:.0f} s")
        for drone in drones:
            drone.send(drone.cf.high_level_commander.start_trajectory, TRAJECTORY)
        self._watch(
            self._curves.duration + 0.2,
            lambda index, elapsed, position: self._curves(elapsed)[index, :3],
        )

    def _watch(self, seconds: float, expected: Callable[[int, float, Floats], Floats]) -> None:
        began, (low, high) = time.monotonic(), self._room - [[0, 0, ON_GROUND], [0, 0, 0]]
        while time.monotonic() < began + seconds:
            self._check_links(fresh=True)
            for index, drone in enumerate(self._drones):
                arrival, position, variance, volts = drone.telemetry
                error = math.dist(position, expected(index, arrival - began, position))
                if not ((low <= position) & (position <= high)).all():
                    raise FlightAbortedError(
                        f"{drone.name} breached the geofence at {position.round(2)}"
                    )
                if not error <= self._settings.max_error:
                    raise FlightAbortedError(f"{drone.name}'s tracking error reached {error:.2f} m")
                if not variance < LOST_VARIANCE:
                    raise FlightAbortedError(f"{drone.name}'s estimator has lost its position")
                if not volts >= CRITICAL_VOLTS:
                    raise FlightAbortedError(f"{drone.name}'s battery fell to {volts:.2f} V")
                self.worst_error = max(self.worst_error, error)
            time.sleep(_POLL)

    def _land(self) -> str:
        """Land where they are, and say how it went. Only a drone seen on the ground is disarmed."""
        flew = bool(self._aloft)
        for _ in range(2):
            heights = [drone.telemetry.position[2] for drone in self._aloft]
            seconds = _climb_seconds(
                np.nan_to_num(heights, nan=self._room[1, 2])
                .clip(0, self._room[1, 2])
                .max(initial=0)
            )
            # cflib never reopens a lost link, so each such drone is dialled afresh.
            redialled = [Drone(each.name, each.uri) for each in self._aloft if each.link_lost]
            for drone in redialled:
                drone.connect()
            for drone in [*self._aloft, *redialled]:
                drone.send(drone.cf.high_level_commander.land, 0.0, seconds, yaw=None)
            time.sleep(seconds + 0.3 if self._aloft else 0)
            for drone in redialled:
                drone.hang_up(on_ground=False)
            self._aloft = {drone for drone in self._aloft if not self._is_seen_on_ground(drone)}
        for drone in set(self._drones) - self._aloft:
            drone.send(drone.cf.high_level_commander.stop)
            drone.send(drone.cf.supervisor.send_arming_request, False)
        if missing := ", ".join(drone.name for drone in self._drones if drone in self._aloft):
            return f"{missing} did not confirm landing and MAY STILL BE FLYING"
        return "the team has landed" if flew else "nothing took off"

    def _is_seen_on_ground(self, drone: Drone) -> bool:
        arrival, position, variance, _ = drone.telemetry
        tracked = self._relay is None or _is_fresh(self._relay.seen[drone.name])
        return (
            tracked and _is_fresh(arrival) and variance < LOST_VARIANCE and position[2] < ON_GROUND
        )

    def _await(
        self, ready: Callable[[Drone], bool], failure: str, seconds: float | None = None
    ) -> None:
        deadline = time.monotonic() + (self._settings.timeout if seconds is None else seconds)
        while late := [drone.name for drone in self._drones if not ready(drone)]:
            self._check_links(fresh=False)
            if time.monotonic() > deadline:
                raise FlightAbortedError(f"{late[0]} {failure}")
            time.sleep(_POLL)

    def _check_links(self, fresh: bool) -> None:
        if self._interrupted:
            raise FlightAbortedError("interrupted by Ctrl-C or a signal")
        if self._relay and self._relay.fault:
            raise FlightAbortedError(self._relay.fault)
        for drone in self._drones:
            if drone.fault:
                raise FlightAbortedError(f"{drone.name} {drone.fault}")
            if fresh and not _is_fresh(drone.telemetry.time):
                raise FlightAbortedError(f"{drone.name}'s telemetry is stale")
            if fresh and self._relay and not _is_fresh(self._relay.seen[drone.name]):
                raise FlightAbortedError(f"motion capture lost {drone.name}")

    @contextmanager
    def _interrupts_noted(self) -> Iterator[None]:
        """A signal only sets a flag, so that a second Ctrl-C cannot cut a landing short."""
        names = (
            ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP"]
            if threading.current_thread() is threading.main_thread()
            else []
        )
        numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
        before = {
            each: signal.signal(each, lambda *_: setattr(self, "_interrupted", True))
            for each in numbers
        }
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)


def _check_start(subject: str, position: Any, start: Floats) -> None:
    off = math.dist(position, (*start[:2], 0.0))
    if not off <= START_TOLERANCE:
        raise FlightAbortedError(
            f"{subject} {off:.2f} m from its start position, ({start[0]:.2f}, {start[1]:.2f}, 0)"
        )


def _is_fresh(arrival: float) -> bool:
    return time.monotonic() - arrival < STALE


def _climb_seconds(height: float) -> float:
    return max(float(height) / CLIMB_RATE, 1.0)
