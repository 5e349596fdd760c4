"""What both optimising baselines do when their problem is infeasible."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

Solution = TypeVar("Solution")


class Softness(NamedTuple):
    """Which constraints are only a heavy penalty."""

    aircraft: bool
    obstacles: bool


def new_counts() -> dict[str, int]:
    return {"relaxations": 0, "solver failures": 0}


def solve_or_relax(
    solve: Callable[[Softness], Solution | None], counts: dict[str, int]
) -> Solution | None:
    """Solve with hard constraints; then, as in the paper, with those between aircraft as a penalty.

    If that fails too, it counts as a solver failure, and the least violation of all is sought.
    """
    solution = solve(Softness(False, False))
    if solution is None:
        counts["relaxations"] += 1
        solution = solve(Softness(True, False))
    if solution is None:
        counts["solver failures"] += 1
        solution = solve(Softness(True, True))
    return solution
