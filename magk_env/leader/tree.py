"""The RRT* search for one leg of the leader's route."""

import math
from typing import NamedTuple

import numpy as np

from magk_env.geometry.motion import read_pose
from magk_env.geometry.nearest import nearest_solid
from magk_env.geometry.vehicle import Vehicle
from magk_env.jit import Floats, Integers, call, inline, kernel
from magk_env.leader.edges import Edges, lay_edge, lower_bound

SAMPLES = 4000  # for each region searched
NEIGHBOURS = 16


class _Nodes(NamedTuple):
    """Those in the tree so far."""

    poses: Floats
    costs: Floats
    bounds: Floats  # scratch, one a node
    least: Floats  # scratch, one a neighbour


class Tree:
    """Nodes are rows of (x, y, z, heading, climb). Node 0 is the start.

    A node's cost is the metres flown to it, which also gives the time of arrival among traffic.
    """

    def __init__(self, edges: Edges, start: Floats, goal: Floats, flown: float) -> None:
        self.edges, self.vehicle, self.goal = edges, edges.vehicle, goal
        self.nodes = np.tile(start, (SAMPLES + 1, 1))
        self.costs = np.full(SAMPLES + 1, flown)
        self.to_goal = np.full(SAMPLES + 1, np.inf)
        self.parents = [0]
        self.children: list[set[int]] = [set()]

    def search(self, region: Floats, random: np.random.Generator) -> Floats | None:
        edges, goal = self.edges, self.goal
        self.to_goal[0] = edges.length(self.nodes[0], goal, self.costs[0])
        shortest = self.costs[0] + lower_bound(self.vehicle, self.nodes[0], goal)
        samples, row = self._samples(region, random), 0
        scratch = np.empty(SAMPLES + 1), np.empty(NEIGHBOURS)
        while True:
            index = len(self.parents)
            nodes = _Nodes(self.nodes[:index], self.costs[:index], *scratch)
            best = float((nodes.costs + self.to_goal[:index]).min())
            if best <= shortest * (1 + 1e-9):
                break
            row += call(_count_useless, None, edges, nodes, samples[row:], goal, best)
            if row == len(samples):
                break
            node, row = samples[row], row + 1
            if self._attach(node, best - lower_bound(self.vehicle, node, goal)):
                if not len(edges.traffic):  # a shorter way changes the time of all that follows
                    self._rewire(index)
                cost = self.costs[index]
                self.to_goal[index] = edges.length(node, goal, cost, best - cost)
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
        bounds = self._lower_bounds(self.nodes[:count], node[None])
        near = _smallest(bounds)
        for other in near[np.argsort(self.costs[near] + bounds[near])]:
            if self.costs[other] + bounds[other] >= limit:
                break
            cost = self.costs[other]
            length = self.edges.length(self.nodes[other], node, cost, limit - cost)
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
        bounds = self._lower_bounds(node[None], self.nodes[:index])
        for other in _smallest(bounds).tolist():
            limit = self.costs[other] - self.costs[index]
            if bounds[other] >= limit:
                continue
            saving = limit - self.edges.length(node, self.nodes[other], self.costs[index], limit)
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

    def _lower_bounds(self, starts: Floats, goals: Floats) -> Floats:
        bounds = np.empty(max(len(starts), len(goals)))
        call(_write_bounds, None, self.vehicle, starts, goals, bounds)
        return bounds


def _smallest(values: Floats) -> Integers:
    return np.argpartition(values, min(NEIGHBOURS, len(values) - 1))[:NEIGHBOURS]


@kernel
def _write_bounds(vehicle: Vehicle, starts: Floats, goals: Floats, bounds: Floats) -> None:
    """From one start to many goals, or from many to one."""
    for row in range(len(bounds)):
        start, goal = starts[min(row, len(starts) - 1)], goals[min(row, len(goals) - 1)]
        bounds[row] = lower_bound(vehicle, start, goal)


@kernel
def _count_useless(edges: Edges, nodes: _Nodes, samples: Floats, goal: Floats, best: float) -> int:
    """How many samples come before one that may lead to a path shorter than `best`.

    Nearly all are useless, so this is where a search spends its time.
    """
    for row in range(len(samples)):
        sample = samples[row]
        limit = best - lower_bound(edges.vehicle, sample, goal)
        if (
            nodes.costs[0] + lower_bound(edges.vehicle, nodes.poses[0], sample) < limit
            and nearest_solid(edges.scenery, read_pose(sample))[0] > edges.margin
            and _is_reached(edges, nodes, sample, limit)
        ):
            return row
    return len(samples)


@inline
def _is_reached(edges: Edges, nodes: _Nodes, sample: Floats, limit: float) -> bool:
    """Whether a neighbour, or a node as near as one, leads to it at a cost under `limit`."""
    poses, costs, bounds, least = nodes
    least[:] = math.inf
    for row in range(len(poses)):
        bound = bounds[row] = lower_bound(edges.vehicle, poses[row], sample)
        for place in range(NEIGHBOURS if bound < least[-1] else 0):
            least[place], bound = min(least[place], bound), max(least[place], bound)
    for row in range(len(poses)):
        is_near = bounds[row] <= least[-1] and costs[row] + bounds[row] < limit
        if is_near and lay_edge(edges, poses[row], sample, costs[row], limit - costs[row])[2]:
            return True
    return False
