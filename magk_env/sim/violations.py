"""When each follower was inside a solid, or too near another aircraft or traffic."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from magk_env.geometry.contact import CONSTANT, NEVER, all_round, solid_contact, sweep_of
from magk_env.geometry.spacing import aircraft_contact
from magk_env.geometry.track import alone
from magk_env.geometry.traffic import BARE, traffic_contact
from magk_env.geometry.vehicle import Vehicle
from magk_env.jit import Floats, Integers, Record, Records, kernel
from magk_env.jit.readonly import readonly
from magk_env.sim.measures import Laid
from magk_env.sim.world import World


class Contact(NamedTuple):
    time: float
    until: float  # the end of the last step in which it went on
    follower: int
    other: int  # numbered on from the solids, to the leader, the followers and the tracks


def contacts(laid: Laid) -> list[Contact]:
    """In order of time. One between followers is listed once, for the later of the two."""
    steps = int(laid.spans[-1, 1])
    return sorted(
        Contact(float(times[first]), min(last, steps) * laid.world.dt, follower, other)
        for follower, other, times in _contact_times(laid)
        for first, last in _runs(times < NEVER)
    )


def total_cost(laid: Laid) -> int:
    """The steps in which a follower had a violation, summed over the followers."""
    violated, leader = np.zeros(laid.segments.shape, bool), len(laid.world.solids)
    for follower, other, times in _contact_times(laid):
        violated[follower] |= times < NEVER
        if leader < other <= leader + len(violated):
            violated[other - leader - 1] |= times < NEVER
    return int(violated.sum())


def _contact_times(laid: Laid) -> Iterator[tuple[int, int, Floats]]:
    """Each follower, each thing that it may have touched, and when it did so in each step."""
    world, flown, spans = laid
    for follower, segments in enumerate(flown):
        last = spans[follower, 1]
        touched = np.zeros(len(world.solids), bool)
        _mark_touched(world, segments, touched)
        aircraft = range(len(touched), len(touched) + follower + 1)
        for other in [*np.flatnonzero(touched).tolist(), *aircraft]:
            times = np.empty(flown.shape[1])
            _write_times(world, flown, follower, other, times)
            theirs = spans[other - len(touched) - 1, 1] if other > len(touched) else last
            yield follower, other, _folded(times, min(last, theirs))
        for track, times in _track_times(world, segments):
            yield follower, len(touched) + 1 + len(flown) + track, _folded(times, last)


def _folded(times: Floats, last: int) -> Floats:
    """The `last` instant belongs to the step that ends in it."""
    if last:
        times[last - 1], times[last] = min(times[last - 1 : last + 1]), NEVER
    return times


def _track_times(world: World, segments: Records) -> Iterator[tuple[int, Floats]]:
    """A search names only the first track that it meets, so those found are then left out."""
    traffic, steps = world.traffic.copy(), np.flatnonzero(~np.isnan(segments["speed"]))
    while len(traffic) and len(steps):
        times, tracks = np.full(len(segments), NEVER), np.full(len(segments), -1)
        _write_traffic_times(world.vehicle, readonly(traffic), segments, steps, times, tracks)
        steps = np.flatnonzero(tracks >= 0)
        if len(steps):
            track = int(tracks[steps[0]])
            own = (traffic["rows"] == 1) & (traffic["track"] == track)
            _write_traffic_times(
                world.vehicle, readonly(traffic[own]), segments, steps, times, tracks
            )
            traffic["end"][own] = -NEVER
            yield track, times


def _runs(flags: Records) -> Iterator[list[int]]:
    """The start and stop of each stretch of true values."""
    yield from np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()


@kernel
def _mark_touched(world: World, segments: Records, touched: Records) -> None:
    scenery = world.scenery
    for step in range(len(segments)):
        row = 0
        while row < len(scenery.groups):
            group = scenery.groups[row]
            if _meets(world, group, segments, step) == NEVER:
                row += group.rows
                continue
            row += 1
            for number in group.members[: group.count]:
                touched[number] |= _meets(world, scenery.solids[number], segments, step) < NEVER


@kernel
def _write_times(world: World, flown: Records, follower: int, other: int, times: Floats) -> None:
    """The first instant of contact in each step, or NEVER."""
    solids = world.scenery.solids
    mine, aircraft = flown[follower], other - len(solids)
    for step in range(len(times)):
        start, end, own = mine[step].start, mine[step].end, alone(mine[step : step + 1])
        if aircraft < 0:
            times[step] = _meets(world, solids[other], mine, step)
        elif np.isnan(mine[step].speed + flown[aircraft - 1 if aircraft else follower, step].speed):
            times[step] = NEVER
        else:
            theirs = alone(flown[aircraft - 1, step : step + 1] if aircraft else world.path)
            end = min(end, theirs.own[-1].end)
            times[step] = aircraft_contact(world.vehicle, world.spacing, own, theirs, start, end)


@kernel
def _write_traffic_times(
    vehicle: Vehicle,
    traffic: Records,
    segments: Records,
    steps: Integers,
    times: Floats,
    tracks: Integers,
) -> None:
    for step in steps:
        own, start, end = alone(segments[step : step + 1]), segments[step].start, segments[step].end
        times[step], tracks[step] = traffic_contact(
            vehicle, traffic, BARE, own, start, end, CONSTANT
        )


@kernel
def _meets(world: World, solid: Record, segments: Records, step: int) -> float:
    own = segments[step : step + 1]
    if np.isnan(own[0].speed):  # not in the air
        return NEVER
    sweep = sweep_of(world.vehicle, own, own[0].start, own[0].end, all_round(0.0), CONSTANT)
    return solid_contact(world.scenery, solid, sweep, NEVER)
