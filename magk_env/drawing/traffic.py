"""What the pictures show of other traffic, as plain arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from magk_env.flight import Flight
from magk_env.geometry.polylines import places_along
from magk_env.jit import Floats
from magk_env.mission import Mission

_COMPARED = 20_000  # places of the team, with each track


class Passage(NamedTuple):
    """The part of a track that falls within the mission."""

    track: int  # its number in the scenario
    points: Floats  # time, x, y, z
    wide: float  # its separation, in metres
    tall: float

    def places(self, times: ArrayLike) -> Floats:
        return places_along(self.points, times)

    def is_present(self, time: float) -> bool:
        return bool(self.points[0, 0] <= time <= self.points[-1, 0])


class Encounter(NamedTuple):
    """A track when it is nearest to the team, of the steps that are compared."""

    share: float  # the distance, as a multiple of its separation
    gap: float  # metres beyond its separation
    place: Floats
    aircraft: Floats  # the place of the one that it is nearest to
    passage: Passage


def passages(mission: Mission, view: Floats, end: float) -> list[Passage]:
    """Of the tracks that, seen from above, may reach into the view by `end` seconds."""
    found = []
    for number, track in enumerate(mission.scenario.traffic):
        points, spacing = np.array(track.points), mission.scenario.track_spacing(track)
        if points[0, 0] > end or points[-1, 0] < 0:
            continue
        times = np.unique(points[:, 0].clip(0, end))
        places = places_along(points, times)
        low, high = places.min(axis=0) - spacing.radius, places.max(axis=0) + spacing.radius
        if ((low <= view[1]) & (high >= view[0]))[:2].all():
            sizes = spacing.radius, spacing.radius / spacing.stretch
            found.append(Passage(number, np.column_stack([times, places]), *sizes))
    return found


def encounters(flight: Flight, view: Floats) -> list[Encounter]:
    """One for each passage, the closest first."""
    times, found = flight.times, []
    team = np.hstack([flight.mission.leader.states(times)[:, None], flight.states])[..., :3]
    for each in passages(flight.mission, view, times[-1]):
        first, last = each.points[[0, -1], 0] / flight.mission.dt
        count = int(min(last - first + 2, max(_COMPARED // team.shape[1], 2)))
        steps = np.linspace(first, last, count).round().astype(int)
        places = each.places(times[steps])
        offsets = team[steps] - places[:, None]
        shares = np.linalg.norm(offsets / [each.wide, each.wide, each.tall], axis=-1)
        at, aircraft = np.unravel_index(np.nanargmin(shares), shares.shape)
        share, metres = shares[at, aircraft], np.linalg.norm(offsets[at, aircraft])
        gap = float(metres - metres / max(share, 1))
        found.append(Encounter(share, gap, places[at], team[steps[at], aircraft], each))
    return sorted(found, key=lambda each: (each.gap, each.share))
