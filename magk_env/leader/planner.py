"""Plans the leader's path: RRT* with 3D Dubins curves as its edges."""

import math
from collections.abc import Callable

import numpy as np

from magk_env.compiled import Floats, Integers, Records, kernel
from magk_env.errors import InputError
from magk_env.geometry.contact import obstacle_contact
from magk_env.geometry.dubins3d import MAX_ROWS, best_split, write_rows
from magk_env.geometry.motion import SEGMENT, lay_all, read_pose
from magk_env.geometry.nearest import nearest_solid
from magk_env.geometry.obstacles import Scenery
from magk_env.geometry.vehicle import Vehicle
from magk_env.leader.path import AMPLE_CLEARANCE, LeaderPath

SAMPLES = 4000  # for each region searched
NEIGHBOURS = 16
_PRECISION = 5e-3  # of the search along each edge; finer gains centimetres


class NoPathError(InputError):
    """The planner found no way from the leader's start to its goal."""


def plan_leader(
    vehicle: Vehicle,
    scenery: Scenery,
    poses: tuple[Floats, Floats],
    regions: list[Floats],
    seed: int,
    straying: Callable[[Records], float],
) -> Floats:
    """Rows of (seconds, turn rate, climb) between two `poses` (x, y, z, heading).

    Each of `regions` (lowest corner, highest corner) is sampled in turn until one gives a path.
    The path keeps a tenth of a turn radius clear, or less if its ends are closer than that, and
    always more than the metres by which a follower can be `straying` from it.
    """
    start, goal = poses
    ends = {"start": start, "goal": goal}
    room, tightest = min((nearest_solid(scenery, read_pose(ends[end]))[0], end) for end in ends)
    margin = min(AMPLE_CLEARANCE * vehicle.turn_radius, 0.99 * room)
    random = np.random.default_rng(seed)
    pending = list(regions)
    while pending:
        tree = _Tree(vehicle, scenery, margin, np.append(start, 0.0), np.append(goal, 0.0))
        rows = tree.search(pending[0], random)
        if rows is None:
            pending.pop(0)
            continue
        path = LeaderPath(vehicle, scenery, start, rows)
        drift = straying(path.segments)
        if path.clearance > drift:
            return rows
        margin = 1.25 * drift
        if margin > room:
            raise NoPathError(
                f"the leader's {tightest} is too near an obstacle or wall: "
                f"this path needs {margin - room:.3g} m more room there"
            )
    raise NoPathError(
        f"the leader's goal is unreachable: the planner found no path that keeps {margin:.3g} m "
        f"clear with a turn radius of {vehicle.turn_radius:g} m and climb limits of "
        f"{math.degrees(vehicle.climb_min):g}° to {math.degrees(vehicle.climb_max):g}°"
    )


class _Tree:
    """Nodes are rows of (x, y, z, heading, climb). Node 0 is the start."""

    def __init__(
        self, vehicle: Vehicle, scenery: Scenery, margin: float, start: Floats, goal: Floats
    ) -> None:
        self.vehicle, self.scenery, self.margin, self.goal = vehicle, scenery, margin, goal
        self.rows, self.segments = np.empty((MAX_ROWS, 4)), np.zeros(MAX_ROWS, SEGMENT)
        self.nodes = np.tile(start, (SAMPLES + 1, 1))
        self.costs = np.zeros(SAMPLES + 1)
        self.to_goal = np.full(SAMPLES + 1, np.inf)
        self.parents = [0]
        self.children: list[set[int]] = [set()]

    def search(self, region: Floats, random: np.random.Generator) -> Floats | None:
        self.to_goal[0] = self._edge(self.nodes[0], self.goal, math.inf)[0]
        shortest = self._lower_bounds(self.goal - self.nodes[:1])[0]
        for node in self._samples(region, random):
            best = (self.costs + self.to_goal).min()
            if best <= shortest * (1 + 1e-9):
                break
            ahead = self._lower_bounds(self.goal - node[None])[0]
            if nearest_solid(self.scenery, read_pose(node))[0] > self.margin and self._attach(
                node, best - ahead
            ):
                index = len(self.parents) - 1
                self._rewire(index)
                self.to_goal[index] = self._edge(node, self.goal, best - self.costs[index])[0]
        return self._best_rows()

    def _samples(self, region: Floats, random: np.random.Generator) -> Floats:
        vehicle, start, goal = self.vehicle, self.nodes[0], self.goal
        low, high = (
            [*region[0], -math.pi, vehicle.climb_min],
            [*region[1], math.pi, vehicle.climb_max],
        )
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
            length = self._edge(self.nodes[other], node, limit - self.costs[other])[0]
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
            saving = limit - self._edge(node, self.nodes[other], limit)[0]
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
            count = self._edge(self.nodes[index], target, math.inf)[1]
            edges.append(self.rows[:count, :3].copy())
            if index == 0:
                return np.concatenate(edges[::-1])
            index, target = self.parents[index], self.nodes[index]

    def _lower_bounds(self, moves: Floats) -> Floats:
        """No edge is shorter than the straight line, or than its climb allows."""
        slopes = np.where(moves[:, 2] > 0, self.vehicle.climb_max, -self.vehicle.climb_min)
        climbing = np.abs(moves[:, 2]) / np.maximum(np.sin(slopes), 1e-12)
        return np.asarray(np.maximum(np.sqrt((moves[:, :3] ** 2).sum(axis=1)), climbing))

    def _edge(self, start: Floats, goal: Floats, limit: float) -> tuple[float, int]:
        return _clear_edge(
            self.vehicle, self.scenery, self.margin, start, goal, limit, self.rows, self.segments
        )


def _smallest(values: Floats) -> Integers:
    return np.argpartition(values, min(NEIGHBOURS, len(values) - 1))[:NEIGHBOURS]


@kernel
def _clear_edge(
    vehicle: Vehicle,
    scenery: Scenery,
    margin: float,
    start: Floats,
    goal: Floats,
    limit: float,
    rows: Floats,
    segments: Records,
) -> tuple[float, int]:
    """An edge's length and its number of `rows`; infinite if blocked or not under `limit`."""
    split = best_split(vehicle, start, goal, _PRECISION)
    if split.profile.length >= limit:
        return math.inf, 0
    count = write_rows(rows, vehicle, split, start[4])
    if count == 0:
        return math.inf, 0
    lay_all(segments, start, rows[:count], 0.0)
    end = segments[count - 1].end
    blocked = obstacle_contact(vehicle, scenery, segments[:count], 0.0, end, margin)[1] >= 0
    return (math.inf if blocked else split.profile.length), count
