"""Plans the leader's path: RRT* with 3D Dubins curves as its edges."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from magk_env.errors import InputError
from magk_env.geometry.index import grown
from magk_env.geometry.motion import make_pose, read_pose
from magk_env.geometry.nearest import nearest_solid
from magk_env.geometry.obstacles import Scenery
from magk_env.geometry.vehicle import Vehicle
from magk_env.jit import Floats, Integers
from magk_env.leader.edges import Edges
from magk_env.leader.ending import AMPLE_CLEARANCE, Straying
from magk_env.leader.path import LeaderPath
from magk_env.leader.waypoints import headed

SAMPLES = 4000  # for each region searched
NEIGHBOURS = 16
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
    scenery: Scenery,
    route: Route,
    regions: Callable[[Floats, Floats], list[Floats]],
    seed: int,
    straying: Straying,
) -> Floats:
    """Rows of (seconds, turn rate, climb) along a route.

    For the leg between two places, each of their `regions` (lowest corner, highest corner) is
    sampled in turn until one gives a path. The path keeps a tenth of a turn radius clear, or less
    if a place is closer than that, and always more than a follower can be `straying` from it.
    """
    places = route.places()
    ample, room = AMPLE_CLEARANCE * vehicle.turn_radius, _least_room(scenery, places)[0]
    among, margin = scenery, min(ample, 0.99 * room)
    random = np.random.default_rng(seed)
    pending = [regions(*ends) for ends in pairwise(places.values())]
    while True:
        edges, legs = Edges(vehicle, among, margin), []
        ends = pairwise(headed(edges, *route))
        for name, (start, goal), untried in zip([*places][1:], ends, pending, strict=True):
            # A lone leg is worth searching for a way that is a little shorter than its edge.
            if len(route.via) and edges.length(start, goal) < math.inf:
                legs.append(edges.rows(start, goal))
            else:
                legs.append(_leg(edges, start, goal, untried, random, name))
        rows = np.concatenate(legs)
        path = LeaderPath(vehicle, scenery, route.start, rows, straying)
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
    edges: Edges,
    start: Floats,
    goal: Floats,
    regions: list[Floats],
    random: np.random.Generator,
    name: str,
) -> Floats:
    """A region that gives no path is dropped from the list."""
    while regions:
        if (rows := _Tree(edges, start, goal).search(regions[0], random)) is not None:
            return rows
        regions.pop(0)
    vehicle = edges.vehicle
    raise NoPathError(
        f"the leader's {name} is unreachable: the planner found no path that keeps "
        f"{edges.margin:.3g} m clear with a turn radius of {vehicle.turn_radius:g} m and climb "
        f"limits of {math.degrees(vehicle.climb_min):g}° to {math.degrees(vehicle.climb_max):g}°"
    )


class _Tree:
    """Nodes are rows of (x, y, z, heading, climb). Node 0 is the start."""

    def __init__(self, edges: Edges, start: Floats, goal: Floats) -> None:
        self.edges, self.vehicle, self.goal = edges, edges.vehicle, goal
        self.nodes = np.tile(start, (SAMPLES + 1, 1))
        self.costs = np.zeros(SAMPLES + 1)
        self.to_goal = np.full(SAMPLES + 1, np.inf)
        self.parents = [0]
        self.children: list[set[int]] = [set()]

    def search(self, region: Floats, random: np.random.Generator) -> Floats | None:
        self.to_goal[0] = self.edges.length(self.nodes[0], self.goal)
        shortest = self._lower_bounds(self.goal - self.nodes[:1])[0]
        for node in self._samples(region, random):
            best = (self.costs + self.to_goal).min()
            if best <= shortest * (1 + 1e-9):
                break
            ahead = self._lower_bounds(self.goal - node[None])[0]
            room = nearest_solid(self.edges.scenery, read_pose(node))[0]
            if room > self.edges.margin and self._attach(node, best - ahead):
                index = len(self.parents) - 1
                self._rewire(index)
                self.to_goal[index] = self.edges.length(node, self.goal, best - self.costs[index])
        return self._best_rows()

    def _samples(self, region: Floats, random: np.random.Generator) -> Floats:
        vehicle, start, goal = self.vehicle, self.nodes[0], self.goal
        low = [*region[0], -math.pi, vehicle.climb_min]
        high = [*region[1], math.pi, vehicle.climb_max]
        samples = random.uniform(low, high, (SAMPLES, 5))
        # Half lie on an even climb from start to goal, where short paths are likely.
        even = samples[::2]
        behind, ahead = (np.linalg.norm(even[:, :2] - end[:2], axis=1) for end in (start, goal))
        even[:, 2] = start[2] + (goal[2] - start[2]) * behind / (behind + ahead)
        even[:, 4] = np.clip(np.arctan2(goal[2] - start[2], behind + ahead), low[4], high[4])
        return samples

    def _attach(self, node: Floats, limit: float) -> bool:
        """Add `node` under the neighbour that reaches it soonest, if that is under `limit`."""
        count, parent = len(self.parents), None
        bounds = self._lower_bounds(node - self.nodes[:count])
        near = _smallest(bounds)
        for other in near[np.argsort(self.costs[near] + bounds[near])]:
            if self.costs[other] + bounds[other] >= limit:
                break
            length = self.edges.length(self.nodes[other], node, limit - self.costs[other])
            if length < math.inf:
                parent, limit = int(other), self.costs[other] + length
        if parent is None:
            return False
        self.nodes[count], self.costs[count] = node, limit
        self.parents.append(parent)
        self.children.append(set())
        self.children[parent].add(count)
        return True

    def _rewire(self, index: int) -> None:
        """Route each neighbour through the new node where that is shorter."""
        node = self.nodes[index]
        bounds = self._lower_bounds(self.nodes[:index] - node)
        for other in _smallest(bounds).tolist():
            limit = self.costs[other] - self.costs[index]
            if bounds[other] >= limit:
                continue
            saving = limit - self.edges.length(node, self.nodes[other], limit)
            if saving > 0:
                self.children[self.parents[other]].remove(other)
                self.children[index].add(other)
                self.parents[other] = index
                below = [other]
                for descendant in below:
                    below.extend(self.children[descendant])
                self.costs[below] -= saving

    def _best_rows(self) -> Floats | None:
        index = int(np.argmin(self.costs + self.to_goal))
        if math.isinf(self.to_goal[index]):
            return None
        edges, target = [], self.goal
        while True:
            edges.append(self.edges.rows(self.nodes[index], target))
            if index == 0:
                return np.concatenate(edges[::-1])
            index, target = self.parents[index], self.nodes[index]

    def _lower_bounds(self, moves: Floats) -> Floats:
        """No edge is shorter than the straight line, or than its climb allows."""
        slopes = np.where(moves[:, 2] > 0, self.vehicle.climb_max, -self.vehicle.climb_min)
        climbing = np.abs(moves[:, 2]) / np.maximum(np.sin(slopes), 1e-12)
        return np.asarray(np.maximum(np.sqrt((moves[:, :3] ** 2).sum(axis=1)), climbing))


def _smallest(values: Floats) -> Integers:
    return np.argpartition(values, min(NEIGHBOURS, len(values) - 1))[:NEIGHBOURS]
