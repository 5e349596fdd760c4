"""Importing a city, with missions that gatekeeper accepts."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np
import shapely

from magk_bench.terminal import remark, say, tracked
from magk_env.city.buildings import read_buildings
from magk_env.city.departures import BREEZE, Departures
from magk_env.city.district import District
from magk_env.city.notes import Notes
from magk_env.city.options import MapOptions, RouteOptions
from magk_env.city.routes import random_routes
from magk_env.city.traffic import Tracks, TrafficFiles
from magk_env.envs.seeding import generator
from magk_env.errors import InputError, MagkError
from magk_env.files.outputs import Outputs
from magk_env.files.scenario import Scenario
from magk_env.files.traffic import TrafficTrack
from magk_env.leader.planner import NoPathError
from magk_env.leader.routing import with_leader_path
from magk_env.mission import Mission
from magk_env.worlds.suites import as_argument, scenario_files
from magk_env.worlds.winds import with_wind
from magk_safety.filters.single import SafetyFilter

MAX_SUITE_PRISMS = 2_000_000  # and points of traffic, in all files, since a suite is loaded whole
_HEADINGS_TRIED = 4  # pairs, for a route that was given
_ROUTES_TRIED = 20  # for each mission that is drawn


def import_city(
    path: Path,
    reading: MapOptions,
    options: RouteOptions,
    out: Path,
    files: TrafficFiles | None = None,
) -> None:
    targets = _suite_files(out, options.missions) if options.missions else [out]
    (outputs := Outputs(targets, "magk city", [path, *(files.paths if files else ())])).check()
    district = _read_district(path, reading)
    site = district.site([place.height for _, place in options.places()], options.ceiling)
    read = files.read(site) if files else Tracks((), {})
    traffic = read.tracks
    if options.missions:
        size = (
            len(district.prisms)
            + len(district.terraces)
            + sum(len(track.points) for track in traffic)
        )
        if options.missions * size > MAX_SUITE_PRISMS:
            raise InputError(
                f"--missions: a suite holds {MAX_SUITE_PRISMS:,} prisms and points of traffic in "
                f"all, which is {MAX_SUITE_PRISMS // size:,} missions of this map"
            )
        numbers = tracked(range(options.missions), "planning")
        scenarios = [_drawn(district, path.stem, options, traffic, number) for number in numbers]
        read.check_met(max(sum(row[0] for row in each.leader.segments or ()) for each in scenarios))
        with outputs.drafts() as drafts:
            for scenario, file in zip(tracked(scenarios, "writing", 100), targets, strict=True):
                scenario.save(drafts[file])
        say(f"wrote {len(scenarios):,} missions: magk bench --suite {as_argument(out)}")
    else:
        route = district.route(options.places(), options.ceiling)
        remark("planning; the first time, this also compiles for a minute")
        draft = district.scenario(path.stem, route, options.ceiling, options.followers, traffic)
        try:
            mission, bears_wind = _accepted(draft, options.seed, _HEADINGS_TRIED)
        except InputError as error:
            edge = ". The flight stays on the map, so leave room at its edge"
            raise InputError(f"{error}{edge * district.confines(route)}") from None
        read.check_met(mission.leader.duration)
        _describe(mission, district)
        if not bears_wind:
            _note(f"no way was found that would also do in a wind of {BREEZE.horizontal:g} m/s")
        with outputs.drafts() as drafts:
            mission.scenario.save(drafts[out])
        say(f"wrote {out}: magk run {out}")


def _read_district(path: Path, reading: MapOptions) -> District:
    notes = Notes()
    buildings, projection, ground = read_buildings(path, reading, notes)
    for note in notes:
        _note(note)
    district = District(tracked(buildings, "covering", least=5_000), projection, ground)
    say(f"{len(buildings):,} structures around {projection}, as {len(district.prisms):,} prisms")
    if ground.elevation is not None:
        say(
            f"the ground is {len(district.terraces):,} boxes, and z = 0 is its lowest point, "
            f"{ground.elevation:g} m above sea level"
        )
    return district


def _accepted(draft: Scenario, seed: int, tries: int) -> tuple[Mission, bool]:
    """With headings and a formation that gatekeeper accepts, and whether it does in a breeze too.

    It raises the first refusal if none of so many pairs of headings will do in calm air.
    """
    departures, refusals, calm_only = Departures(draft), list[str](), list[Mission]()
    for headed in islice(departures.headings(), tries):
        for offsets in departures.formations(headed):
            try:
                headed = with_leader_path(headed.model_copy(update={"offsets": offsets}), seed)
                SafetyFilter(mission := Mission(headed))
                calm_only.append(mission)
                SafetyFilter(Mission(with_wind(headed, BREEZE.horizontal, BREEZE.vertical)))
            except MagkError as refusal:
                refusals.append(str(refusal))
                if isinstance(refusal, NoPathError):  # in any formation
                    break
            else:
                return mission, True
    if calm_only:
        return calm_only[0], False
    timing = ", or another --traffic-start" * bool(draft.traffic)
    raise InputError(f"{refusals[0]}. Try places that are higher or more open{timing}")


def _drawn(
    district: District,
    city: str,
    options: RouteOptions,
    traffic: Sequence[TrafficTrack],
    number: int,
) -> Scenario:
    """The same mission for one seed and number, however many others are drawn."""
    random = generator(options.seed, number + 1)
    for route in islice(random_routes(district, options.ceiling, random), _ROUTES_TRIED):
        draft = district.scenario(
            f"{city}/{number}", route, options.ceiling, options.followers, traffic
        )
        with suppress(InputError):
            mission, bears_wind = _accepted(draft, options.seed, tries=1)
            if bears_wind:
                return mission.scenario
    raise InputError(
        f"found no open route for mission {number}. Raise the --ceiling, or if many buildings have "
        "no height, give a --default-height"
    )


def _suite_files(folder: Path, missions: int) -> list[Path]:
    files = [folder / f"{number:04}.toml" for number in range(missions)]
    if folder.is_dir() and (others := set(scenario_files(folder)) - set(files)):
        raise InputError(f"{min(others)} would be flown as part of the suite; choose another --out")
    return files


def _describe(mission: Mission, district: District) -> None:
    leader = mission.leader
    states = leader.states(np.arange(mission.steps + 1) * mission.dt)
    metres, heights = (
        leader.speed * leader.duration,
        states[:, 2] - district.ground.at(states[:, :2]).mean(axis=1),
    )
    say(
        f"the leader flies {metres:,.0f} m in {leader.duration:,.0f} s, "
        f"{heights.min():.0f} to {heights.max():.0f} m above the ground"
    )
    if unmapped := (~shapely.intersects_xy(district.mapped, states[:, :2])).mean():
        _note(f"{unmapped * metres:,.0f} m of that is off the map, where buildings are unknown")


def _note(words: str) -> None:
    remark(f"note: {words}")
