"""Placing a flight in a room, and checking the fitted curves that the drones would really fly."""

import math
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from magk_env.crazyflie.airframe import (
    DOWNWASH,
    MAX_ACCELERATION,
    MAX_DRONES,
    MAX_SECONDS,
    MAX_SPEED,
    RADIUS,
    clearances,
    downwash_gaps,
    drone_names,
    refuse_traffic,
)
from magk_env.crazyflie.export.fitting import PIECES, RAMP, Curves, fit, team_states
from magk_env.crazyflie.site import Site
from magk_env.errors import InputError
from magk_env.files.storage import Table
from magk_env.flight import Flight
from magk_env.geometry.index import arrange
from magk_env.geometry.obstacles import walls
from magk_env.jit import Floats

_WALL_GAP = 0.3  # m left at the walls, the floor and the ceiling when a flight is fitted to a room
_TICK = 0.005  # s between checks; what can happen between two is taken off each gap

Positive = Annotated[float, Field(ge=1e-6, le=1e3)]


class Placement(Table):
    room: tuple[Positive, Positive, Positive] | None = None  # its floor is centred on the origin
    """Length, width and height in metres. [default: the scenario's walls]"""
    scale: Positive | None = None
    """[default: as large as fits --room, or else 1]"""
    speed: Positive = 0.5
    """Top speed in m/s."""
    margin: float = Field(default=0.05, ge=0, le=1)
    """Metres allowed for tracking error."""
    fixed_yaw: bool = False
    """Keep yaw at 0."""


class Stage(NamedTuple):
    """Checked curves, and where they are flown."""

    curves: Curves
    site: Site
    scale: float


class _Fault(NamedTuple):
    words: str
    remedy: Literal["larger", "slower", "sooner"] = "larger"


def stage(flight: Flight, placement: Placement) -> Stage:
    """Raises if the curves fail a check, with a change that was tried and passes."""
    refuse_traffic(flight.mission)
    if np.isnan(flight.states).any() or not len(flight.controls):
        raise InputError(
            "only a flight in which every follower flies from start to end can be exported"
        )
    if flight.mission.followers >= MAX_DRONES:
        raise InputError(f"the limit is {MAX_DRONES} drones, the leader included")
    staged, fault = _attempt(flight, placement)
    if fault is None:
        return staged
    raise InputError(
        f"refused: at scale {staged.scale:.3g}, {fault.words}. "
        f"{_advice(flight, placement, staged, fault)}"
    )


def _advice(flight: Flight, placement: Placement, staged: Stage, fault: _Fault | None) -> str:
    if not flight.figures().safe:
        return "No scale or speed was tried, since the flight is not safe: fly it behind gatekeeper"
    first, size = staged.scale, np.ptp(_span(flight), axis=0)
    scale, speed, fastest, where = first, placement.speed, MAX_SPEED, ""
    gap = max(_WALL_GAP, 1.1 * (placement.margin + RADIUS))
    for _ in range(40):
        if fault is None:
            return f"It passes with --speed {speed:g}{where}"
        if fault.remedy == "slower":
            speed = fastest = 0.85 * min(speed, MAX_SPEED)
        elif fault.remedy == "larger":
            scale *= 1.15
        else:
            needed = 1.1 * speed * staged.curves.duration / (MAX_SECONDS - RAMP)
            speed = min(needed, fastest)
            scale *= speed / needed
        speed = float(f"{speed:.2g}")
        options = dict(placement, speed=speed)
        if scale != first:
            scale = float(f"{scale:.2g}")
            room = np.ceil(10 * (scale * size + 2.1 * gap)) / 10
            options |= {"scale": scale, "room": tuple(room.tolist())}
            where = " --scale {} --room {:g} {:g} {:g}".format(scale, *room)
        try:
            staged, fault = _attempt(flight, Placement.from_options(options))
        except InputError:
            break
    return "No scale or speed that was tried passes"


def _span(flight: Flight) -> Floats:
    """The lowest and highest corner of the flight."""
    places = team_states(flight, flight.times)[..., :3].reshape(-1, 3)
    return np.array([places.min(axis=0), places.max(axis=0)])


def _place(flight: Flight, placement: Placement) -> tuple[float, Floats, Floats]:
    """The scale, the shift and the room."""
    bounds = flight.mission.scenario.bounds
    if placement.room is None:
        if bounds is None:
            raise InputError("this flight's scenario has no walls: give --room LENGTH WIDTH HEIGHT")
        scale = placement.scale or 1.0
        shift = np.array([0, 0, -scale * bounds[0][2]])
        return scale, shift, scale * np.array(bounds) + shift
    size, span = np.array(placement.room), _span(flight)
    if size.min() <= 2 * _WALL_GAP:
        raise InputError(f"--room is in metres, each more than {2 * _WALL_GAP:g}")
    scale = placement.scale or float(
        np.min((size - 2 * _WALL_GAP) / np.maximum(np.ptp(span, axis=0), 1e-9))
    )
    room = np.array([size * [-0.5, -0.5, 0], size * [0.5, 0.5, 1]])
    return scale, room.mean(axis=0) - scale * span.mean(axis=0), room


def _attempt(flight: Flight, placement: Placement) -> tuple[Stage, _Fault | None]:
    scale, shift, room = _place(flight, placement)
    curves = fit(flight, scale, shift, placement.speed, placement.fixed_yaw)
    scenario = flight.mission.scenario
    obstacles = [each.shape().moved(scale, shift.tolist()) for each in scenario.obstacles]
    staged = Stage(curves, Site(room, obstacles, placement.margin), scale)
    if curves.duration > MAX_SECONDS:
        words = f"it lasts {curves.duration:.4g} s, and the limit is {MAX_SECONDS} s"
        return staged, _Fault(words, "sooner")

    times = np.linspace(
        0, curves.duration, max(math.ceil(curves.duration / _TICK), 20 * PIECES) + 1
    )
    places = curves(times)[..., :3]
    names = drone_names(places.shape[1])
    for order, limit, what, unit in [
        (1, MAX_SPEED, "speed", "m/s"),
        (2, MAX_ACCELERATION, "acceleration", "m/s²"),
    ]:
        peaks = np.linalg.norm(curves(times, order)[..., :3], axis=-1).max(axis=0)
        if not peaks.max() <= limit:
            words = f"{names[peaks.argmax()]}'s {what} reaches {peaks.max():.2f} {unit}"
            words += f", past the limit of {limit}"
            return staged, _Fault(words, "slower")

    # The team takes off and lands straight up and down, together.
    rising = np.ones((400, 1, 3))
    rising[..., 2] = np.linspace(0, 1, 400)[:, None]
    phases = [
        ("in flight", places, arrange(obstacles + walls(*room))),
        ("at take-off", places[0] * rising, staged.site.scenery),
        ("at landing", places[-1] * rising, staged.site.scenery),
    ]
    for phase, track, scenery in phases:
        margin = placement.margin + np.linalg.norm(np.diff(track, axis=0), axis=-1).max() / 2
        gaps, nearest = clearances(scenery, track)
        if gaps.min() < margin:
            time, drone = np.unravel_index(gaps.argmin(), gaps.shape)
            solid = int(nearest[time, drone])
            thing = scenario.solid_name(solid) if solid < len(obstacles) else "a wall"
            return staged, _Fault(
                f"{names[drone]} {phase} is {gaps.min() + RADIUS:.3f} m from {thing}, "
                f"and needs {margin + RADIUS:.3f} m"
            )
        apart = np.min(
            [downwash_gaps(part).min(axis=0) for part in np.array_split(track, 20)], axis=0
        )
        if apart.min() < (needed := 1 + 2 * margin / DOWNWASH.min()):
            one, other = np.unravel_index(apart.argmin(), apart.shape)
            return staged, _Fault(
                f"{names[one]} and {names[other]} {phase} are {apart.min():.2f} "
                f"downwash ellipsoids apart, and need {needed:.2f}"
            )
    return staged, None
