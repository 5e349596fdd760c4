"""Holding an action for several steps."""

from collections.abc import Callable
from typing import Any, TypeVar

Result = TypeVar("Result", bound=tuple[Any, ...])  # of a PettingZoo parallel step


def repeated(step: Callable[[], Result], count: int, goes_on: Callable[[], bool]) -> Result:
    """Up to `count` steps as one. Rewards and counts add up, and a flag shows if it ever did."""
    result = step()
    for _ in range(count - 1):
        if not goes_on():
            break
        _, rewards, _, _, infos = result
        result = step()
        for agent, earlier in infos.items():
            result[1][agent] += rewards[agent]
            info = result[4][agent]
            for key in {"cost", "steps", "interventions"} & earlier.keys():
                info[key] += earlier[key]
            for flag in {"intervened", "lapsed"} & earlier.keys():
                info[flag] |= earlier[flag]
    return result
