"""One follower's optimal control problem, in CasADi, by multiple shooting.

An obstacle is convex, so it lies behind a plane that is found from the first guess. The ends and
the middle of each interval keep in front of that plane. A track's plane moves with it. Inside the
problem, lengths are in turn radii, from the follower's position, and times in turn radii / top
speed.
"""

import importlib
from functools import cache
from itertools import accumulate
from typing import Any, NamedTuple, Protocol

import numpy as np

from magk_baselines.common.units import Array, control_units
from magk_baselines.nmpc.interrupts import interrupt_deferred
from magk_baselines.nmpc.traffic import TRACKS, moving_planes
from magk_env import Toolkit

OBSTACLES, AIRCRAFT = 3, 2  # the nearest so many constrain each interval
SAMPLES = 4  # of each interval, among which the nearest to an obstacle gives its plane
PENALTY = 200.0  # for each unit by which a constraint gives way; five times that for an obstacle

_STAGE = 9  # variables at each node: the state, slacks for aircraft and obstacles, and the control


class Objective(Protocol):
    """A named tuple of numbers, which are symbols when its methods are called. `ca` is CasADi."""

    def of_control(self, ca: Any, index: int, control: Any) -> Any:
        """The cost of an interval's control."""

    def of_place(self, ca: Any, offset: Any, duration: Any) -> Any:
        """The cost of an interval's end, at `offset` from its target."""

    def at_end(self, ca: Any, offset: Any, heading: Any) -> list[Any]:
        """What must be at least 0 at the last node."""


class Tracking(NamedTuple):
    """The distance to the targets."""

    effort: float  # its weight, against that of the distance
    softness: float = 0.05  # turn radii, within which the distance is rounded off

    def of_control(self, ca: Any, index: int, control: Any) -> Any:
        return self.effort * ca.sumsqr(control - ca.DM([0, 0, 1]))

    def of_place(self, ca: Any, offset: Any, duration: Any) -> Any:
        return duration * ca.sqrt(ca.sumsqr(offset) + self.softness**2)

    def at_end(self, ca: Any, offset: Any, heading: Any) -> list[Any]:
        return []


class Task(NamedTuple):
    """One row an interval, in SI units. Places are those at its end."""

    seconds: Array
    winds: Array
    targets: Array
    others: Array  # (intervals, aircraft, 3)
    margins: Array  # to obstacles, to traffic and to aircraft
    objective: Objective


class Solution(NamedTuple):
    controls: Array
    relaxed: bool  # whether a constraint had to give way


def predict(kit: Toolkit, state: Array, controls: Array, seconds: Array, winds: Array) -> Array:
    """The states (..., intervals, SAMPLES, 4) through each interval, the last at its end."""
    short = np.repeat(seconds / SAMPLES, SAMPLES)
    path = kit.rollout(state, np.repeat(controls, SAMPLES, axis=-2), short)
    path[..., :3] += np.cumsum(np.repeat(winds, SAMPLES, axis=-2) * short[:, None], axis=-2)
    return path.reshape(*controls.shape[:-1], SAMPLES, 4)


def passing(offsets: Array, keep: Array) -> Array:
    """The metres to add at each node to `keep`, for the lines between nodes to keep it too.

    `offsets` (intervals + 1, aircraft, 3) are from the others, now and at each node.
    """
    halves = np.linalg.norm(np.diff(offsets, axis=0), axis=-1) / 2
    middles = np.linalg.norm(offsets[1:] + offsets[:-1], axis=-1) / 2
    halves = np.where(middles < halves + keep[:, None], halves, 0).max(axis=1)
    return np.asarray(np.hypot(keep, np.maximum(halves, np.append(halves[1:], 0))) - keep)


@interrupt_deferred()
def improve(
    kit: Toolkit, time: float, state: Array, controls: Array, task: Task
) -> Solution | None:
    """The best controls near these, from `state` at `time`; None if no solve converges."""
    radius, units = kit.turn_radius, control_units(kit)
    path = predict(kit, state, controls, task.seconds, task.winds)
    guess = np.zeros((len(controls) + 1, _STAGE))
    guess[1:, :3], guess[:, 3] = (path[:, -1, :3] - state[:3]) / radius, [state[3], *path[:, -1, 3]]
    guess[:, 6:] = np.vstack([controls / units, [0, 0, 1]])
    # The solver needs an interior, even where a control is fixed.
    low = [*[-np.inf] * 4, 0, 0, *np.minimum(kit.lowest, kit.highest - 1e-4 * units) / units]
    high = [*[np.inf] * 6, *kit.highest / units]

    function, upper = solver(len(controls), kit.track_count > 0, type(task.objective))
    shared = [state[3], kit.separation[0] / kit.separation[2], *np.array(task.objective)]
    found = function(
        x0=guess.ravel(),
        p=np.concatenate(
            [shared, _describe(kit, time, state[:3], path[..., :3], task).view(float)]
        ),
        lbx=np.tile(low, len(guess)),
        ubx=np.tile(high, len(guess)),
        lbg=0,
        ubg=upper,
    )
    stages = found["x"].full().reshape(guess.shape)
    if not (function.stats()["success"] and np.isfinite(stages).all()):
        return None
    best = np.clip(stages[:-1, 6:] * units, kit.lowest, kit.highest)
    return Solution(best, bool(stages[:, 4:6].max() > 1e-3))


@cache
def _interval(has_traffic: bool) -> np.dtype[np.void]:
    """The parameters of one."""
    return np.dtype(
        [
            ("duration", float),
            ("wind", float, 3),
            ("target", float, 3),
            ("planes", float, (OBSTACLES, 4)),  # a normal, and the offset
            ("aircraft", float, (AIRCRAFT, 4)),  # a position, and the distance to keep
            ("traffic", float, (TRACKS * has_traffic, 5)),  # a normal, and the offset at each end
        ]
    )


def _describe(kit: Toolkit, time: float, origin: Array, path: Array, task: Task) -> Any:
    radius, rows = kit.turn_radius, np.arange(len(path))[:, None]
    intervals = np.zeros(len(path), _interval(kit.track_count > 0))
    intervals["duration"] = task.seconds * kit.highest[0]
    intervals["wind"] = task.winds / kit.highest[2]
    intervals["target"] = (task.targets - origin) / radius

    places = np.concatenate([np.vstack([origin, path[:-1, -1]])[:, None], path], axis=1)
    if kit.track_count:
        ends = time + np.cumsum(task.seconds)
        times = np.linspace(ends - task.seconds, ends, SAMPLES + 1, axis=1)
        normals, *offsets = moving_planes(kit, places, times)
        offsets = [(each + normals @ origin - task.margins[:, 1:2]) / radius for each in offsets]
        planes = np.dstack([normals, *offsets])
        intervals["traffic"] = np.where(np.isnan(planes), [0, 0, 0, 1, 1], planes)
    near = kit.nearest(places[:, SAMPLES // 2], OBSTACLES)
    gaps, normals = kit.distances(places[:, None], near[..., None])
    closest = rows, np.arange(OBSTACLES), gaps.argmin(axis=-1)
    normals, places = normals[closest], places[rows, closest[2]] - origin
    offsets = np.minimum(gaps[closest], 100 * radius) - (normals * places).sum(axis=-1)
    intervals["planes"] = np.dstack([normals, (offsets - task.margins[:, :1]) / radius])

    apart = np.linalg.norm(task.others - path[:, -1:], axis=-1)
    others = task.others[rows, apart.argsort(axis=1)[:, :AIRCRAFT]]
    aircraft = intervals["aircraft"][:, : others.shape[1]]  # the rest need keep no distance
    aircraft[..., :3] = (others - origin) / radius
    aircraft[..., 3] = (kit.separation[0] + task.margins[:, 2:]) / radius
    return intervals


@cache
@interrupt_deferred()
def solver(count: int, has_traffic: bool, kind: Any) -> Any:
    """For so many intervals, built once in each process. Policies hold none, so they pickle."""
    ca: Any = importlib.import_module("casadi")
    heading, stretch, *numbers = shared = ca.vertsplit(ca.SX.sym("shared", 2 + len(kind._fields)))
    layout, objective = _interval(has_traffic), kind(*numbers)
    intervals = ca.SX.sym("intervals", layout.itemsize // 8, count)
    stages = ca.SX.sym("stages", _STAGE, count + 1)
    cost, constraints, equalities = 0, [], []

    def require(expression: Any, equal: bool = False) -> None:
        constraints.append(expression)
        equalities.extend([equal] * expression.numel())

    def fields(index: int) -> Any:
        sizes = [layout[name].itemsize // 8 for name in layout.names or ()]
        return ca.vertsplit(intervals[:, index], [0, *accumulate(sizes)])

    def planes_at(index: int, share: float) -> list[Any]:
        """Those of an interval, at this share of the way through it."""
        *_, fixed, _, moving = fields(index)
        moved = [
            ca.vertcat(each[:3], (1 - share) * each[3] + share * each[4])
            for each in ca.vertsplit(moving, 5)
        ]
        return [*ca.vertsplit(fixed, 4), *moved]

    # Fatrop finds the stages by this order: a node's dynamics, then its other constraints.
    for index in range(count + 1):
        state, slack, control = ca.vertsplit(stages[:, index], [0, 4, 6, 9])
        cost += PENALTY * (slack[0] + 5 * slack[1]) + objective.of_control(ca, index, control)
        coming = []
        if index < count:
            duration, wind, *_ = fields(index)
            moved = flown(state + ca.vertcat(wind * duration, 0), control, duration)
            require(stages[:4, index + 1] - moved, True)
            coming = planes_at(index, 0)
            middle = flown(state + ca.vertcat(wind * duration / 2, 0), control, duration / 2)
            for plane in planes_at(index, 0.5):
                require(ca.dot(plane[:3], middle[:3]) + plane[3] + slack[1])
        if index == 0:
            require(state - ca.vertcat(0, 0, 0, heading), True)
            continue
        (duration, _, target, _, aircraft, _), place = fields(index - 1), state[:3]
        cost += objective.of_place(ca, place - target, duration)
        for each in objective.at_end(ca, place - target, state[3]) if index == count else ():
            require(each + slack[0])
        for other in ca.vertsplit(aircraft, 4):
            apart = ca.sqrt(ca.sumsqr((place - other[:3]) * ca.vertcat(1, 1, stretch)) + 1e-8)
            require(apart - other[3] + slack[0])
        for plane in [*planes_at(index - 1, 1), *coming]:
            require(ca.dot(plane[:3], place) + plane[3] + slack[1])

    parameters = ca.vertcat(*shared, ca.vec(intervals))
    problem = {"x": ca.vec(stages), "p": parameters, "f": cost, "g": ca.vertcat(*constraints)}
    options = {
        "structure_detection": "auto",
        "equality": equalities,
        "print_time": False,
        "fatrop": {
            "print_level": 0,
            "max_iter": 100,
            "tol": 1e-3,
            "mu_init": 1e-3,
            "bound_push": 1e-4,
        },
    }
    return ca.nlpsol("nmpc", "fatrop", problem, options), np.where(equalities, 0.0, np.inf)


def flown(state: Any, control: Any, duration: Any) -> Any:
    """The helix in symbols, with sin(x)/x as a series so that it is smooth at no turn."""
    ca: Any = importlib.import_module("casadi")
    turn, climb, speed = ca.vertsplit(control)
    half = turn * duration / 2
    chord = speed * ca.cos(climb) * duration * (1 - half**2 / 6 + half**4 / 120)
    course, rise = state[3] + half, speed * ca.sin(climb) * duration
    return state + ca.vertcat(chord * ca.cos(course), chord * ca.sin(course), rise, 2 * half)
