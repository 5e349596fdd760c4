"""A mapped district as a world to fly in: its prisms, its walls and the places in it."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import shapely

from magk_env.city.buildings import Building
from magk_env.city.cover import convex_cover
from magk_env.city.options import LEAST_ROOM, Place
from magk_env.city.projection import Projection
from magk_env.errors import InputError
from magk_env.files.obstacles import Prism
from magk_env.files.scenario import MAX_OBSTACLES, OriginTable, Scenario
from magk_env.files.traffic import TrafficTrack
from magk_env.formations import column
from magk_env.geometry.index import arrange
from magk_env.geometry.motion import make_pose
from magk_env.geometry.nearest import nearest_solid
from magk_env.jit import Floats

VEHICLE = {"turn_radius": 25, "climb_deg": [-15, 20], "speed": [10, 15]}

# Metres.
SEPARATION, KEEP_CLEAR = 5, 1
TURNING_ROOM = 100  # around each place of a route
MAX_OUTSIDE = 20_000  # from the map to a place
_HEADROOM = 50


class District:
    """Buildings, covered with prisms.

    Attributes:
        mapped: The convex hull of all footprints. Nothing is known beyond it.
    """

    def __init__(self, buildings: Iterable[Building], projection: Projection) -> None:
        owners: dict[Prism, Building] = {}  # some exports list a building twice
        for building in buildings:
            for corners in convex_cover(building.footprint):
                owners[Prism(points=corners.tolist(), **building.span._asdict())] = building
            if len(owners) > MAX_OBSTACLES:
                raise InputError(
                    f"the buildings need more than the limit of {MAX_OBSTACLES:,} prisms; "
                    "cut out a district"
                )
        self.prisms, self._owners, self._projection = [*owners], [*owners.values()], projection
        self.origin = OriginTable(latitude=projection.latitude, longitude=projection.longitude)
        self._scenery = arrange([prism.shape() for prism in self.prisms], 0.0)
        self.mapped: Any = shapely.convex_hull(
            shapely.multipoints([corner for prism in self.prisms for corner in prism.points])
        )

    def nearest(self, place: Sequence[float]) -> tuple[float, Building]:
        """Signed metres from x, y, z to the nearest prism, and the building that it covers."""
        x, y, z = map(float, place)
        gap, prism = nearest_solid(self._scenery, make_pose(x, y, z, 0.0))
        return gap, self._owners[prism]

    def locate(self, flag: str, place: Place) -> list[float]:
        """A place as x, y, z, if it is near the map and clear of its buildings. `flag` names it."""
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
        located = [round(point.x, 3), round(point.y, 3), place.height]
        gap, (label, footprint, (_, top)) = self.nearest(located)
        if gap < LEAST_ROOM:
            is_inside = gap < 0 and footprint.intersects(point)
            where = "inside" if is_inside else f"within {LEAST_ROOM} m of the prisms of"
            height = f"is {top:.0f} m tall" if top else "has no height (see --default-height)"
            raise InputError(f"{flag} is {where} a building, {label}, which {height}")
        return located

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
        table = {
            "name": name[-200:],
            "origin": self.origin,
            "separation": SEPARATION,
            "keep_clear": KEEP_CLEAR,
            "offsets": column(followers, 2.4 * SEPARATION),
            "bounds": self._walls(np.array(route), ceiling),
            "vehicle": VEHICLE,
            "leader": {"start": start, "via": via or None, "goal": goal},
            "obstacles": self.prisms,
            "traffic": traffic,
        }
        return Scenario.from_dict(table)

    def _walls(self, route: Floats, ceiling: float | None) -> list[list[float]]:
        """At the edge of the map, and further out only where the route needs it."""
        edge, places = np.reshape(self.mapped.bounds, (2, 2)), route[:, :2]
        if not shapely.intersects_xy(self.mapped.envelope, places).all():
            places = np.vstack([places, edge])  # from outside, the way may lead round the map
        low = np.minimum(edge[0], places.min(axis=0) - TURNING_ROOM)
        high = np.maximum(edge[1], places.max(axis=0) + TURNING_ROOM)
        highest = max(route[:, 2].max(), *(prism.top or 0 for prism in self.prisms))
        return [[*np.floor(low), 0], [*np.ceil(high), ceiling or math.ceil(highest + _HEADROOM)]]
