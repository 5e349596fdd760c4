"""A mapped district as a world to fly in: its prisms, its walls and the places in it."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import shapely

from magk_env.city.buildings import Building
from magk_env.city.cover import convex_cover
from magk_env.city.ground import Ground
from magk_env.city.options import LEAST_ROOM, Place
from magk_env.city.projection import Projection
from magk_env.city.traffic import Site
from magk_env.errors import InputError
from magk_env.files.obstacles import Box, Prism
from magk_env.files.scenario import MAX_OBSTACLES, OriginTable, Scenario
from magk_env.files.traffic import TrafficTrack
from magk_env.formations import column
from magk_env.geometry.index import arrange
from magk_env.geometry.motion import make_pose
from magk_env.geometry.nearest import nearest_solid

VEHICLE = {"turn_radius": 25, "climb_deg": [-15, 20], "speed": [10, 15]}

# Metres.
SEPARATION, KEEP_CLEAR = 5, 1
TURNING_ROOM = 100  # around each place of a route
MAX_OUTSIDE = 20_000  # from the map to a place
_HEADROOM = 50


class District:
    """Buildings, covered with prisms, on ground that is covered with boxes.

    Attributes:
        mapped: The convex hull of the buildings. Nothing is known beyond it.
        interior: That, but for the room to turn at its edge. None if it is only a few buildings.
        roofs: The heights of their prisms above the ground, in metres.
    """

    def __init__(
        self, buildings: Iterable[Building], projection: Projection, ground: Ground
    ) -> None:
        self.ground, self.terraces = ground, ground.terraces()
        owners: dict[Prism, Building] = {}  # some exports list a building twice
        for building in buildings:
            for corners in convex_cover(building.footprint):
                owners[Prism(points=corners.tolist(), **building.span._asdict())] = building
            if len(owners) + len(self.terraces) > MAX_OBSTACLES:
                raise InputError(
                    f"the buildings need more than the limit of {MAX_OBSTACLES:,} prisms; "
                    "cut out a district"
                )
        self.prisms, self._owners, self._projection = [*owners], [*owners.values()], projection
        self.origin = OriginTable(
            latitude=projection.latitude, longitude=projection.longitude, elevation=ground.elevation
        )
        solids: list[Prism | Box] = [*self.prisms, *self.terraces]
        self._scenery = arrange([each.shape() for each in solids], 0.0)
        built = [prism for prism, owner in owners.items() if owner.marks_the_map] or self.prisms
        self.mapped: Any = shapely.convex_hull(
            shapely.multipoints([corner for prism in built for corner in prism.points])
        )
        interior = self.mapped.buffer(-TURNING_ROOM)
        self.interior = interior if interior.area >= (2 * TURNING_ROOM) ** 2 else None
        tops = np.reshape([(*each.points[0], each.top) for each in built if each.top], (-1, 3))
        self.roofs = tops[:, 2] - ground.at(tops[:, :2])[:, 0]

    def nearest(self, place: Sequence[float]) -> tuple[float, Building | None]:
        """Signed metres from x, y, z to the nearest solid; its building, or None for the ground."""
        x, y, z = map(float, place)
        gap, solid = nearest_solid(self._scenery, make_pose(x, y, z, 0.0))
        return gap, self._owners[solid] if solid < len(self._owners) else None

    def above_ground(self, place: Sequence[float], height: float) -> list[float]:
        """As x, y, z. Where the ground is in doubt, the lower leaves more of the map in the way."""
        x, y = map(float, place[:2])
        return [x, y, height + round(float(self.ground.at([x, y])[0, 0]), 3)]

    def route(
        self, places: Sequence[tuple[str, Place]], ceiling: float | None
    ) -> list[list[float]]:
        """The places as x, y, z, if they can be flown. Each comes with the option that names it."""
        route = [self._locate(flag, place) for flag, place in places]
        for (flag, _), (*_, z) in zip(places, route, strict=True):
            if ceiling and (height := z - self.above_ground(route[0], 0)[2]) > ceiling - LEAST_ROOM:
                raise InputError(
                    f"{flag} must be {LEAST_ROOM} m under the --ceiling of {ceiling:g} m, but is "
                    f"{height:.1f} m above the ground at the start"
                )
        return route

    def _locate(self, flag: str, place: Place) -> list[float]:
        point, swapped = map(shapely.Point, self._projection.metres([place[1::-1], place[:2]]))
        if not (away := self.mapped.distance(point)) <= MAX_OUTSIDE:
            cure = (
                ". Latitude and longitude are swapped: if the map is there, write "
                f"{place.longitude},{place.latitude},{place.height:g}; if not, the file has them "
                "swapped, so add --latitude-first"
            )
            raise InputError(
                f"{flag} is {away / 1000:,.0f} km from the map, which is around {self._projection}"
                + cure * (self.mapped.distance(swapped) <= MAX_OUTSIDE)
            )
        located = self.above_ground([round(point.x, 3), round(point.y, 3)], place.height)
        gap, building = self.nearest(located)
        if gap >= LEAST_ROOM:
            return located
        if building is None:
            raise InputError(
                f"{flag} is within {LEAST_ROOM} m of the ground, which may be higher there than "
                "the map says of the buildings nearby; give a greater height"
            )
        top, foot = building.span.top, located[2] - place.height
        is_inside = gap < 0 and building.footprint.intersects(point)
        where = "inside" if is_inside else f"within {LEAST_ROOM} m of the prisms of"
        height = f"is {top - foot:.0f} m tall" if top else "has no height (see --default-height)"
        raise InputError(f"{flag} is {where} a structure, {building.label}, which {height}")

    def scenario(
        self,
        name: str,
        route: Sequence[list[float]],
        ceiling: float | None,
        followers: int,
        traffic: Sequence[TrafficTrack] = (),
    ) -> Scenario:
        """With the team in a column, no headings chosen and nothing planned."""
        start, *via, goal = route
        walls = self._walls(route, ceiling)
        table = {
            "name": name[-200:],
            "origin": self.origin,
            "separation": SEPARATION,
            "keep_clear": KEEP_CLEAR,
            "offsets": column(followers, 2.4 * SEPARATION),
            "bounds": walls,
            "vehicle": VEHICLE,
            "leader": {"start": start, "via": via or None, "goal": goal},
            "obstacles": [*self.prisms, *(_within(each, walls) for each in self.terraces)],
            "traffic": traffic,
        }
        return Scenario.from_dict(table)

    def site(self, heights: Sequence[float], ceiling: float | None) -> Site:
        """With a ceiling above that of any route at these heights over the ground."""
        ground = max((each.high[2] for each in self.terraces), default=0)
        highest = max([*heights, *(prism.top or 0 for prism in self.prisms)], default=0)
        top = ground + (ceiling or math.ceil(highest + _HEADROOM))
        return Site(self.origin, self.terraces, SEPARATION, (0, top))

    def confines(self, route: Sequence[list[float]]) -> bool:
        """Whether the route is kept on the map. A few buildings are passed from outside."""
        places = np.array(route)[:, :2]
        return bool(self.interior and shapely.intersects_xy(self.mapped.envelope, places).all())

    def _walls(self, route: Sequence[list[float]], ceiling: float | None) -> list[list[float]]:
        """At the edge of the map, unless the route is asked to leave it."""
        low, high = edge = np.reshape(self.mapped.bounds, (2, 2))
        if not self.confines(route):
            places = np.array(route)[:, :2]
            if not shapely.intersects_xy(self.mapped.envelope, places).all():
                places = np.vstack([places, edge])  # from outside, the way may lead round the map
            low = np.minimum(low, places.min(axis=0) - TURNING_ROOM)
            high = np.maximum(high, places.max(axis=0) + TURNING_ROOM)
        highest = max(*(z for *_, z in route), *(prism.top or 0 for prism in self.prisms))
        top = self.above_ground(route[0], ceiling)[2] if ceiling else math.ceil(highest + _HEADROOM)
        return [[*np.floor(low), 0], [*np.ceil(high), top]]


def _within(terrace: Box, walls: list[list[float]]) -> Box:
    """Cut off a metre past the walls."""
    (west, south, _), (east, north, _) = walls
    (x0, y0, bottom), (x1, y1, top) = terrace.low, terrace.high
    low, high = (
        (max(x0, west - 1), max(y0, south - 1), bottom),
        (min(x1, east + 1), min(y1, north + 1), top),
    )
    is_whole = (low, high) == (terrace.low, terrace.high)
    return terrace if is_whole else Box(low=low, high=high, ground=terrace.ground)
