"""Adding the timed lines and polygons of GeoJSON files to a scenario, as its traffic."""

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from magk_env.city.fixes import FURTHEST, check_fixes, check_speeds, from_origin
from magk_env.city.geojson import naming
from magk_env.city.lines import Line, Traits, read_lines
from magk_env.city.notes import Notes
from magk_env.city.times import SECONDS, Time, as_number, read_time
from magk_env.errors import InputError, needing
from magk_env.files.numbers import LARGEST
from magk_env.files.obstacles import Box, is_ground
from magk_env.files.scenario import OriginTable, Scenario
from magk_env.files.storage import LOG, PathLike
from magk_env.files.traffic import MAX_TRACKS, SHORTEST_LEG, TrafficTrack, checked_traffic
from magk_env.geometry.contact import NEVER
from magk_env.geometry.polylines import places_along
from magk_env.jit import Floats
from magk_env.leader.routing import leader_berth, with_leader
from magk_env.mission import Mission
from magk_env.worlds.suites import ScenarioLike, load_scenario

_START = "--traffic-start (start= in Python)"
_SAME = 0.005  # metres within which two places or sizes differ only by a file's rounding


def with_traffic(
    scenario: ScenarioLike,
    *files: PathLike,
    start: float | str | datetime | None = None,
    ground: float | Literal["sea"] | None = None,
) -> Scenario:
    """The scenario with the timed lines and polygons of GeoJSON files added to its traffic.

    The leader keeps its path if that is clear of them. Otherwise it is planned again.

    Args:
        scenario: A file or a `Scenario`, with an `origin`.
        start: The files' time at which the flight begins: seconds, by default 0, or a date.
            With -20 the traffic comes 20 s later.
        ground: The files' height of the ground in metres, for lines that do not say what their
            heights are above. If the scenario's origin has an elevation, it is 0 for heights above
            the ground, or "sea" for heights above sea level.

    Raises:
        InputError: A file is faulty or ambiguous, or has no track during the flight; or the leader
            cannot keep clear of a track.
    """
    if not (traffic := TrafficFiles.checked(files, start, ground)):
        raise InputError("give with_traffic a GeoJSON file after the scenario")
    return traffic.added_to(load_scenario(scenario))


class Site(NamedTuple):
    origin: OriginTable
    terraces: Sequence[Box]
    own: float  # m: the longest half axis of the separation of the team that is to fly
    levels: tuple[float, float] | None  # the z of its floor and ceiling


class Tracks(NamedTuple):
    tracks: tuple[TrafficTrack, ...]
    arrivals: dict[Path, float]  # the seconds at which each file's first track is in the flight

    def check_met(self, duration: float) -> None:
        """A file with no track in a flight of so many seconds is on the wrong clock."""
        for path, arrival in self.arrivals.items():
            if arrival > duration:
                raise InputError(
                    f"{path}: no track is present during the flight, which lasts {duration:,.0f} "
                    f"s: the first comes after {arrival:,.0f} s. Give a later {_START}"
                )


class TrafficFiles(NamedTuple):
    paths: list[Path]
    start: Time | None
    ground: float | Literal["sea"] | None

    @classmethod
    def checked(cls, files: Sequence[PathLike] | None, start: Any, ground: Any) -> Self | None:
        """None if there are no files."""
        if not files:
            if start is not None or ground is not None:
                raise InputError("--traffic-start and --traffic-ground need a --traffic file")
            return None
        for file in files:
            if not isinstance(file, str | os.PathLike):
                raise InputError(f"expected the path of a GeoJSON file, not {file!r:.60}")
        if str(ground).strip().lower() == "sea":
            ground = "sea"
        elif ground is not None and math.isnan(ground := as_number(ground)):
            raise InputError("--traffic-ground (ground= in Python) is a number of metres, or sea")
        try:
            return cls([*map(Path, files)], None if start is None else read_time(start), ground)
        except InputError as error:
            raise InputError(f"{_START}: {error}") from None

    def added_to(self, old: Scenario, dt: float | None = None) -> Scenario:
        """With its leader planned, clear of all its traffic."""
        if old.origin is None:
            raise InputError(
                f"{old.name or 'the scenario'} has no origin, so traffic from a map has no place "
                "in it: give it the key origin, or make one with magk city"
            )
        own = max(old.separation, old.separation_vertical or 0)
        levels = old.bounds and (old.bounds[0][2], old.bounds[1][2])
        site = Site(old.origin, [*filter(is_ground, old.obstacles)], own, levels)
        read = self.read(site, old.traffic)
        new = old.model_copy(update={"traffic": read.tracks})
        if new.leader.goal and new.leader.segments and not _keeps_clear(new, dt):
            new = with_leader(new, segments=None)
        mission = Mission(new, dt)
        read.check_met(mission.leader.duration)
        return mission.scenario

    def read(self, site: Site, known: Sequence[TrafficTrack] = ()) -> Tracks:
        """`known`, and then those of the files that are not among them."""
        tracks, arrivals = list(known), {}
        for path in self.paths:
            earlier, notes = {_key(each): each for each in tracks}, Notes()
            found = [*islice(self._read(path, site, notes), MAX_TRACKS + 1)]
            for label, track in found:
                if (old := earlier.get(_key(track))) and _covers(old, track, site.own):
                    notes.add("skipped, as they are in the traffic already", label)
                else:
                    tracks.append(track)
            spans = np.array([(each.points[0][0], each.points[-1][0]) for _, each in found])
            if (end := spans[:, 1].max()) < 0:
                raise InputError(
                    f"{path}: no track is present during the flight: the last ends {-end:,.0f} s "
                    f"before it begins. Give an earlier {_START}"
                )
            arrivals[path] = spans[spans[:, 1] >= 0, 0].min()
            for note in notes:
                LOG.warning("%s: %s", path, note)
        return Tracks(checked_traffic(tracks, " and ".join(map(str, self.paths))), arrivals)

    def _read(self, path: Path, site: Site, notes: Notes) -> Iterator[tuple[str, TrafficTrack]]:
        with needing("city"):
            from magk_env.city.datum import Datum
            from magk_env.city.projection import Projection
            from magk_env.city.zones import zone
        origin, terraces, own, levels = site
        projection = Projection(origin.longitude, origin.latitude)
        datum, lines = Datum(origin.elevation, terraces, self.ground), read_lines(path)
        zero = self._zero(path, lines)
        places = [projection.metres(line.positions[:, :2]) for line in lines]
        for line, at in zip(lines, places, strict=True):
            with naming(path, line.label):
                check_fixes(line.positions, at, projection.metres(line.positions[:, 1::-1]))
        if not (away := min(map(from_origin, places))) <= FURTHEST:
            raise InputError(
                f"{path}: its nearest line is {away / 1000:,.0f} km from the scenario, which is "
                f"around {projection}. Is it another city's?"
            )
        rows = (
            np.column_stack(
                [[time.seconds - zero for time in line.times], at, line.positions[:, 2]]
            )
            for line, at in zip(lines, places, strict=True)
            if not line.levels
        )
        flown = (line for line in lines if not line.levels)
        for line, points in _joined(zip(flown, rows, strict=True), notes):
            separation = _separation(line.traits, own)
            with naming(path, line.label):
                points = _without_repeats(points)
                if not line.traits.is_flown:
                    check_speeds(points)
                points[:, 3], doubt = datum.heights(points[:, 1:], line.datum, separation or own)
            if doubt:
                separation = (separation or own) + doubt
            yield _track(path, line, points.tolist(), separation)
        for line, at in zip(lines, places, strict=True):
            if line.levels:
                with naming(path, line.label):
                    spheres = zone(line, at, datum, levels).tolist()
                for *place, radius in spheres:
                    standing = [[time.seconds - zero, *place] for time in line.times]
                    yield _track(path, line, standing, radius)

    def _zero(self, path: Path, lines: list[Line]) -> float:
        """The seconds on the file's clock at which the flight begins."""
        times = [time for line in lines for time in line.times]
        first, start = min(times), self.start or Time(0.0, SECONDS)
        if len(clocks := sorted({time.clock for time in times})) > 1:
            raise InputError(f"{path}: it has both {clocks[0]} and {clocks[1]}; write all alike")
        if start.clock != first.clock or abs(first.seconds - start.seconds) > LARGEST:
            raise InputError(
                f"{path}: its times are {first.clock}, from {first} to {max(times)}. Give the one "
                f"at which the flight begins as {_START}"
            )
        return start.seconds


def _track(
    path: Path, line: Line, points: list[list[float]], separation: float | None
) -> tuple[str, TrafficTrack]:
    table = {"name": _name(line.traits, path), "points": points, "separation": separation}
    table |= {"stray": line.traits.stray, "stray_speed": line.traits.stray_speed}
    return line.label, checked_traffic([table], f"{path}: {line.label}")[0]


def _keeps_clear(scenario: Scenario, dt: float | None) -> bool:
    """Whether the leader's path does, for ever."""
    with suppress(InputError):
        mission = Mission(scenario, dt)
        time = mission.leader.first_meeting(mission.world.traffic, leader_berth(scenario))[0]
        return time == NEVER
    return False


def _key(track: TrafficTrack) -> tuple[Any, ...]:
    """Only tracks with the same name and about the same ends are compared."""
    return track.name, *np.round([track.points[0], track.points[-1]], 1).flat


def _covers(old: TrafficTrack, new: TrafficTrack, own: float) -> bool:
    """Whether the separation of `old` holds that of `new` at all its times, but for rounding."""
    one, other = np.array(old.points), np.array(new.points)
    times = np.union1d(one[:, 0], other[:, 0])
    apart = np.linalg.norm(places_along(one, times) - places_along(other, times), axis=1).max()
    return bool(
        one[0, 0] - SHORTEST_LEG <= other[0, 0]
        and other[-1, 0] <= one[-1, 0] + SHORTEST_LEG
        and (old.stray, old.stray_speed) == (new.stray, new.stray_speed)
        and apart + (new.separation or own) <= (old.separation or own) + _SAME
    )


def _joined(lines: Iterable[tuple[Line, Floats]], notes: Notes) -> Iterator[tuple[Line, Floats]]:
    """A line is part of the one before if it goes on from its end, as at the antimeridian.

    So is a later part of the same feature: the aircraft did not vanish while its log had a gap.
    """
    tracks: list[tuple[Line, list[Floats]]] = []
    for line, rows in lines:
        last, parts = tracks[-1] if tracks else (None, [])
        is_alike = last and (last.traits, last.datum) == (line.traits, line.datum)
        if is_alike and _is_repeat(parts[-1][-1], rows[0]):
            parts.append(rows)
            tracks[-1] = line, parts
        elif last and last.label == line.label and rows[0, 0] - parts[-1][-1, 0] >= SHORTEST_LEG:
            notes.add("taken to fly straight across the gaps between their parts", line.label)
            parts.append(rows)
        else:
            tracks.append((line, [rows]))
    return ((line, np.concatenate(parts)) for line, parts in tracks)


def _is_repeat(before: Floats, after: Floats) -> bool:
    return abs(after[0] - before[0]) < SHORTEST_LEG and math.dist(before[1:], after[1:]) <= _SAME


def _without_repeats(points: Floats) -> Floats:
    kept = [points[0]]
    for index, point in enumerate(points[1:], 1):
        if point[0] - kept[-1][0] >= SHORTEST_LEG:
            kept.append(point)
        elif not _is_repeat(kept[-1], point):
            raise InputError(
                f"has times that do not increase: position {index} is no later than the one before"
            )
    if len(kept) < 2:
        raise InputError("lasts no time")
    return np.array(kept)


def _name(traits: Traits, path: Path) -> str | None:
    """Every team has a leader, and its file is usually flight.geojson, so the folder is named."""
    if traits.name and traits.is_team:
        return f"{traits.name[:90]} of {Path(path.parent.name, path.stem).as_posix()[-100:]}"
    return traits.name and traits.name[:200]


def _separation(traits: Traits, own: float) -> float | None:
    """Two teams keep the greater of their separations. None is the scenario's own."""
    is_team, given, margin = traits.is_team, traits.separation, traits.margin
    if not (given or margin):
        return None
    return (max(given, own) if is_team else given or own) + margin
