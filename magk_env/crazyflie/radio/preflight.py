"""Making a team on the ground ready to fly, and refusing one that is not."""

import difflib
import math
import time
from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from magk_env.crazyflie.airframe import AIRFRAMES, FACTORY_THRUST
from magk_env.crazyflie.radio.drone import Drone
from magk_env.crazyflie.radio.fleet import POLL, Fleet
from magk_env.crazyflie.settings import LabSettings
from magk_env.crazyflie.site import Site
from magk_env.crazyflie.team import REQUIRED, Robot, yaw_of
from magk_env.errors import FlightAbortedError
from magk_env.jit import Floats

LEAST_VOLTS = 3.7  # at rest
START_TOLERANCE = 0.1  # m
_STEADY = 0.001  # the spread of each variance of velocity, in (m/s)², once an estimator has settled
_FIRMWARE = 12  # the protocol with the supervisor's arming commands
_FLIGHT_GROUPS = "stabilizer", "ctrlMel", "kalman", "locSrv", "supervisor"  # of parameters


def connect(fleet: Fleet) -> list[str]:
    """Connect, and learn who is on the ground. Returns what went wrong with any drone.

    They go one at a time, so that each has its own timeout and the first one's tables serve all.
    """
    failures = []
    for drone in fleet.drones:
        drone.connect()
        wait = partial(fleet.wait, among=[drone])
        try:
            wait(lambda drone: drone.connected, "did not answer")
            wait(
                lambda drone: drone.cf.platform.get_protocol_version() >= _FIRMWARE,
                "needs newer firmware",
                0,
            )
            wait(lambda drone: drone.telemetry.time > 0, "sends no telemetry")
        except FlightAbortedError as failure:
            failures.append(str(failure))
        if drone.telemetry.time > 0 and not drone.telemetry.is_flying():
            fleet.grounded.add(drone)
    return failures


def prepare(fleet: Fleet, site: Site, settings: LabSettings, say: Callable[[str], object]) -> None:
    """Choose the controller and the estimator, and reset that until it is steady."""
    for drone in fleet.drones:
        if (drone.has_flow_deck or drone.has_ranger) and not site.is_flat:
            deck = "Flow" if drone.has_flow_deck else "Z-ranger"
            raise FlightAbortedError(
                f"{drone.name} has a {deck} deck, which would take an obstacle below it for the "
                "floor: take the deck off"
            )
    _check_names(fleet, settings, say)
    if relay := fleet.relay:
        fleet.wait(
            lambda drone: relay.answered, "has no pose, since motion capture does not answer"
        )
        fleet.wait(lambda drone: relay.seen[drone.name] > 0, "is no rigid body in motion capture")
    wanted = {}
    for drone, robot in fleet.robots.items():
        x, y, _ = robot.initial_position or (0, 0, 0)
        start = {"kalman.initialX": x, "kalman.initialY": y}
        start["kalman.initialYaw"] = heading_of(fleet, drone) or 0.0
        wanted[drone] = _parameters(drone, robot, settings) | start
    _set(fleet, wanted)
    for drone in fleet.drones:
        drone.set_parameters({"kalman.resetEstimation": 1})
    time.sleep(0.1)
    _set(fleet, {drone: {"kalman.resetEstimation": 0} for drone in fleet.drones})

    histories = {drone: deque[Floats](maxlen=round(settings.settle / POLL) + 1) for drone in wanted}

    def is_steady(drone: Drone) -> bool:
        (history := histories[drone]).append(drone.telemetry.velocity_variances)
        return len(history) == history.maxlen and bool(np.ptp(history, axis=0).max() < _STEADY)

    fleet.wait(is_steady, "has an estimator that does not settle", fleet.timeout + settings.settle)
    for drone in fleet.drones:
        drone.settled_variance = drone.telemetry.position_variance


def heading_of(fleet: Fleet, drone: Drone) -> float | None:
    """Where it faces on the ground, if motion capture or the team file says so."""
    if fleet.relay and math.isfinite(yaw := fleet.relay.yaws[drone.name]):
        return yaw
    stated = fleet.robots[drone].initial_quaternion
    return yaw_of(*stated) if stated else None


def check_on_ground(fleet: Fleet, starts: Floats) -> None:
    fleet.check(fleet.drones)
    for drone, start in zip(fleet.drones, starts, strict=True):
        if cause := fleet.position_fault(drone):
            raise FlightAbortedError(cause)
        if not (volts := drone.telemetry.volts) >= LEAST_VOLTS:
            raise FlightAbortedError(
                f"{drone.name}'s battery is at {volts:.2f} V, under {LEAST_VOLTS} V"
            )
        check_start(f"{drone.name} is", drone.telemetry.position, start)


def check_start(subject: str, position: ArrayLike, start: Floats) -> None:
    off = np.linalg.norm(np.subtract(position, [*start[:2], 0.0]))
    if not off <= START_TOLERANCE:
        raise FlightAbortedError(
            f"{subject} {off:.2f} m from its start position, ({start[0]:.2f}, {start[1]:.2f}, 0)"
        )


def _check_names(fleet: Fleet, settings: LabSettings, say: Callable[[str], object]) -> None:
    """A parameter that a drone lacks is refused if it would bear on the flight."""
    lacking, is_real = set(), settings.backend == "radio"
    for drone, robot in fleet.robots.items():
        for name in sorted(robot.parameters().keys() - drone.parameters().keys()):
            if is_real and difflib.get_close_matches(name.split(".")[0], _FLIGHT_GROUPS, 1, 0.8):
                raise FlightAbortedError(
                    f"{drone.name} has no parameter {name}: mend the team file's firmware_params"
                )
            lacking.add(name)
    if lacking:
        lacker = "a drone" if is_real else "an emulator"
        say(f"not set, since {lacker} lacks them: {', '.join(sorted(lacking))}")


def _parameters(drone: Drone, robot: Robot, settings: LabSettings) -> dict[str, float]:
    """The command's options come first, then the team file, and then the drone's own values."""
    own, values = drone.parameters(), {name: float(each[0]) for name, each in REQUIRED.items()}
    thrust = {"ctrlMel.massThrust": AIRFRAMES[settings.airframe or robot.airframe()].gain()}
    # An earlier run since it was switched on may have taken it for a stock one.
    if own.get("ctrlMel.massThrust") in (FACTORY_THRUST, AIRFRAMES["stock"].gain()):
        values |= thrust
    values |= {name: value for name, value in robot.parameters().items() if name in own}
    values |= thrust if settings.airframe else {}
    return values | ({"ctrlMel.mass": settings.mass} if settings.mass else {})


def _set(fleet: Fleet, values: dict[Drone, dict[str, float]]) -> None:
    for drone in fleet.drones:
        drone.set_parameters(values[drone])
    fleet.wait(lambda drone: drone.has_parameters(values[drone]), "did not take its parameters")
