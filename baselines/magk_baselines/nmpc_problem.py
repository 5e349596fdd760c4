"""One follower's optimal control problem, in CasADi, by multiple shooting.

Lengths are in turn radii, from the follower's position, and times in turn radii / top speed.
"""

from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from magk_env.compiled import Floats

SOLIDS, AIRCRAFT = 3, 2  # the nearest so many constrain each node
PENALTY = 200.0

# What the problem is told about the end of each interval.
NODE = np.dtype(
    [
        ("duration", float),
        ("slot", float, 3),
        ("solids", float, (SOLIDS, 10)),  # low, high, disc, ball and margin, its cos and sin
        ("aircraft", float, (AIRCRAFT, 4)),  # position, and the distance to keep
    ]
)
STAGE = 9  # variables at each node: the state, slacks for aircraft and solids, and the control


@cache
def solver(intervals: int, effort: float) -> Any:
    """Built once in each process. It is no part of a policy, so policies still pickle.

    Its parameters are the heading, the ellipsoid's stretch, the two softnesses, the wind and the
    `NODE`s.
    """
    heading, stretch, soft = ca.SX.sym("heading"), ca.SX.sym("stretch"), ca.SX.sym("soft", 2)
    wind = ca.SX.sym("wind", 3)
    nodes = ca.SX.sym("nodes", NODE.itemsize // 8, intervals)
    stages = ca.SX.sym("stages", STAGE, intervals + 1)
    cost: Any = 0
    constraints, equalities = [], []

    def require(expression: Any, equal: bool) -> None:
        constraints.append(expression)
        equalities.extend([equal] * expression.numel())

    # Fatrop finds the stages by this order: a node's dynamics, then its other constraints.
    for index in range(intervals + 1):
        state, slack, control = ca.vertsplit(stages[:, index], [0, 4, 6, 9])
        if index < intervals:
            carried = state + ca.vertcat(wind * nodes[0, index], 0)
            require(stages[:4, index + 1] - _flown(carried, control, nodes[0, index]), True)
        cost += PENALTY * (slack[0] + 5 * slack[1]) + effort * ca.sumsqr(control - ca.DM([0, 0, 1]))
        if index == 0:
            require(state - ca.vertcat(0, 0, 0, heading), True)
            continue
        duration, slot, solids, aircraft = ca.vertsplit(
            nodes[:, index - 1], [0, 1, 4, 4 + 10 * SOLIDS, nodes.size1()]
        )
        cost += duration * ca.sqrt(ca.sumsqr(state[:3] - slot) + 0.05**2)
        for other in ca.vertsplit(aircraft, 4):
            apart = ca.sqrt(ca.sumsqr((state[:3] - other[:3]) * ca.vertcat(1, 1, stretch)) + 1e-8)
            require(apart - other[3] + soft[0] * slack[0], False)
        for solid in ca.vertsplit(solids, 10):
            require(_distance(state[:3], solid) + soft[1] * slack[1], False)

    parameters = ca.vertcat(heading, stretch, soft, wind, ca.vec(nodes))
    problem = {"x": ca.vec(stages), "p": parameters, "f": cost, "g": ca.vertcat(*constraints)}
    options: dict[str, Any] = {
        "structure_detection": "auto",
        "equality": equalities,
        "print_time": False,
        "fatrop": {"print_level": 0, "max_iter": 60, "tol": 1e-3, "mu_init": 1e-2},
    }
    return ca.nlpsol("nmpc", "fatrop", problem, options), np.where(equalities, 0.0, np.inf)


def solve_stages(
    guess: Floats, low: Floats, high: Floats, parameters: Floats, effort: float
) -> Floats | None:
    """The optimal stages, shaped like `guess`; None if the solver does not converge."""
    function, upper = solver(len(guess) - 1, effort)
    found = function(
        x0=guess.ravel(), p=parameters, lbx=low.ravel(), ubx=high.ravel(), lbg=0, ubg=upper
    )
    stages: Floats = found["x"].full().reshape(guess.shape)
    return stages if function.stats()["success"] and np.isfinite(stages).all() else None


def _flown(state: Any, control: Any, duration: Any) -> Any:
    """The helix in symbols, with sin(x)/x as a series so that it is smooth at no turn."""
    turn, climb, speed = ca.vertsplit(control)
    half = turn * duration / 2
    chord = speed * ca.cos(climb) * duration * (1 - half**2 / 6 + half**4 / 120)
    course, rise = state[3] + half, speed * ca.sin(climb) * duration
    return state + ca.vertcat(chord * ca.cos(course), chord * ca.sin(course), rise, 2 * half)


def _distance(place: Any, solid: Any) -> Any:
    """`magk_env.geometry.obstacles.surface` in symbols, for a box that may be turned."""

    def corner(a: Any, b: Any) -> Any:
        outside = ca.sqrt(ca.fmax(a, 0) ** 2 + ca.fmax(b, 0) ** 2 + 1e-12)
        return outside + ca.fmin(ca.fmax(a, b), 0)

    (x, y, z), cos, sin = ca.vertsplit(place), solid[8], solid[9]
    place = ca.vertcat(x * cos + y * sin, y * cos - x * sin, z)
    beyond = ca.fmax(solid[:3] - place, place - solid[3:6])
    return corner(corner(beyond[0], beyond[1]) - solid[6], beyond[2]) - solid[7]
