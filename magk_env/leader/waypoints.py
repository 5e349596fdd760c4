"""Choosing the heading at each waypoint, so that the whole route is short and clear."""

import math
from itertools import pairwise

import numpy as np

from magk_env.jit import Floats
from magk_env.leader.edges import Edges

_HEADINGS = 12  # tried all round, beside those of the lines to and from a waypoint
_DETOUR = 4.0  # turn radii that a blocked leg is taken to add
_RUNWAYS = 0.5, 1.0, 2.0, 4.0  # turn radii before and after a waypoint that had best be clear


def headed(edges: Edges, start: Floats, via: Floats, goal: Floats) -> list[Floats]:
    """The start, each place of `via` and the goal, as level rows of (x, y, z, heading, climb).

    By dynamic programming over the headings, with the direct edge standing in for each leg.
    """
    start, goal = np.append(start, 0.0), np.append(goal, 0.0)
    if not len(via):
        return [start, goal]
    courses = [math.atan2(*(b - a)[1::-1]) for a, b in pairwise([start[:3], *via, goal[:3]])]
    choices = [_choices(place, *pair) for place, pair in zip(via, pairwise(courses), strict=True)]
    routes = [(0.0, [start])]
    for poses in choices:
        routes = [_extended(edges, routes, pose, _cramped(edges, pose)) for pose in poses]
        routes.sort(key=lambda route: route[0])
    return _extended(edges, routes, goal, 0.0)[1]


def _choices(place: Floats, before: float, after: float) -> list[Floats]:
    between = before + math.remainder(after - before, math.tau) / 2
    around = between + np.arange(_HEADINGS) * math.tau / _HEADINGS
    return [np.array([*place, heading, 0.0]) for heading in (before, after, *around)]


def _extended(
    edges: Edges, routes: list[tuple[float, list[Floats]]], pose: Floats, toll: float
) -> tuple[float, list[Floats]]:
    """The cheapest way to `pose` from one of `routes`, which are sorted by cost.

    `toll` is counted in detours.
    """
    least, best = math.inf, routes[0][1]
    line, detour = math.dist(best[-1][:3], pose[:3]), _DETOUR * edges.vehicle.turn_radius
    for cost, route in routes:
        if cost + line >= least:
            break
        if (total := cost + edges.length(route[-1], pose, cost, least - cost, detour)) < least:
            least, best = total, route
    return least + toll * detour, [*best, pose]


def _cramped(edges: Edges, pose: Floats) -> float:
    """A score that is 0 if the line through a pose is clear, and rises the sooner it is blocked."""
    ahead = edges.vehicle.turn_radius * np.array([math.cos(pose[3]), math.sin(pose[3]), 0, 0, 0])
    return sum(
        math.isinf(edges.length(start, goal, 0.0)) / length
        for length in _RUNWAYS
        for start, goal in ((pose - length * ahead, pose), (pose, pose + length * ahead))
    )
