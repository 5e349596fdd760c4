"""Where each drone should be, sending it there, and watching that it is."""

import math
import time
from collections.abc import Iterable

import numpy as np

from magk_env.crazyflie.radio.drone import Drone
from magk_env.crazyflie.radio.fleet import Fleet
from magk_env.crazyflie.radio.forced import Reference
from magk_env.crazyflie.site import Site
from magk_env.errors import FlightAbortedError
from magk_env.jit import Floats

ON_GROUND = 0.1  # m
CRITICAL_VOLTS, CRITICAL_SECONDS = 3.0, 5.0  # as the firmware judges a battery under load
_SMOOTHING = np.array([-0.08, 0.0, 0.08])  # s, over which rates are taken
_LATENCIES = np.array([0.08, 0.0])  # s by which a command may have come late


class Guidance:
    """Call `tick` without pause. It returns at the radio's rate for setpoints.

    Attributes:
        reference: By `time.monotonic`.
        routes: For a drone that has left the team, the reference that it follows instead.
        streamed: The drones that are sent it. The others fly it, or land, by themselves.
        errors: Metres from each drone to its reference when it was last watched.
        worst_error: The most of those so far.
    """

    def __init__(self, fleet: Fleet, site: Site, reference: Reference, max_error: float) -> None:
        self._fleet, self._room = fleet, site.room
        self.reference, self.max_error = reference, max_error
        self.streamed: set[Drone] = set()
        self.routes: dict[Drone, Reference] = {}
        self.errors, self.worst_error = np.zeros(len(fleet.drones)), 0.0
        self._charged = dict.fromkeys(fleet.drones, math.inf)  # when each battery was last seen so
        self._due = -math.inf

    def tick(self) -> None:
        period = 1 / self._fleet.rates.setpoints
        time.sleep(max(self._due - time.monotonic(), 0))
        now = time.monotonic()
        self._due = max(self._due + period, now + period / 2)
        for drone in self._fleet.drones:
            drone.restore()
        if self.streamed:
            # A drone holds each setpoint, so it is sent that of the middle of its period.
            before, at, after = self.routed()(now + period / 2 + _SMOOTHING)
            rates = (after - before) / (2 * _SMOOTHING[-1])
            accelerations = (after - 2 * at + before) / _SMOOTHING[-1] ** 2
            for drone, *motion in zip(self._fleet.drones, at, rates, accelerations, strict=True):
                if drone in self.streamed:
                    drone.send_setpoint(*motion)

    def routed(self) -> Reference:
        """The reference as it is now, with the routes in their drones' places."""
        team, routes = self.reference, dict(self.routes)

        def reference(times: Floats) -> Floats:
            states = team(times)
            for drone, route in routes.items():
                index = self._fleet.drones.index(drone)
                states[:, index] = route(times)[:, index]
            return states

        return reference

    def watch(self, drones: Iterable[Drone], legs: Floats | None = None) -> None:
        """Raises if one is in trouble. It may be anywhere between `legs` (2, drones, 4)."""
        low, high = self._room - [[0, 0, ON_GROUND], [0, 0, 0]]
        for drone in drones:
            index, telemetry = self._fleet.drones.index(drone), drone.telemetry
            when, position, volts = telemetry.time, telemetry.position, telemetry.volts
            first, last = (self.reference(when - _LATENCIES) if legs is None else legs)[
                :, index, :3
            ]
            leg, offset = last - first, position - first
            along = min(max(offset @ leg / max(leg @ leg, 1e-12), 0), 1)
            self.errors[index] = error = math.dist(offset, along * leg)
            self.worst_error = max(self.worst_error, error)
            if volts >= CRITICAL_VOLTS or self._charged[drone] > when:
                self._charged[drone] = when
            if cause := self._fleet.position_fault(drone):
                raise FlightAbortedError(cause)
            if not ((low <= position) & (position <= high)).all():
                trouble = f" breached the geofence at {position.round(2)}"
            elif not error <= self.max_error:
                trouble = f"'s tracking error reached {error:.2f} m"
            elif when - self._charged[drone] > CRITICAL_SECONDS:
                trouble = f"'s battery has been at {volts:.2f} V for {CRITICAL_SECONDS:g} s"
            else:
                continue
            raise FlightAbortedError(drone.name + trouble)


def holding(states: Floats) -> Reference:
    return lambda times: np.tile(states, (len(times), 1, 1))
