"""The quadratic program, in CVXPY: the least change to a control that keeps its constraints."""

import importlib
import warnings
from functools import cache
from typing import Any

import numpy as np

from magk_baselines.common.units import Array

PENALTY = 1e3  # for each unit by which a constraint gives way
_ALWAYS = (0.0, 0.0, 0.0, 1.0)  # a constraint that always holds


def tightest(rows: Array, count: int) -> Array:
    """Padded to `count` rows."""
    chosen = np.tile(_ALWAYS, (count, 1))
    chosen[: len(rows)] = rows[np.argsort(rows[:, 3], kind="stable")[:count]]
    return chosen


def least_change(
    rows: Array, penalties: tuple[float, ...], low: Array, high: Array, weights: tuple[float, ...]
) -> Array | None:
    """Penalties are linear and heavy, so a constraint gives way only if not all can be kept."""
    from cvxpy.error import SolverError

    problem = _problem(penalties, weights)
    for name, value in {"rows": rows, "low": low, "high": high}.items():
        problem.param_dict[name].value = value
    with warnings.catch_warnings(action="ignore"):  # an inaccurate solution counts as none
        try:
            problem.solve(solver="CLARABEL", warm_start=False, enforce_dpp=True)
        except SolverError:
            return None
    return problem.var_dict["change"].value if problem.status == "optimal" else None


@cache
def _problem(penalties: tuple[float, ...], weights: tuple[float, ...]) -> Any:
    """Compiled once in each process. It is no part of a policy, so policies still pickle."""
    cp: Any = importlib.import_module("cvxpy")
    change, rows = cp.Variable(3, name="change"), cp.Parameter((len(penalties), 4), "rows")
    cost = np.array(weights) @ cp.square(change)
    cost += np.array(penalties) @ cp.neg(rows[:, :3] @ change + rows[:, 3])
    limits = [change >= cp.Parameter(3, name="low"), change <= cp.Parameter(3, name="high")]
    return cp.Problem(cp.Minimize(cost), limits)
