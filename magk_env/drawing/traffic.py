"""What the pictures show of other traffic, as plain arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from magk_env.flight import Flight
from magk_env.geometry.polylines import places_along
from magk_env.geometry.vehicle import turn_limit
from magk_env.jit import Floats

_COMPARED = 20_000  # places of the team, with each track


class Passage(NamedTuple):
    """The part of a track that falls within the mission."""

    track: int  # its number in the scenario
    points: Floats  # time, x, y, z, as it really flew
    wide: float  # its separation, in metres
    tall: float
    stray: float
    planned: Floats  # its points as declared

    def places(self, times: ArrayLike) -> Floats:
        return places_along(self.points, times)

    def is_present(self, time: float) -> bool:
        return bool(self.points[0, 0] <= time <= self.points[-1, 0])


class Encounter(NamedTuple):
    """A track when it is nearest to the team, of the steps that are compared."""

    share: float  # the distance, as a multiple of its separation
    gap: float  # metres beyond its separation
    time: float
    place: Floats
    aircraft: Floats  # the place of the one that it is nearest to
    passage: Passage


def passages(flight: Flight, view: Floats, end: float) -> list[Passage]:
    """Of the tracks that, seen from above, may reach into the view by `end` seconds."""
    found, scenario = [], flight.mission.scenario
    for number, track in enumerate(scenario.traffic):
        points, spacing = flight.true_points(number), scenario.track_spacing(track)
        if points[0, 0] > end or points[-1, 0] < 0:
            continue
        times = np.unique(points[:, 0].clip(0, end))
        places = places_along(points, times)
        reach = spacing.radius + 2 * track.stray
        low, high = places.min(axis=0) - reach, places.max(axis=0) + reach
        if ((low <= view[1]) & (high >= view[0]))[:2].all():
            sizes = spacing.radius, spacing.radius / spacing.stretch, track.stray
            flown = np.column_stack([times, places])
            found.append(Passage(number, flown, *sizes, np.array(track.points)))
    return found


def reach_of(flight: Flight, passage: Passage) -> Floats:
    """At each of its points, a ball (x, y, z, radius) that holds it for the next time unit.

    That is the smaller of its volume, and the ball that has grown from its last report.
    """
    assert flight.strays is not None
    mission, times, track = flight.mission, passage.points[:, 0], passage.track
    speed = mission.scenario.traffic[track].stray_speed
    heard = (
        np.ones(len(flight.times), bool) if flight.reported is None else flight.reported[:, track]
    )
    last = np.maximum.accumulate(np.where(heard, np.arange(len(heard)), -1))
    last = last[flight.times.searchsorted(times + mission.dt / 1000, "right") - 1]
    seconds = times - flight.times[last] + 1 / turn_limit(mission.world.vehicle)
    radii = np.where(last < 0, np.inf, (np.inf if speed is None else speed) * seconds)
    offsets = flight.strays[last, track] * (radii < passage.stray)[:, None]
    places = places_along(passage.planned, times) + offsets
    return np.column_stack([places, radii.clip(max=passage.stray)])


def encounters(flight: Flight, view: Floats) -> list[Encounter]:
    """One for each passage, the closest first."""
    times, found = flight.times, []
    team = np.hstack([flight.mission.leader.states(times)[:, None], flight.states])[..., :3]
    for each in passages(flight, view, times[-1]):
        first, last = each.points[[0, -1], 0] / flight.mission.dt
        count = int(min(last - first + 2, max(_COMPARED // team.shape[1], 2)))
        steps = np.linspace(first, last, count).round().astype(int)
        places = each.places(times[steps])
        offsets = team[steps] - places[:, None]
        shares = np.linalg.norm(offsets / [each.wide, each.wide, each.tall], axis=-1)
        at, aircraft = np.unravel_index(np.nanargmin(shares), shares.shape)
        share, metres = shares[at, aircraft], np.linalg.norm(offsets[at, aircraft])
        gap, step = float(metres - metres / max(share, 1)), steps[at]
        found.append(Encounter(share, gap, times[step], places[at], team[step, aircraft], each))
    return sorted(found, key=lambda each: (each.gap, each.share))
