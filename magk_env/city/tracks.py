"""A flight as GeoJSON (RFC 7946), for a GIS."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from magk_env.city.projection import Projection
from magk_env.errors import InputError
from magk_env.files.scenario import Scenario
from magk_env.files.storage import PathLike, write_text
from magk_env.flight import Flight, Violation
from magk_env.geometry.motion import states_at
from magk_env.geometry.spacing import Spacing
from magk_env.geometry.vehicle import turn_limit
from magk_env.jit import Floats
from magk_env.mission import Mission, agent_name

_ROUNDING = 0.002  # metres by which a written position may be off


def save_tracks(flight: Flight, path: PathLike) -> None:
    """A timed line for each aircraft and each track of traffic, and a point for each violation."""
    scenario = flight.mission.scenario
    if scenario.origin is None:
        raise InputError("the flight's scenario has no origin, so it is nowhere on Earth")
    projection = Projection(
        scenario.origin.longitude, scenario.origin.latitude, scenario.origin.elevation or 0.0
    )
    features = [
        *_team(flight, projection),
        *_traffic(scenario, projection),
        *_violations(flight, projection),
    ]
    # GDAL and Google Earth know this key. Without it, heights would be above the ellipsoid.
    mode = "relativeToGround" if scenario.origin.elevation is None else "absolute"
    for feature in features:
        feature["properties"]["altitudeMode"] = mode
    collection = {"type": "FeatureCollection", "features": features}
    write_text(path, json.dumps(collection, separators=(",", ":"), allow_nan=False) + "\n")


def _team(flight: Flight, projection: Projection) -> Iterator[dict[str, Any]]:
    followers = flight.states.swapaxes(0, 1)
    aircraft = [("leader", "leader", flight.mission.leader.states(flight.times))]
    aircraft += [("follower", agent_name(index), each) for index, each in enumerate(followers)]
    for role, name, states in aircraft:
        flying = np.isfinite(states).all(axis=1)
        if flying.sum() < 2:
            continue
        sizes = _sizes(flight.mission.world.spacing, _curving(flight.mission, role))
        yield from _lines(
            flight.times[flying], states[flying], projection, role=role, name=name, **sizes
        )


def _traffic(scenario: Scenario, projection: Projection) -> Iterator[dict[str, Any]]:
    for track in scenario.traffic:
        points, sizes = np.array(track.points), _sizes(scenario.track_spacing(track), 0.0)
        sizes |= track.model_dump(include={"stray", "stray_speed"}, exclude_none=True)
        yield from _lines(
            points[:, 0], points[:, 1:], projection, role="traffic", name=track.name, **sizes
        )


def _curving(mission: Mission, role: str) -> float:
    """The most metres from an aircraft to the straight lines between the ends of its steps."""
    vehicle, bounds = mission.world.vehicle, mission.scenario.tracking_bounds()
    stride = vehicle.speed_max * mission.dt
    turning = stride * turn_limit(vehicle) * mission.dt / 8
    # Only the leader changes its climb within a step.
    pitching = stride * (vehicle.climb_max - vehicle.climb_min) / 4 * (role == "leader")
    return turning + pitching + bounds.along + math.hypot(bounds.across, bounds.vertical)


def _sizes(spacing: Spacing, margin: float) -> dict[str, float]:
    """In metres. The separation is a sphere, which holds the ellipsoid."""
    return {
        "separation": spacing.radius / min(spacing.stretch, 1),
        "margin": math.ceil(1000 * (margin + _ROUNDING)) / 1000,
    }


def _lines(
    times: Floats, states: Floats, projection: Projection, **properties: Any
) -> Iterator[dict[str, Any]]:
    for stretch in _cut_at_antimeridian(np.column_stack([_positions(states, projection), times])):
        seconds = stretch[:, 3].round(9).tolist()
        yield _feature("LineString", stretch[:, :3], **properties, times=seconds)


def _violations(flight: Flight, projection: Projection) -> Iterator[dict[str, Any]]:
    flown = flight.laid().flown

    def place(violation: Violation) -> Floats:
        segments = flown[violation.follower]
        return states_at(segments[np.isfinite(segments["speed"])], np.array([violation.time]))

    for each in flight.violations:
        details = {"culprit": each.culprit, "time": each.time, "until": each.until}
        position = _positions(place(each), projection)[0]
        yield _feature(
            "Point", position, role="violation", name=agent_name(each.follower), **details
        )


def _positions(states: Floats, projection: Projection) -> Floats:
    """Rows of longitude, latitude and height, to a millimetre."""
    heights = states[:, 2] + projection.elevation
    return np.column_stack([projection.degrees(states[:, :2]).round(8), heights.round(3)])


def _cut_at_antimeridian(rows: Floats) -> Iterator[Floats]:
    """Rows begin with a longitude. A stretch ends at ±180°, where the next begins."""
    opening, first = rows[:0], 0
    for last in np.flatnonzero(np.abs(np.diff(rows[:, 0])) > 180).tolist():
        before, after = rows[last], rows[last + 1]
        lap = np.array([math.copysign(360, before[0]), 0, 0, 0])
        move = after + lap - before
        crossing = before + move * ((lap[0] / 2 - before[0]) / move[0] if move[0] else 0)
        crossing[0] = lap[0] / 2
        yield np.vstack([opening, rows[first : last + 1], crossing])
        opening, first = crossing - lap, last + 1
    yield np.vstack([opening, rows[first:]])


def _feature(kind: str, coordinates: Floats, **properties: Any) -> dict[str, Any]:
    return {
        "type": "Feature",
        "properties": properties,
        "geometry": {"type": kind, "coordinates": coordinates.tolist()},
    }
