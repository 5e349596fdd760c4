"""Other traffic: timed tracks of straight legs, in a tree of boxes in space and time.

The tree is flat, as the index of solids is: each group is followed by all that it holds, and a row
that holds only itself is a leg. A leg is a segment that the wind alone moves, so contact with one
is found as it is between two aircraft.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from magk_env.geometry.contact import NEVER, Easing
from magk_env.geometry.fixes import ANY_SPEED, has_fix, predicted
from magk_env.geometry.motion import SEGMENT, Pose, advance, distance
from magk_env.geometry.nearest import NONE_YET, Ranking, gap_of, ranked
from magk_env.geometry.spacing import Shift, Spacing, aircraft_contact, grown
from magk_env.geometry.track import Track, alone, motion_at
from magk_env.geometry.vehicle import Vehicle, over_ground
from magk_env.jit import Floats, Integers, Record, Records, inline, kernel
from magk_env.jit.readonly import readonly

_MEMBERS = 8  # of a group, at most
# Looks at an aircraft, to rule out a box: that of a group, or of a leg that lasts for several laps.
_LOOKS, _LOOKS_AT_LEG = 4, 200
_TURNS = 4  # from a track's whole volume to its fix and back; after those, a contact is assumed
# Times that differ by rounding alone, as 300 × 0.1 and 30 do, are one instant.
_ROUNDED_DOWN = 1 - 1e-14

Vector: TypeAlias = tuple[float, float, float]

LEG = np.dtype(
    [
        ("rows", int),  # itself, and all that it holds
        ("low", float, 3),
        ("high", float, 3),
        ("reach", float),  # the longest half axis of any separation in it
        ("slack", float),  # the most by which straying adds to that
        ("track", int),  # this and the rest are a leg's alone
        ("radius", float),
        ("stretch", float),
        ("stray", float),
        ("stray_speed", float),
        ("is_first", int),
        ("is_last", int),
        *SEGMENT.descr,  # last, or Numba would take it for a subtype of a segment, and warn
    ]
)


class Berth(NamedTuple):
    """What an aircraft keeps from each track: a share of its separation, and a margin in metres."""

    share: float
    wide: float
    tall: float


BARE = Berth(1.0, 0.0, 0.0)


def arrange_traffic(
    tracks: Sequence[Floats],
    spacings: Sequence[Spacing],
    speed: float,
    strays: Sequence[tuple[float, float | None]] = (),
    first: int = 0,
) -> Records:
    """The tree for tracks of rows (time, x, y, z), numbered from `first`.

    `speed` weighs seconds against metres. `strays` are each one's `stray` and `stray_speed`.
    """
    counts = np.array([len(points) - 1 for points in tracks], int)
    legs = np.zeros(counts.sum(), LEG)
    if not len(legs):
        return readonly(legs)
    firsts = np.concatenate([points[:-1] for points in tracks])
    lasts = np.concatenate([points[1:] for points in tracks])
    velocities = (lasts - firsts)[:, 1:] / (lasts - firsts)[:, :1]
    columns = *firsts.T, lasts[:, 0], *velocities.T, np.linalg.norm(velocities, axis=1)
    names = "start", "x", "y", "z", "end", "wind_x", "wind_y", "rise", "speed"
    for name, values in zip(names, columns, strict=True):
        legs[name] = values
    legs["low"], legs["high"] = np.sort([firsts[:, 1:], lasts[:, 1:]], axis=0)
    legs["radius"], legs["stretch"] = np.repeat([each[:2] for each in spacings], counts, axis=0).T
    legs["reach"] = legs["radius"] / np.minimum(legs["stretch"], 1)
    if strays:
        bounds = [(metres, ANY_SPEED if rate is None else rate) for metres, rate in strays]
        legs["stray"], legs["stray_speed"] = np.repeat(bounds, counts, axis=0).T
        legs["slack"] = legs["stray"] * np.where(legs["stretch"] == 1, 1, math.sqrt(2))
    legs["track"], legs["rows"] = first + np.arange(len(counts)).repeat(counts), 1
    legs["is_first"][counts.cumsum() - counts] = legs["is_last"][counts.cumsum() - 1] = 1
    return readonly(_grouped(legs, speed))


def with_tree(traffic: Records, new: Records, speed: float) -> Records:
    """Trees may follow one another. Those of like size are merged, so that there are only a few."""
    starts = [0]
    while starts[-1] < len(traffic):
        starts.append(starts[-1] + int(traffic["rows"][starts[-1]]))
    kept, size = starts.pop(), len(new)
    while starts and kept - starts[-1] <= size:
        kept, size = starts[-1], size + kept - starts.pop()
    merged = np.concatenate([traffic[kept:], new])
    merged = _grouped(merged[merged["rows"] == 1], speed)
    return np.frombuffer(b"".join([traffic[:kept].data, merged.data]), LEG)


def _grouped(legs: Records, speed: float) -> Records:
    middles = (
        np.column_stack([speed * (legs["start"] + legs["end"]), legs["low"] + legs["high"]]) / 2
    )
    return _tree(legs, middles, np.arange(len(legs)))


def _tree(legs: Records, middles: Floats, held: Integers) -> Records:
    parts = [held]
    for _ in range(3):
        parts = [half for part in parts for half in _halves(middles, part)]
    within = [legs[held]] if len(parts) == 1 else [_tree(legs, middles, part) for part in parts]
    rows = np.concatenate([np.zeros(1, LEG), *within])
    group, members = rows[0], rows[1:]
    group["rows"], group["reach"] = len(rows), members["reach"].max()
    group["slack"] = members["slack"].max()
    group["start"], group["low"] = members["start"].min(), members["low"].min(axis=0)
    group["end"], group["high"] = members["end"].max(), members["high"].max(axis=0)
    return rows


def _halves(middles: Floats, held: Integers) -> list[Integers]:
    if len(held) <= _MEMBERS:
        return [held]
    places, half = middles[held], len(held) // 2
    held = held[places[:, np.ptp(places, axis=0).argmax()].argpartition(half)]
    return [held[:half], held[half:]]


@kernel
def traffic_contact(
    vehicle: Vehicle,
    traffic: Records,
    berth: Berth,
    track: Track,
    start: float,
    end: float,
    easing: Easing,
    fixes: Records | None = None,
) -> tuple[float, int]:
    """When an aircraft first comes too close to a track, and to which; else (NEVER, -1).

    One that strays is wherever both its bounds and any fix allow.
    """
    contact, culprit, row = NEVER, -1, 0
    first, margin = motion_at(track, start).pose, berth.wide + berth.tall
    while row < len(traffic):
        node = traffic[row]
        since, until = max(start, node.start), min(end, node.end, contact)
        reach = berth.share * node.reach + node.slack + margin
        is_over, until = not _in_order(since, until), max(since, until)
        if is_over or _to_box(node, first) - reach > vehicle.speed_max * (until - start):
            row += node.rows
            continue
        # A box stands still, so it looks the same from each lap, unless the margin is growing.
        lap = min(until, _end_of_lap(track, since) if easing.metres == 0 else NEVER)
        if (node.rows > 1 or lap < until) and not _may_reach(
            vehicle, node, reach, track, since, lap
        ):
            row += node.rows
            continue
        if node.rows > 1:
            row += 1
            continue
        spacing = Spacing(berth.share * node.radius, node.stretch, berth.wide, berth.tall)
        both, leg = over_ground(vehicle, node.speed / 2), alone(traffic[row : row + 1])
        time, whole = since, grown(spacing, node.stray)
        for _ in range(_TURNS):  # at each instant, it need only be clear of one of the two
            lap = _end_of_lap(track, time) if node.speed == 0 and easing.metres == 0 else NEVER
            time = aircraft_contact(both, whole, track, leg, time, min(until, lap), easing)
            if fixes is None:
                break
            if time == NEVER or node.stray == 0 or not has_fix(fixes, node.track):
                break
            shift, metres = _shift_of(node, fixes[node.track], time)
            (u, v, w), since = shift.velocity, time
            moving = over_ground(both, math.sqrt(u * u + v * v + w * w) / 2)
            time = aircraft_contact(
                moving, grown(spacing, metres), track, leg, time, until, easing, shift
            )
            if not since < time < NEVER:
                break
        if time < contact:
            contact, culprit = time, node.track
        row += 1
    return contact, culprit


@inline
def _shift_of(leg: Record, fix: Record, time: float) -> tuple[Shift, float]:
    """And the metres from there that the track may be at `time`."""
    if not fix.is_bound:
        return predicted(fix, time), fix.error
    offset, rate = (fix.offset[0], fix.offset[1], fix.offset[2]), leg.stray_speed
    return Shift(offset, (0.0, 0.0, 0.0), rate), fix.error + rate * abs(time - fix.time)


@inline
def sighting(leg: Record, fixes: Records, time: float) -> tuple[Pose, Vector, float]:
    """A track's expected place and velocity, and the metres of doubt if it has no fix."""
    x, y, z, heading, cos, sin = place_of(leg, time)
    velocity = leg.wind_x, leg.wind_y, leg.rise
    if leg.stray == 0 or not has_fix(fixes, leg.track):
        return Pose(x, y, z, heading, cos, sin), velocity, leg.stray
    (off_x, off_y, off_z), (u, v, w), _ = predicted(fixes[leg.track], time)
    velocity = velocity[0] + u, velocity[1] + v, velocity[2] + w
    return Pose(x + off_x, y + off_y, z + off_z, heading, cos, sin), velocity, 0.0


@inline
def _in_order(since: float, until: float) -> bool:
    """Whether an interval holds at least one instant."""
    return since * _ROUNDED_DOWN <= until


@inline
def _may_reach(
    vehicle: Vehicle, node: Record, reach: float, track: Track, time: float, end: float
) -> bool:
    for _ in range(_LOOKS if node.rows > 1 else _LOOKS_AT_LEG):
        gap = _to_box(node, motion_at(track, time).pose) - reach
        if not gap > 0:
            return True
        time += gap / vehicle.speed_max
        if time > end:
            return False
    return True


@inline
def _end_of_lap(track: Track, time: float) -> float:
    """When it has been once round the circle that ends the leader's path, from `time` on."""
    ending = track.path[-1]
    if track.merge == NEVER or ending.turn == 0:
        return NEVER
    return float(max(time, track.merge, ending.start + track.lag) + math.tau / abs(ending.turn))


@inline
def _to_box(node: Record, pose: Pose) -> float:
    x = max(node.low[0] - pose.x, pose.x - node.high[0], 0.0)
    y = max(node.low[1] - pose.y, pose.y - node.high[1], 0.0)
    z = max(node.low[2] - pose.z, pose.z - node.high[2], 0.0)
    return math.sqrt(x * x + y * y + z * z)


@inline
def is_present(leg: Record, time: float) -> bool:
    """Of a track's legs, only one is at any time."""
    return bool(leg.start <= time < leg.end or (time == leg.end and leg.is_last))


@inline
def place_of(leg: Record, time: float) -> Pose:
    return advance(leg, time - leg.start)


@kernel
def nearest_legs(
    traffic: Records, fixes: Records, pose: Pose, time: float, scale: float, soon: float
) -> Ranking:
    """The rows of the legs that are nearest now, by distance less horizontal separation.

    `scale` is turn radii a metre. A track that begins within `soon` seconds is at its first point.
    """
    nearest, row = NONE_YET, 0
    while row < len(traffic):
        node = traffic[row]
        is_far = (_to_box(node, pose) - node.reach - node.slack) * scale > gap_of(nearest[-1])
        if is_far or not node.start - soon <= time <= node.end:
            row += node.rows
            continue
        if node.rows == 1 and (is_present(node, time) or (node.is_first and time < node.start)):
            place, _, doubt = sighting(node, fixes, max(time, node.start))
            gap = distance(pose, place) - node.radius - doubt
            nearest = ranked(nearest, row, gap * scale)
        row += 1
    return nearest


@kernel
def least_share(traffic: Records, fixes: Records, pose: Pose, time: float, known: float) -> float:
    """The distance to the nearest track as a multiple of its separation, or `known` if less."""
    row = 0
    while row < len(traffic):
        node = traffic[row]
        is_there = _in_order(node.start, time) and _in_order(time, node.end)
        if not (is_there and _to_box(node, pose) < known * node.reach + node.slack):
            row += node.rows
            continue
        if node.rows == 1:
            place = sighting(node, fixes, time)[0]
            x, y, z = place.x - pose.x, place.y - pose.y, (place.z - pose.z) * node.stretch
            known = min(known, math.sqrt(x * x + y * y + z * z) / node.radius)
        row += 1
    return known


@kernel
def least_gap(traffic: Records, fixes: Records, pose: Pose, time: float) -> float:
    """Metres outside the nearest track's separation, with heights stretched as it is."""
    least, row = math.inf, 0
    while row < len(traffic):
        node = traffic[row]
        if not (_in_order(node.start, time) and _in_order(time, node.end)):
            row += node.rows
            continue
        if node.rows == 1:
            planned = place_of(node, time)
            gap = _gap(node, pose, planned, (0.0, 0.0, 0.0), node.stray)
            if node.stray and has_fix(fixes, node.track):
                shift, doubt = _shift_of(node, fixes[node.track], time)
                gap = max(gap, _gap(node, pose, planned, shift.offset, doubt))
            least = min(least, gap)
        row += 1
    return least


@inline
def _gap(leg: Record, pose: Pose, planned: Pose, offset: Vector, doubt: float) -> float:
    x, y = planned.x + offset[0] - pose.x, planned.y + offset[1] - pose.y
    z = (planned.z + offset[2] - pose.z) * leg.stretch
    return float(math.sqrt(x * x + y * y + z * z) - leg.radius - doubt * max(leg.stretch, 1.0))
