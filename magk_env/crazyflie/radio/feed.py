"""Feeding a team its course in short stretches, each of which ends in a way down.

A drone flies a stretch under its own planner, and is given the next long before the way down
begins. So one that hears no more neither coasts off its course nor falls, as it would from a stream
of setpoints, and does not hover on with no positions, as it would after an uploaded curve.
"""

import math
import time
from typing import NamedTuple, Self

import numpy as np
from cflib.crazyflie.mem import CompressedSegment, CompressedStart
from scipy.interpolate import CubicHermiteSpline

from magk_env.crazyflie.airframe import drone_names
from magk_env.crazyflie.radio.drone import PROMPT, Drone
from magk_env.crazyflie.radio.fleet import Fleet, Rates
from magk_env.crazyflie.radio.forced import SINK_RATE, Reference, plan_escapes
from magk_env.crazyflie.site import Site
from magk_env.errors import FlightAbortedError, InputError
from magk_env.jit import Floats

_PACKET, _PACKETS = 24, 8  # the most bytes in a packet, and packets in a stretch
_PERIOD = 0.25  # s between stretches, if the radio is quick enough
_SLOTS = 4  # in a drone's memory; a stretch has expired before its slot is written again
_PIECE, _PIECES = 0.6, 6  # s for each piece of a way down, and the most that fit
# m. Below the floor the controller gives no thrust, and 5 s later the firmware ends the plan.
_DEPTH = -30.0
_NUDGE = 0.02  # s, over which rates are taken


class Pace(NamedTuple):
    """In seconds."""

    period: float  # from the start of one stretch to that of the next
    hold: float  # for which a stretch keeps to the course, at least; one may be missed

    @classmethod
    def at(cls, rates: Rates) -> Self:
        period = max(_PERIOD, (_PACKETS + 2) / rates.setpoints)
        return cls(period, 2 * period + 0.2)

    @property
    def reach(self) -> float:
        """From when a stretch is planned until its way down may begin."""
        return self.period + self.hold


class Stretch(NamedTuple):
    route: Reference  # of which this drone flies its own part, down through the floor
    expires: float  # when it may begin to leave the course
    end: Floats  # about where it will lie


class Feed:
    """Call `tick` at the radio's rate for setpoints. Each call sends each drone one packet."""

    def __init__(self, fleet: Fleet, site: Site) -> None:
        """Raises if a drone's memory cannot be written."""
        self._fleet, self._site, self._pace = fleet, site, Pace.at(fleet.rates)
        self._begins: float | None = None  # of the stretches that are being written
        self._coming: dict[Drone, Stretch] = {}
        self._unsent: dict[Drone, bytes] = {}
        self._slot = self._written = 0
        self._held: dict[Drone, Stretch] = {}
        self._told: dict[Drone, tuple[Stretch, int]] = {}  # and how many it had started by then
        for drone in fleet.drones:
            planner = drone.cf.high_level_commander
            for slot in range(_SLOTS):
                kind = planner.TRAJECTORY_TYPE_POLY4D_COMPRESSED
                drone.send(planner.define_trajectory, slot, _address(slot), 0, kind)
            drone.write(0, bytes(_PACKET))
        fleet.wait(lambda drone: not drone.unwritten, "did not finish its upload")

    def earliest(self) -> float:
        """When the first stretch begins that has not yet been planned."""
        return (self._begins or time.monotonic()) + self._pace.period

    def held(self) -> dict[Drone, Stretch]:
        """The last stretch that each drone is known to have started, or else may have."""
        for drone, (stretch, count) in self._told.items():
            if drone.started > count or drone not in self._held:
                self._held[drone] = stretch
        return dict(self._held)

    def tick(self, course: Reference, braking: float, horizon: float) -> None:
        """Raises if a stretch has expired. A stop may be put off for `horizon` s from now."""
        drones, now = self._fleet.drones, time.monotonic()
        for drone, stretch in self.held().items():
            if now > stretch.expires:
                raise FlightAbortedError(f"{drone.name} did not get its course in time")
        if self._begins is None:
            self._plan(course, braking, horizon)
        elif now + 1 / self._fleet.rates.setpoints >= self._begins:
            time.sleep(max(self._begins - now, 0))
            self._start(self._begins)
            self._plan(course, braking, horizon)
            return
        for drone in drones:
            if part := self._unsent[drone][self._written :][:_PACKET]:
                drone.write(_address(self._slot) + self._written, part)
        self._written += _PACKET

    def _start(self, begins: float) -> None:
        """All or none, and only on time: a stretch runs from the moment that it is started."""
        is_whole = all(
            self._written >= len(stored) and not drone.unwritten
            for drone, stored in self._unsent.items()
        )
        if not is_whole or time.monotonic() > begins + PROMPT / 2:
            return
        for drone, stretch in self._coming.items():
            self._told[drone] = stretch, drone.started
            start = drone.cf.high_level_commander.start_trajectory
            drone.send_by(begins + PROMPT, start, self._slot)
        self._slot = (self._slot + 1) % _SLOTS

    def _plan(self, course: Reference, braking: float, horizon: float) -> None:
        drones, pace = self._fleet.drones, self._pace
        self._begins = begins = time.monotonic() + pace.period
        expires = begins + pace.hold
        plan = plan_escapes(self._site, course, expires, braking, horizon - pace.reach)
        for index, drone in enumerate(drones):
            descent = plan.descents[index]
            times = _knots(begins, expires, descent.settles(braking))
            around = (times[:, None] + [-_NUDGE, 0, _NUDGE]).ravel()
            states = descent.follow(course, braking)(around)[:, index]
            before, at, after = states.reshape(-1, 3, 4).swapaxes(0, 1)
            rates = (after - before) / (2 * _NUDGE)
            self._unsent[drone] = compress(times, at, rates)
            route = _route(times, at, rates, len(drones))
            self._coming[drone] = Stretch(route, expires, plan.ends[index])
        self._written = 0


def check_room(site: Site, course: Reference, duration: float, braking: float) -> None:
    """Raises if there is a moment of the course from which a drone has no clear way down."""
    for when in np.arange(0, duration, _PERIOD).tolist():
        gaps = plan_escapes(site, course, when, braking, math.inf).room
        if gaps[index := min(gaps, key=gaps.__getitem__)] < 0:
            x, y, z, _ = course(np.array([when]))[0, index]
            raise InputError(
                f"the room is too tight: if {drone_names(len(gaps))[index]} lost its link near "
                f"({x:.1f}, {y:.1f}, {z:.1f}), it would have no clear way down. Fly more slowly, "
                "or leave more open floor there"
            )


def compress(times: Floats, states: Floats, rates: Floats) -> bytes:
    """In the firmware's compressed format: cubics through the states, and then straight down.

    `times` are whole milliseconds apart. The yaw is followed for the first two pieces.
    """
    yaws = states[:, 3] - math.tau * round(states[0, 3] / math.tau)
    places, slopes = states[:, :3], rates[:, :3] / 3
    parts = [CompressedStart(*places[0], yaws[0])]
    for index, seconds in enumerate(np.diff(times).tolist()):
        (here, there), (leaving, arriving) = places[index:][:2], slopes[index:][:2] * seconds
        points = np.column_stack([here + leaving, there - arriving, there]).tolist()
        yaw = [yaws[index + 1]] * (index < 2)
        parts.append(CompressedSegment(seconds + 5e-4, *points, yaw))  # cflib rounds down
    parts.append(CompressedSegment((places[-1, 2] - _DEPTH) / SINK_RATE, [], [], [_DEPTH], []))
    return b"".join(part.pack() for part in [*parts, CompressedSegment(0, [], [], [], [])])


def _knots(begins: float, expires: float, settles: float) -> Floats:
    pieces = min(math.ceil((settles - expires) / _PIECE), _PIECES)
    times = np.append([begins, (begins + expires) / 2], np.linspace(expires, settles, pieces + 1))
    return np.asarray(begins + (times - begins).round(3))


def _route(times: Floats, states: Floats, rates: Floats, count: int) -> Reference:
    """What a drone flies of a stretch, whatever becomes of the course that it was cut from."""

    def route(when: Floats) -> Floats:
        flown = CubicHermiteSpline(times, states, rates)(when.clip(times[0], times[-1]))
        flown[:, 2] -= SINK_RATE * np.maximum(when - times[-1], 0)
        return np.asarray(flown[:, None].repeat(count, axis=1))

    return route


def _address(slot: int) -> int:
    return slot * _PACKETS * _PACKET
