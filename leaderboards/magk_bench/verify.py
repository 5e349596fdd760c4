"""Checking flights and results by flying them again. No policy is ever loaded."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel
from rich.console import Console
from rich.progress import track

from magk_bench.results import Result, Scores, flight_name, summarise
from magk_env.envs.parallel import FormationEnv
from magk_env.errors import MagkError
from magk_env.files.flight import MAX_MEGABYTES, Flight
from magk_env.files.storage import read_table
from magk_env.geometry.vehicle import default_step, turn_limit
from magk_env.mission import agent_name
from magk_env.worlds.suites import BUILT_IN, load_suite

TOLERANCE = 1e-6  # of a turn radius, a radian or a control's limit


class MismatchError(MagkError):
    """A file says something that flying it again does not bear out."""


def verify(path: Path, flights: Path | None = None) -> str:
    """Raises at the first mismatch; otherwise says what was checked."""
    table = read_table(path, MAX_MEGABYTES)
    if "episodes" not in map(str.lower, table):
        figures = replay(Flight.load(path), path).figures()
        verdict = "safe" if figures.safe else "NOT safe"
        return f"{path} replays: {verdict}, formation error {figures.formation_error:.2f} m"
    result = Result.from_dict(table, str(path))
    check_summary(result, path)
    if flights is None and result.flights is None:
        raise MismatchError(f"{path} has no flights: give --flights, or run bench with --flights")
    _check_flights(result, path, flights or path.parent / str(result.flights))
    flown = result.summary.episodes - result.summary.failed
    return f"{path} agrees with its {flown} flights, {result.summary.safe} of them safe"


def replay(flight: Flight, path: Path) -> Flight:
    """Fly the controls in the plain environment, and check that they give the recorded states."""
    mission, vehicle = flight.mission, flight.mission.world.vehicle
    if len(flight.controls) != mission.steps:
        raise MismatchError(f"{path}: {len(flight.controls)} steps of a mission of {mission.steps}")
    env = FormationEnv(mission.scenario, dt=mission.dt, fixed_speed=mission.fixed_speed)
    env.reset()
    env.admission = lambda follower, state: (
        not np.isnan(flight.states[env.episode.step, follower, 0])
    )
    for actions in flight.actions():
        env.step(env.by_agent(actions))
    flown = replace(env.flight, interventions=flight.interventions)

    units = [turn_limit(vehicle), 1, vehicle.speed_max]
    _check_close(
        path, "a control is past the vehicle's limits", flight.controls, flown.controls, units
    )
    states = flight.states.copy()
    states[..., 3] -= 2 * np.pi * np.round((states - flown.states)[..., 3] / (2 * np.pi))
    units = [*[vehicle.turn_radius] * 3, 1]
    _check_close(path, "a state does not follow from the controls", states, flown.states, units)
    return flown


def _check_close(path: Path, fault: str, stated: Any, flown: Any, units: list[float]) -> None:
    wrong = ~np.isclose((stated - flown) / units, 0, atol=TOLERANCE) & ~(
        np.isnan(stated) & np.isnan(flown)
    )
    if wrong.any():
        step, follower, _ = np.argwhere(wrong)[0]
        raise MismatchError(f"{path}: {fault}: {agent_name(follower)} at step {step}")


def check_summary(result: Result, path: Path) -> None:
    _check_same(
        f"{path}: the summary's", result.summary, summarise(result.episodes), "its episodes give"
    )


def _check_flights(result: Result, path: Path, folder: Path) -> None:
    settings, stamp = result.settings, result.suite
    suite = load_suite(stamp.name) if stamp.name in BUILT_IN else None
    if suite and (suite.digest(), len(suite)) != (stamp.sha256, stamp.size):
        raise MismatchError(f"{path}: its suite is not the built-in {stamp.name}")
    for episode in track(
        result.episodes, "replaying", console=Console(stderr=True), transient=True
    ):
        if episode.scores is None:
            continue
        file = folder / flight_name(episode.index)
        flight = Flight.load(file)
        mission, scenario = flight.mission, flight.mission.scenario
        if (scenario.name or "") != episode.world or (suite and scenario != suite[episode.index]):
            raise MismatchError(f"{file}: its world is not {stamp.name}'s {episode.world}")
        dt = settings.dt or default_step(mission.world.vehicle)
        if (mission.dt, mission.fixed_speed) != (dt, settings.fixed_speed):
            raise MismatchError(f"{file}: it was flown at another step or speed than {path} says")
        scores = Scores.of(replay(flight, file))
        _check_same(f"{path}: {episode.world}'s", episode.scores, scores, "its flight gives")


def _check_same(owner: str, stated: BaseModel, found: BaseModel, source: str) -> None:
    for (name, said), (_, value) in zip(stated, found, strict=True):
        numeric = isinstance(said, float | tuple) and isinstance(value, float | tuple)
        if not (np.allclose(said, value, rtol=1e-5, atol=1e-8) if numeric else said == value):
            raise MismatchError(f"{owner} {name} is {said}, but {source} {value}")
