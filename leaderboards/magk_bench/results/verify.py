"""Checking flights and results by flying them again. No policy is ever loaded."""

from collections.abc import Sequence
from itertools import cycle, islice
from pathlib import Path

import numpy as np
from pydantic import BaseModel

from magk_bench.loading.imports import is_import_path
from magk_bench.loading.policies import BUILT_IN as POLICIES
from magk_bench.loading.policies import LEARNED, division_of
from magk_bench.results.resimulate import MismatchError, check_wind, resimulate
from magk_bench.results.schema import (
    EpisodeResult,
    Result,
    Scores,
    Summary,
    flight_name,
    planned_keys,
    summarise,
)
from magk_bench.settings import FILTERS, Settings
from magk_bench.terminal import tracked
from magk_env.files.flight import MAX_MEGABYTES
from magk_env.files.scenario import Scenario
from magk_env.files.storage import PathLike, read_table
from magk_env.flight import Flight, in_words
from magk_env.geometry.vehicle import default_step
from magk_env.leader.routing import with_leader
from magk_env.worlds.suites import BUILT_IN, Suite, built_in, load_suite
from magk_safety.core.validation import AGREED, REASONS

_ADDED = "cost", "return_", "corrections", "correction_sum", "correction_max"  # since format 1


def verify(path: Path, flights: Path | None = None, suite: PathLike | None = None) -> str:
    """Raises at the first mismatch; otherwise says what was checked, and what was not."""
    table = read_table(path, MAX_MEGABYTES)
    unchecked = ["which policy and filter flew, and that the interventions were as listed"]
    if "episodes" not in map(str.lower, table):
        flight = resimulate(Flight.load(path), path)
        check_wind(flight, path)
        figures = flight.figures()
        verdict = "safe" if figures.safe else f"NOT safe ({in_words(flight.violations)})"
        said = f"{path} replays: {verdict}, formation error {figures.formation_error:.2f} m"
        unchecked.append("where its world, its start, any wind and any commitments came from")
    else:
        result = Result.from_dict(table, str(path))
        check_summary(result, path)
        if flights is None and result.flights is None:
            raise MismatchError(
                f"{path} has no flights: give --flights, or run bench with --flights"
            )
        worlds = _check_flights(result, path, flights or path.parent / str(result.flights))
        unchecked += [
            "the policy's seed and division, decision times and counts",
            *["which weights flew, and how they were trained"] * bool(result.checkpoints),
            *_check_worlds(result, path, worlds, suite),
        ]
        if any(each.scores and each.scores.corrections is None for each in result.episodes):
            unchecked.append("the roughness, which in so old a result leaves out the speed")
        if failed := result.summary.failed:
            unchecked.append(f"that {failed} episodes with no flight failed, and did not crash")
        flown = result.summary.episodes - failed
        counted = f"{flown} flight{'s' * (flown != 1)}"
        said = f"{path} agrees with its {counted}, {result.summary.safe} of them safe"
    return "\n".join([said, *(f"not checked: {each}" for each in unchecked)])


def read_results(folder: Path) -> dict[str, Result]:
    """By file name, with their summaries checked and in full."""
    results = {}
    for path in sorted(each for each in folder.glob("*") if each.suffix.lower() == ".json"):
        result = Result.load(path)
        results[path.name] = result.model_copy(update={"summary": check_summary(result, path)})
    return results


def check_summary(result: Result, path: Path) -> Summary:
    """All that a result can be held to without its flights. Returns its summary in full."""
    summary, policy = summarise(result.episodes), result.settings.policy
    stated = result.summary
    if result.format == 1:
        stated = stated.model_copy(update={"decision_mean_us": summary.decision_mean_us})
    _check_same(f"{path}: the summary's", stated, summary, "its episodes give")
    could_be = {division_of(policy)}
    if policy not in (*POLICIES, *LEARNED):  # a file of weights, which may be mappo's
        could_be.add("team")
    if not is_import_path(policy) and result.effective_division() not in could_be:
        raise MismatchError(
            f"{path}: {policy!r:.60} is not of the {result.effective_division()} division"
        )
    for episode in result.episodes:
        if episode.scores is None and (
            episode.counts or episode.decision_times or episode.filter_times
        ):
            raise MismatchError(f"{path}: {episode.world} is said to have failed, but has figures")
        if episode.scores and episode.scores.intervention_rate and result.settings.filter == "none":
            raise MismatchError(f"{path}: {episode.world} has interventions, but names no filter")
    return summary


def _check_flights(result: Result, path: Path, folder: Path) -> dict[int, Scenario]:
    """Returns each world that has a flight."""
    worlds: dict[int, Scenario] = {}
    for episode in tracked(result.episodes, "replaying", least=20):
        file = folder / flight_name(episode.index, episode.checkpoint)
        if episode.scores is None:
            if file.exists():
                raise MismatchError(
                    f"{path}: {episode.world} is said to have failed, but see {file}"
                )
            continue
        flight, settings = Flight.load(file), result.settings
        _check_settings(flight, settings, f"{file} was not flown as {path} says")
        env = settings.environment(flight.mission.scenario)
        env.reset(seed=settings.episode_seed(episode.index))
        flight = resimulate(flight, file, env)
        if (
            settings.filter == "gatekeeper"
            and (settings.wind_scale or 0) <= 1
            and flight.violations
        ):
            raise MismatchError(
                f"{file} was not filtered, or gatekeeper failed: {flight.violations[0]}"
            )
        _check_episode(flight, episode, episode.scores, f"{path}: {episode.world}'s")
        if worlds.setdefault(episode.index, flight.mission.scenario) != flight.mission.scenario:
            raise MismatchError(f"{file} is not of the world that the other checkpoints flew")
    return worlds


def _check_settings(flight: Flight, settings: Settings, fault: str) -> None:
    mission, reasons = flight.mission, {each.reason for each in flight.interventions}
    dt = settings.dt or default_step(mission.world.vehicle)
    if (mission.dt, mission.fixed_speed) != (dt, settings.fixed_speed):
        raise MismatchError(f"{fault}: it has another step or speed")
    if settings.filter not in FILTERS:
        return
    if settings.links():
        foreign = reasons - {REASONS[AGREED]}
    else:
        is_gatekeeper = settings.filter in ("gatekeeper", "naive")
        foreign = set() if is_gatekeeper else reasons & {*REASONS.values()}
        foreign |= reasons & {REASONS[AGREED]}
    if foreign:
        raise MismatchError(f"{fault}: that filter never gives the reason {min(foreign)!r:.60}")


def _check_episode(flight: Flight, episode: EpisodeResult, scores: Scores, owner: str) -> None:
    if (flight.mission.scenario.name or "") != episode.world:
        raise MismatchError(f"{owner} flight is of {flight.mission.scenario.name}")
    stated: dict[str, float | None] = {
        name: None for name in _ADDED if getattr(scores, name) is None
    }
    if scores.corrections is None:
        stated["roughness"] = scores.roughness
    _check_same(owner, scores, Scores.of(flight).model_copy(update=stated), "its flight gives")
    if episode.violations not in (None, in_words(flight.violations)):
        raise MismatchError(f"{owner} violations are not those of its flight")


def _check_worlds(
    result: Result, path: Path, worlds: dict[int, Scenario], given: PathLike | None
) -> list[str]:
    """Returns what could not be checked."""
    suite_id, settings, episodes = result.suite, result.settings, result.episodes[: result.worlds]
    replanned, planned = settings.wind or settings.noise, ["that the planner chose the leaders"]
    if given is None and suite_id.name not in BUILT_IN:
        if len(worlds) == suite_id.size and not replanned:
            originals = [_without(worlds[each.index], each.planned or ()) for each in episodes]
            if Suite("", originals).digest() == suite_id.sha256:
                return planned if any(episode.planned for episode in episodes) else []
            # Older results do not say which leaders were planned.
            if all(
                each.planned is not None or not worlds[each.index].leader.goal for each in episodes
            ):
                raise MismatchError(f"{path}: its flights are not of the worlds of {suite_id.name}")
        return [f"that the flights are of the worlds of {suite_id.name}; give --suite"]
    suite, unchecked = load_suite(given) if given else built_in(suite_id.name), []
    if (suite.digest(), len(suite)) != (suite_id.sha256, suite_id.size):
        named = (
            given
            or f"the built-in {suite_id.name}; if it is your own, give --suite ./{suite_id.name}"
        )
        raise MismatchError(f"{path}: its suite is not {named}")
    originals = list(islice(suite, result.worlds))
    for episode, original in zip(result.episodes, cycle(originals)):
        if episode.world != (original.name or "") or not (
            episode.index not in worlds or _is_made_from(worlds[episode.index], original, settings)
        ):
            raise MismatchError(f"{path}: {episode.world}: its world is not {suite_id.name}'s")
        if worlds.get(episode.index, original) != original:
            unchecked = planned
    return unchecked


def _is_made_from(world: Scenario, original: Scenario, settings: Settings) -> bool:
    """Whether they differ only in what a planner chose and what the settings gave."""
    if not np.allclose(world.disturbance(), settings.bounds_for(original), 1e-9, 1e-13):
        return False
    chosen = planned_keys(original, world)
    if settings.wind or settings.noise:
        chosen = (
            "speed",
            "segments",
            *(() if original.leader.goal else ("goal", "goal_heading_deg")),
        )
    one, other = (
        _without(each, chosen).model_dump(exclude={"wind", "noise"}) for each in (world, original)
    )
    return one == other


def _without(scenario: Scenario, keys: Sequence[str]) -> Scenario:
    return with_leader(scenario, **dict.fromkeys(keys))


def _check_same(owner: str, stated: BaseModel, found: BaseModel, source: str) -> None:
    for (name, said), (_, value) in zip(stated, found, strict=True):
        numeric = isinstance(said, float | tuple) and isinstance(value, float | tuple)
        if not (np.allclose(said, value, rtol=1e-5, atol=1e-8) if numeric else said == value):
            raise MismatchError(f"{owner} {name.rstrip('_')} is {said}, but {source} {value}")
