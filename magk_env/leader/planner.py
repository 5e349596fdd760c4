"""Plans the leader's path: RRT* with 3D Dubins curves as its edges."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from magk_env.errors import InputError
from magk_env.geometry.index import grown
from magk_env.geometry.motion import make_pose
from magk_env.geometry.nearest import nearest_solid
from magk_env.geometry.obstacles import Scenery
from magk_env.geometry.vehicle import Vehicle
from magk_env.jit import Floats
from magk_env.leader.edges import edges_among
from magk_env.leader.ending import AMPLE_CLEARANCE, Straying
from magk_env.leader.hazards import Hazards
from magk_env.leader.path import LeaderPath
from magk_env.leader.tree import Tree
from magk_env.leader.waypoints import headed

_SPARE = 1.25  # on a tube, since the next path may need a wider one


class NoPathError(InputError):
    """The planner found no way from the leader's start to its goal."""


class Route(NamedTuple):
    start: Floats  # x, y, z, heading
    via: Floats  # rows of x, y, z
    goal: Floats

    def places(self) -> dict[str, Floats]:
        """In order, by their keys in a scenario."""
        waypoints = {f"via[{index}]": place for index, place in enumerate(self.via)}
        return {"start": self.start[:3], **waypoints, "goal": self.goal[:3]}


def plan_leader(
    vehicle: Vehicle,
    hazards: Hazards,
    route: Route,
    regions: Callable[[Floats, Floats], list[Floats]],
    seed: int,
    straying: Straying,
) -> Floats:
    """Rows of (seconds, turn rate, climb) along a route.

    For the leg between two places, each of their `regions` (lowest corner, highest corner) is
    sampled in turn until one gives a path. The path keeps a tenth of a turn radius clear, or less
    if a place is closer than that, and always more than a follower can be `straying` from it.
    It keeps the hazards' berth from traffic.
    """
    places, scenery = route.places(), hazards.scenery
    ample, room = AMPLE_CLEARANCE * vehicle.turn_radius, _least_room(scenery, places)[0]
    among, margin = scenery, min(ample, 0.99 * room)
    random = np.random.default_rng(seed)
    pending = [regions(*ends) for ends in pairwise(places.values())]
    while True:
        edges, legs = edges_among(vehicle, hazards._replace(scenery=among), margin), []
        ends, flown = pairwise(headed(edges, *route)), 0.0
        for name, (start, goal), untried in zip([*places][1:], ends, pending, strict=True):
            # A lone leg is worth searching for a way that is a little shorter than its edge.
            if len(route.via) and edges.length(start, goal, flown) < math.inf:
                legs.append(edges.rows(start, goal))
            else:
                legs.append(_leg(partial(Tree, edges, start, goal, flown), untried, random, name))
            flown += (
                vehicle.speed_max * float(legs[-1][:, 0].sum()) if len(hazards.traffic) else 0.0
            )
        rows = np.concatenate(legs)
        path = LeaderPath(vehicle, hazards, route.start, rows, straying)
        tube = straying(path.segments)
        if path.clearance > tube.radius:
            return rows
        if among is scenery and (margin := _SPARE * tube.radius) <= room:
            continue
        # A ball does not fit at one of the places, so the tube must be kept by axis.
        if path.first_touch(tube)[0] > path.duration:
            return rows
        among = grown(scenery, _SPARE * tube.wide, _SPARE * tube.tall)
        spare, tightest = _least_room(among, places)
        if spare <= 0:
            raise NoPathError(
                f"the leader's {tightest} is too near an obstacle or wall: "
                f"this path needs {-spare:.3g} m more room there"
            )
        margin = min(ample, 0.99 * spare)


def _least_room(scenery: Scenery, places: dict[str, Floats]) -> tuple[float, str]:
    return min(
        (nearest_solid(scenery, make_pose(x, y, z, 0.0))[0], name)
        for name, (x, y, z) in places.items()
    )


def _leg(
    new_tree: Callable[[], Tree],
    regions: list[Floats],
    random: np.random.Generator,
    name: str,
) -> Floats:
    """A region that gives no path is dropped from the list."""
    while regions:
        if (rows := new_tree().search(regions[0], random)) is not None:
            return rows
        regions.pop(0)
    edges = new_tree().edges
    vehicle = edges.vehicle
    raise NoPathError(
        f"the leader's {name} is unreachable: the planner found no path that keeps "
        f"{edges.margin:.3g} m clear with a turn radius of {vehicle.turn_radius:g} m and climb "
        f"limits of {math.degrees(vehicle.climb_min):g}° to {math.degrees(vehicle.climb_max):g}°"
    )
