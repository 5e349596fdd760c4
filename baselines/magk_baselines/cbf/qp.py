"""The quadratic program, in CVXPY: the least change to a control that keeps its constraints."""

import importlib
import warnings
from functools import cache
from typing import Any

import numpy as np

from magk_baselines.common.units import Array

OBSTACLES, AIRCRAFT = 8, 4  # the tightest so many of each enter the QP; tracks count as aircraft
PENALTY = 1e3  # for each unit by which a constraint gives way; ten times that for an obstacle
_ALWAYS = (0.0, 0.0, 0.0, 1.0)  # a constraint that always holds


def tightest(rows: Array, count: int) -> Array:
    """Padded to `count` rows."""
    chosen = np.tile(_ALWAYS, (count, 1))
    chosen[: len(rows)] = rows[np.argsort(rows[:, 3], kind="stable")[:count]]
    return chosen


def least_change(rows: Array, low: Array, high: Array, weights: tuple[float, ...]) -> Array | None:
    """The penalty is linear and heavy, so a constraint gives way only if not all can be kept."""
    from cvxpy.error import SolverError

    problem = _problem(weights)
    for name, value in {"rows": rows, "low": low, "high": high}.items():
        problem.param_dict[name].value = value
    with warnings.catch_warnings(action="ignore"):  # an inaccurate solution counts as none
        try:
            problem.solve(solver="CLARABEL", warm_start=False, enforce_dpp=True)
        except SolverError:
            return None
    return problem.var_dict["change"].value if problem.status == "optimal" else None


@cache
def _problem(weights: tuple[float, ...]) -> Any:
    """Compiled once in each process. It is no part of a policy, so policies still pickle."""
    cp: Any = importlib.import_module("cvxpy")
    change, rows = cp.Variable(3, name="change"), cp.Parameter((OBSTACLES + AIRCRAFT, 4), "rows")
    penalties = np.repeat([10 * PENALTY, PENALTY], [OBSTACLES, AIRCRAFT])
    cost = np.array(weights) @ cp.square(change)
    cost += penalties @ cp.neg(rows[:, :3] @ change + rows[:, 3])
    limits = [change >= cp.Parameter(3, name="low"), change <= cp.Parameter(3, name="high")]
    return cp.Problem(cp.Minimize(cost), limits)
