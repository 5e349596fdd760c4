"""Judges flights by dense numerical integration. It shares no geometry with the product."""

from itertools import combinations, product
from typing import NamedTuple

import numpy as np

SUBSTEPS = 24


def integrate(state, turn, climb, speed, seconds):
    """Places and headings after each short interval of constant control, by Simpson's rule."""
    heading = state[3] + np.concatenate([[0], np.cumsum(turn * seconds)])
    before, after = heading[:-1], heading[1:]
    course = (np.exp(1j * before) + 4 * np.exp(0.5j * (before + after)) + np.exp(1j * after)) / 6
    ground = np.cumsum(speed * np.cos(climb) * course * seconds)
    height = np.cumsum(speed * np.sin(climb) * seconds)
    moves = np.vstack([np.zeros(3), np.column_stack([ground.real, ground.imag, height])])
    return state[:3] + moves, heading


def leader_at(table, times, beyond=((np.inf, 0, 0),)):
    leader = table["leader"]
    rows = np.array([*leader["segments"], *beyond])
    ends = np.cumsum(rows[:, 0])
    grid = np.union1d(times, [0, *ends[ends < times[-1]]])
    _, turn, climb = rows[np.searchsorted(ends, (grid[1:] + grid[:-1]) / 2)].T
    start = np.array([*leader["start"], np.radians(leader["start_heading_deg"])])
    speed = leader.get("speed", table["vehicle"]["speed"][1])
    places, heading = integrate(start, turn, climb, speed, np.diff(grid))
    return places[np.searchsorted(grid, times)], heading[np.searchsorted(grid, times)]


def _to_region(excess):
    """Signed distance, given how far each of some perpendicular limits is exceeded."""
    outside = np.sqrt((np.clip(excess, 0, None) ** 2).sum(axis=0))
    return np.where(outside > 0, outside, np.max(excess, axis=0))


def _to_outline(points, places):
    """Signed, for any simple polygon: by the winding number."""
    corners = np.array(points) @ [1, 1j] - (places[..., :2] @ [1, 1j])[..., None]
    sides = np.roll(corners, -1, axis=-1) - corners
    shares = np.clip(-(corners * sides.conj()).real / abs(sides) ** 2, 0, 1)
    winding = np.angle((corners + sides) * corners.conj()).sum(axis=-1)
    return abs(corners + shares * sides).min(axis=-1) * np.where(abs(winding) > np.pi, -1, 1)


def gap_to(obstacle, places):
    if obstacle["type"] == "sphere":
        return np.sqrt(((places - obstacle["center"]) ** 2).sum(axis=-1)) - obstacle["radius"]
    if obstacle["type"] == "box":
        low, high = np.array(obstacle["low"]), np.array(obstacle["high"])
        return _to_region(np.moveaxis(abs(places - (low + high) / 2) - (high - low) / 2, -1, 0))
    if obstacle["type"] == "prism":
        side = _to_outline(obstacle["points"], places)
    else:
        x, y = obstacle["center"]
        side = np.hypot(places[..., 0] - x, places[..., 1] - y) - obstacle["radius"]
    top, bottom = obstacle.get("top", np.inf), obstacle.get("bottom", -np.inf)
    return _to_region(np.array([side, np.maximum(places[..., 2] - top, bottom - places[..., 2])]))


def clearances(table, places):
    gaps = [np.full(places.shape[:-1], np.inf)]
    gaps += [gap_to(obstacle, places) for obstacle in table["obstacles"]]
    if "bounds" in table:
        low, high = table["bounds"]
        gaps += [(places - low).min(axis=-1), (high - places).min(axis=-1)]
    return np.min(gaps, axis=0) - table.get("keep_clear", 0)


def least_clearance(table, places):
    """Over all samples. Those of a step that begins too far off cannot hold the least."""
    coarse = clearances(table, places[:, ::SUBSTEPS])
    stride = SUBSTEPS * np.nanmax(np.linalg.norm(np.diff(places, axis=1), axis=-1))
    near = np.repeat(coarse <= np.nanmin(coarse) + stride, SUBSTEPS, axis=1)
    return np.nanmin(clearances(table, places[near[:, : places.shape[1]]]))


def from_traffic(table, places, times, strays=None):
    """Places (..., 3) at times (...) as multiples of the nearest track's separation.

    `strays` are some times, and the tracks' offsets (times, tracks, 3) at those.
    """
    wide, least = table["separation"], np.full(places.shape[:-1], np.inf)
    for index, track in enumerate(table.get("traffic", ())):
        knots, *axes = np.array(track["points"]).T
        there = np.stack([np.interp(times, knots, axis, np.inf, np.inf) for axis in axes], axis=-1)
        if track.get("stray"):
            offsets, most = strays[1][:, index], 1 + 1e-9
            speeds = np.linalg.norm(np.diff(offsets, axis=0), axis=1) / np.diff(strays[0])
            assert np.linalg.norm(offsets, axis=1).max() <= track["stray"] * most
            assert speeds.max(initial=0) <= track.get("stray_speed", np.inf) * most + 1e-9
            there += np.stack([np.interp(times, strays[0], axis) for axis in offsets.T], axis=-1)
        radii = track.get("separation") or [wide, wide, table.get("separation_vertical", wide)]
        least = np.fmin(least, np.linalg.norm((places - there) / radii, axis=-1))
    return least


def controls_of(mission, actions):
    """The documented meaning of an action."""
    vehicle = mission.world.vehicle
    turn, climb, speed = np.moveaxis(np.array(actions, float), -1, 0)
    climb = np.interp(climb, [-1, 0, 1], [vehicle.climb_min, 0, vehicle.climb_max])
    speed = np.interp(speed, [-1, 1], [vehicle.speed_min, vehicle.speed_max])
    return np.stack([turn * vehicle.speed_max / vehicle.turn_radius, climb, speed], axis=-1)


class Judgement(NamedTuple):
    clearance: float
    separation: float
    error: float
    places: np.ndarray  # (aircraft, samples, 3), the leader first
    times: np.ndarray

    @property
    def safe(self):
        return self.clearance >= 0 and self.separation >= 1


def judge(flight):
    """Flies the controls from the first states, past the leader's goal if they go on.

    The flight's wind may have several rows a step. With `tracking` the flight is a reference, and
    an adversary puts the real aircraft wherever the bounds allow.
    """
    mission, table = flight.mission, flight.mission.scenario.to_dict()
    vehicle = table["vehicle"]
    limit = vehicle["speed"][1] / vehicle["turn_radius"]
    lowest = [-limit, np.radians(vehicle["climb_deg"][0]), vehicle["speed"][0]]
    highest = [limit, np.radians(vehicle["climb_deg"][1]), vehicle["speed"][1]]
    np.testing.assert_allclose(flight.controls, np.clip(flight.controls, lowest, highest), 1e-12)

    fine = mission.dt / SUBSTEPS
    times = np.arange(len(flight.controls) * SUBSTEPS + 1) * fine
    ending = mission.world.path[len(table["leader"]["segments"]) :]
    beyond = np.column_stack([ending["end"] - ending["start"], ending["turn"], ending["climb"]])
    np.testing.assert_allclose(beyond[:, 1:], np.clip(beyond[:, 1:], lowest[:2], highest[:2]), 1e-9)
    leader, heading = leader_at(table, times, beyond)
    wind = np.zeros(flight.controls.shape) if flight.wind is None else flight.wind
    wind = np.repeat(wind, (len(times) - 1) // len(wind), axis=0)
    controls = np.repeat(flight.controls, SUBSTEPS, axis=0).transpose(1, 2, 0)
    places = np.full((1 + mission.followers, len(times), 3), np.nan)  # NaN while not in the air
    places[0] = leader
    for follower, rows in enumerate(controls):
        if len(flying := np.flatnonzero(~np.isnan(rows[0]))):
            first = flight.states[flying[0] // SUBSTEPS, follower]
            places[1 + follower, flying[0] : flying[-1] + 2] = integrate(
                first, *rows[:, flying], fine
            )[0]
            places[1 + follower, flying + 1] += np.cumsum(wind[flying, follower] * fine, axis=0)
    recorded = flight.states[..., :3].swapaxes(0, 1)
    np.testing.assert_allclose(places[1:, ::SUBSTEPS], recorded, 0, 1e-6 * vehicle["turn_radius"])

    wide = table["separation"]
    scaled = places / [wide, wide, table.get("separation_vertical", wide)]
    pairs = (np.linalg.norm(scaled[:i] - scaled[i], axis=-1) for i in range(1, len(places)))
    offsets = np.array(table["offsets"])
    turned = (offsets[:, :1] + 1j * offsets[:, 1:2]) * np.exp(1j * heading)
    slots = leader + np.stack([turned.real, turned.imag, offsets[:, 2:] + 0 * heading], axis=-1)
    error = np.linalg.norm(places[1:] - slots, axis=-1)[:, ::SUBSTEPS].mean()
    least = min(np.fmin.reduce(pair, axis=None, initial=np.inf) for pair in pairs)
    strays = times[::SUBSTEPS], flight.strays
    least = min(least, from_traffic(table, places, times, strays).min())
    clearance = least_clearance(table, places)
    if "tracking" in table:
        speeds = np.insert(flight.controls[..., 2], 0, mission.leader.speed, axis=0)
        assert (
            np.nanmax(abs(np.diff(speeds, axis=0)))
            <= table["tracking"]["acceleration"] * mission.dt
        )
        clearance, least = worst_placing(table, places, times, strays)
    return Judgement(clearance, least, error, places, times)


CORNERS = np.array(list(product([-1, -0.5, 0, 0.5, 1], [-1, 0, 1], [-1, 0, 1])))
STRIDE, TRIED = 6, 16  # of every so many samples, so many at which it is nearest to something


def displaced(path, samples, bounds, shares):
    """(samples, shares, 3): off a dense path by shares of the bounds along, across and up."""
    steps = np.diff(path, axis=0)
    arc = np.insert(np.linalg.norm(steps, axis=1).cumsum(), 0, 0)
    to = arc[samples, None] + bounds["along"] * shares[:, 0]
    places = np.stack([np.interp(to, arc, axis) for axis in path.T], axis=-1)
    left = 1j * (steps[:, :2] @ [1, 1j])[arc[1:-1].searchsorted(to)]
    aside = bounds["across"] * shares[:, 1] * left / abs(left)
    return places + np.stack(
        [aside.real, aside.imag, bounds["vertical"] * shares[:, 2] + 0 * to], -1
    )


def worst_placing(table, places, times, strays=None):
    """The least clearance and separation, over the edges of each aircraft's bounds."""

    def nearest(distances):
        return STRIDE * np.argsort(distances)[:TRIED]

    def cloud(aircraft, distances):
        return displaced(places[aircraft], nearest(distances), table["tracking"], CORNERS)

    team, wide = range(len(places)), table["separation"]
    clearance = min(
        clearances(table, cloud(each, clearances(table, places[each, ::STRIDE]))).min()
        for each in team
    )
    radii, separation = [wide, wide, table.get("separation_vertical", wide)], np.inf
    reach = (
        2 * sum(table["tracking"][axis] for axis in ("across", "vertical", "along")) / min(radii)
    )
    for one, other in combinations(team, 2):
        apart = np.linalg.norm((places[one] - places[other])[::STRIDE] / radii, axis=-1)
        if apart.min() - reach > separation:
            continue
        offsets = cloud(one, apart)[:, None] - cloud(other, apart)[:, :, None]
        separation = min(separation, np.linalg.norm(offsets / radii, axis=-1).min())
    for each, apart in enumerate(from_traffic(table, places[:, ::STRIDE], times[::STRIDE], strays)):
        shares = from_traffic(table, cloud(each, apart), times[nearest(apart), None], strays)
        separation = min(separation, shares.min())
    return clearance, separation
