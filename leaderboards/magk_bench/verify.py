"""Checking flights and results by flying them again. No policy is ever loaded."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel
from rich.console import Console
from rich.progress import track

from magk_bench.results import Episode, Result, Scores, Settings, flight_name, summarise
from magk_env.compiled import Floats
from magk_env.envs.parallel import FormationEnv, Hooks
from magk_env.errors import MagkError
from magk_env.files.flight import MAX_MEGABYTES, Flight, in_words
from magk_env.files.scenario import Scenario
from magk_env.files.storage import PathLike, read_table
from magk_env.geometry.vehicle import default_step, turn_limit
from magk_env.mission import agent_name
from magk_env.worlds.suites import BUILT_IN, Suite, load_suite
from magk_safety.validation import AGREED, REASONS

TOLERANCE = 1e-6  # of a turn radius, a radian or a control's limit


class MismatchError(MagkError):
    """A file says something that flying it again does not bear out."""


def verify(path: Path, flights: Path | None = None, suite: PathLike | None = None) -> str:
    """Raises at the first mismatch; otherwise says what was checked, and what was not."""
    table = read_table(path, MAX_MEGABYTES)
    unchecked = ["which policy and filter flew, and that the interventions listed were made"]
    if "episodes" not in map(str.lower, table):
        flight = replay(Flight.load(path), path)
        figures = flight.figures()
        verdict = "safe" if figures.safe else f"NOT safe ({in_words(flight.violations)})"
        said = f"{path} replays: {verdict}, formation error {figures.formation_error:.2f} m"
        unchecked.append("where its world came from")
    else:
        result = Result.from_dict(table, str(path))
        check_summary(result, path)
        if flights is None and result.flights is None:
            raise MismatchError(
                f"{path} has no flights: give --flights, or run bench with --flights"
            )
        worlds = _check_flights(result, path, flights or path.parent / str(result.flights))
        unchecked += [
            "seeds, decision times and counts",
            *_check_worlds(result, path, worlds, suite),
        ]
        if failed := result.summary.failed:
            unchecked.append(f"that {failed} episodes with no flight failed, and did not crash")
        said = f"{path} agrees with its {len(worlds)} flights, {result.summary.safe} of them safe"
    return "\n".join([said, *(f"not checked: {each}" for each in unchecked)])


class _AsRecorded(Hooks):
    def __init__(self, env: FormationEnv, flight: Flight) -> None:
        self._env, self._flight = env, flight

    def admit(self, follower: int, state: Floats) -> bool:
        return not np.isnan(self._flight.states[self._env.episode.step, follower, 0])


def replay(flight: Flight, path: Path) -> Flight:
    """Fly the controls in the plain environment, and check that they give the recorded states."""
    mission, vehicle = flight.mission, flight.mission.world.vehicle
    if len(flight.controls) != mission.steps:
        raise MismatchError(f"{path}: {len(flight.controls)} steps of a mission of {mission.steps}")
    env = FormationEnv(mission.scenario, dt=mission.dt, fixed_speed=mission.fixed_speed)
    env.reset()
    env.hooks = _AsRecorded(env, flight)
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
    """All that a result can be held to without its flights."""
    _check_same(
        f"{path}: the summary's", result.summary, summarise(result.episodes), "its episodes give"
    )
    for episode in result.episodes:
        if episode.scores is None and (episode.counts or episode.decision_times):
            raise MismatchError(f"{path}: {episode.world} is said to have failed, but has figures")
        if episode.scores and episode.scores.intervention_rate and result.settings.filter == "none":
            raise MismatchError(f"{path}: {episode.world} has interventions, but names no filter")


def _check_flights(result: Result, path: Path, folder: Path) -> dict[int, Scenario]:
    """Returns the world of each flight, as its suite must have held it."""
    worlds = {}
    for episode in track(
        result.episodes, "replaying", console=Console(stderr=True), transient=True
    ):
        file = folder / flight_name(episode.index)
        if episode.scores is None:
            if file.exists():
                raise MismatchError(
                    f"{path}: {episode.world} is said to have failed, but see {file}"
                )
            continue
        flight = replay(Flight.load(file), file)
        _check_settings(flight, result.settings, f"{file} was not flown as {path} says")
        _check_episode(flight, episode, episode.scores, f"{path}: {episode.world}'s")
        scenario = flight.mission.scenario
        worlds[episode.index] = _unplanned(scenario) if episode.planned else scenario
    return worlds


def _check_settings(flight: Flight, settings: Settings, fault: str) -> None:
    mission, reasons = flight.mission, {each.reason for each in flight.interventions}
    dt = settings.dt or default_step(mission.world.vehicle)
    if (mission.dt, mission.fixed_speed) != (dt, settings.fixed_speed):
        raise MismatchError(f"{fault}: it has another step or speed")
    if settings.links():
        foreign = reasons - {REASONS[AGREED]}
    else:
        foreign = reasons & {*REASONS.values()} if settings.filter == "cbf-qp" else set()
        foreign |= reasons & {REASONS[AGREED]}
    if foreign:
        raise MismatchError(f"{fault}: that filter never gives the reason {min(foreign)!r:.60}")
    if settings.filter == "gatekeeper" and flight.violations:
        raise MismatchError(f"{fault}, or gatekeeper failed: {flight.violations[0]}")


def _check_episode(flight: Flight, episode: Episode, scores: Scores, owner: str) -> None:
    if (flight.mission.scenario.name or "") != episode.world:
        raise MismatchError(f"{owner} flight is of {flight.mission.scenario.name}")
    _check_same(owner, scores, Scores.of(flight), "its flight gives")
    if episode.violations not in (None, in_words(flight.violations)):
        raise MismatchError(f"{owner} violations are not those of its flight")


def _check_worlds(
    result: Result, path: Path, worlds: dict[int, Scenario], given: PathLike | None
) -> list[str]:
    """Returns what could not be checked."""
    stamp = result.suite
    planned = ["that the planner chose the leaders' paths"]
    if given is None and stamp.name not in BUILT_IN:
        if len(worlds) == stamp.size:
            if Suite("", list(worlds.values())).digest() == stamp.sha256:
                return planned if any(episode.planned for episode in result.episodes) else []
            # Older results do not say which leaders were planned.
            if all(episode.planned is not None for episode in result.episodes) or not any(
                world.leader.goal for world in worlds.values()
            ):
                raise MismatchError(f"{path}: its flights are not of the worlds of {stamp.name}")
        return [f"that the flights are of the worlds of {stamp.name}; give --suite"]
    suite = load_suite(given or stamp.name)
    if (suite.digest(), len(suite)) != (stamp.sha256, stamp.size):
        raise MismatchError(f"{path}: its suite is not {given or f'the built-in {stamp.name}'}")
    originals = [suite[episode.index] for episode in result.episodes]
    for episode, original in zip(result.episodes, originals, strict=True):
        world = worlds.get(episode.index, original)
        flown = world if original.leader.segments else _unplanned(world)
        if flown != original or episode.world != (original.name or ""):
            raise MismatchError(f"{path}: {episode.world}: its world is not {stamp.name}'s")
    return [] if all(original.leader.segments for original in originals) else planned


def _unplanned(scenario: Scenario) -> Scenario:
    leader = scenario.leader.model_copy(update={"segments": None})
    return scenario.model_copy(update={"leader": leader})


def _check_same(owner: str, stated: BaseModel, found: BaseModel, source: str) -> None:
    for (name, said), (_, value) in zip(stated, found, strict=True):
        numeric = isinstance(said, float | tuple) and isinstance(value, float | tuple)
        if not (np.allclose(said, value, rtol=1e-5, atol=1e-8) if numeric else said == value):
            raise MismatchError(f"{owner} {name} is {said}, but {source} {value}")
