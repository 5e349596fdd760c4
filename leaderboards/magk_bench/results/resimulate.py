"""Flying a flight's controls again, to see that they give what it records."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from magk_env.envs.parallel import FormationEnv
from magk_env.errors import MagkError
from magk_env.filters.stage import FilterSpec
from magk_env.flight import Flight
from magk_env.geometry.vehicle import turn_limit
from magk_env.jit import Floats
from magk_env.mission import Mission, agent_name

TOLERANCE = 1e-6  # of a turn radius, a radian, top speed or a control's limit


class MismatchError(MagkError):
    """A file says something that flying it again does not bear out."""


class _AsRecorded:
    """A filter that changes nothing, and admits followers when the flight did."""

    def __init__(self, mission: Mission, flight: Flight) -> None:
        self._states, self._step = flight.states, 0

    def filter(self, states: Floats, actions: Floats) -> Floats:
        self._step += 1
        return actions

    def admit(self, follower: int, state: Floats) -> bool:
        return not np.isnan(self._states[self._step, follower, 0])

    def release(self, follower: int) -> None:
        pass


def resimulate(flight: Flight, path: Path, env: FormationEnv | None = None) -> Flight:
    """Fly the controls in the plain environment, and check that they give the recorded states.

    An `env` that was reset as for this flight must give its start and its wind too.
    """
    mission, vehicle = flight.mission, flight.mission.world.vehicle
    if len(flight.controls) != mission.steps:
        raise MismatchError(f"{path}: {len(flight.controls)} steps of a mission of {mission.steps}")
    absent = np.isnan(flight.states[:1]) != np.isnan(mission.start(mission.slots()))
    _refuse(path, "who is in the air is not as the scenario says", absent)
    check_strays(flight, path)
    is_seeded = env is not None
    if env is None:
        env = as_recorded(flight)
        env.reset(options={"start": flight.states[0]})
    env.episode.add_filter(FilterSpec(partial(_AsRecorded, flight=flight)), env.np_random)
    for actions in flight.actions():
        env.step(env.by_agent(actions))
    flown = replace(
        env.flight, interventions=flight.interventions, intervention_sizes=flight.intervention_sizes
    )

    units = [turn_limit(vehicle), 1, vehicle.speed_max]
    _check_close(
        path, "a control is past the vehicle's limits", flight.controls, flown.controls, units
    )
    if flight.wind is not None:
        units = [vehicle.speed_max] * 3
        _check_close(path, "a wind is not that of its weather", flight.wind, flown.wind, units)
    if is_seeded and flight.strays is not None:
        assert flown.strays is not None
        wrong = ~(abs(flight.strays - flown.strays) <= TOLERANCE * vehicle.turn_radius).all(axis=-1)
        _refuse_track(flight, path, "a track does not move as its intruder does", wrong)
    states = flight.states.copy()
    states[..., 3] -= 2 * np.pi * np.round((states - flown.states)[..., 3] / (2 * np.pi))
    units = [*[vehicle.turn_radius] * 3, 1]
    _check_close(path, "a state does not follow from the controls", states, flown.states, units)
    return replace(flown, strays=flight.strays, reported=flight.reported)


def check_wind(flight: Flight, path: Path) -> None:
    if flight.wind is not None:
        bounds, (x, y, z) = flight.mission.world.disturbance, np.moveaxis(flight.wind, -1, 0)
        most = np.multiply(bounds[:2], 1 + TOLERANCE)
        _refuse(path, "the wind is past its bound", np.dstack([np.hypot(x, y), abs(z)]) > most)


def check_strays(flight: Flight, path: Path) -> None:
    if flight.strays is not None:
        tracks, dt = flight.mission.scenario.traffic, flight.mission.dt
        speeds = [np.inf if each.stray_speed is None else each.stray_speed for each in tracks]
        most = np.array([[each.stray for each in tracks], np.multiply(speeds, dt)]) * (
            1 + TOLERANCE
        )
        far, fast = (
            np.linalg.norm(each, axis=-1)
            for each in (flight.strays, np.diff(flight.strays, axis=0))
        )
        _refuse_track(flight, path, "a track is past its stray", far > most[0])
        _refuse_track(flight, path, "a track is past its stray_speed", fast > most[1])


def _refuse_track(flight: Flight, path: Path, fault: str, wrong: Any) -> None:
    """`wrong` is (steps, tracks)."""
    for step, track in np.argwhere(wrong)[:1].tolist():
        name = flight.mission.scenario.track_name(track)
        raise MismatchError(f"{path}: {fault}: {name} at step {step}")


def as_recorded(flight: Flight) -> FormationEnv:
    """An environment for one episode, with the flight's own wind."""
    mission, winds = flight.mission, iter(() if flight.wind is None else flight.wind)
    return FormationEnv(
        mission.scenario,
        dt=mission.dt,
        fixed_speed=mission.fixed_speed,
        weather="calm" if flight.wind is None else lambda *_: next(winds),
    )


def _check_close(path: Path, fault: str, stated: Any, flown: Any, units: list[float]) -> None:
    close = np.isclose((stated - flown) / units, 0, atol=TOLERANCE)
    _refuse(path, fault, ~close & ~(np.isnan(stated) & np.isnan(flown)))


def _refuse(path: Path, fault: str, wrong: Any) -> None:
    """`wrong` is (steps, followers, anything)."""
    if wrong.any():
        step, follower, _ = np.argwhere(wrong)[0]
        raise MismatchError(f"{path}: {fault}: {agent_name(follower)} at step {step}")
