"""Trying copies of a controller, for what it has not declared."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from magk_env.errors import InputError
from magk_env.jit import Floats
from magk_env.policies.copying import duplicate, random_numbers_kept, seeded_copy
from magk_env.policies.state import state_digest

# From a controller and observations, one a row, to its actions.
Caller: TypeAlias = Callable[[Any, Floats], Floats]

_TRIALS = 8  # observations on which a controller is tried for memory, in turn


def refuses(call: Caller, function: Any, observations: Floats) -> bool:
    """Whether a copy raises when it is given these observations."""
    twin = duplicate(function, {})
    with suppress(Exception), random_numbers_kept(function):
        call(twin, observations.copy())
        return False
    return True


def remembers(call: Caller, function: Any, seen: Floats, calls: int) -> bool:
    """Whether a copy's answers, given the same random numbers, change over so many calls."""
    twin, generators = seeded_copy(function, 0)
    noise = np.random.default_rng(0).normal(0, 0.3, (_TRIALS, *seen.shape))
    trials = (seen + noise).astype(seen.dtype)

    def answers(twin: Any, generators: Any, order: Floats) -> list[Floats]:
        found = []
        for trial in order:
            with random_numbers_kept(function, generators):
                found.append(call(twin, trial.copy()))
        return found

    homes = {getattr(each, "__module__", "") for each in (twin, getattr(twin, "func", twin))}
    held = state_digest(twin, homes)
    before = answers(twin, generators, trials)
    may_count = held is None or held != state_digest(twin, homes)
    with random_numbers_kept(function, generators):
        for index in range(min(calls, 1000) if may_count else 0):
            call(twin, trials[index % _TRIALS].copy())
    if _alike(before, answers(twin, generators, trials[::-1])[::-1]):
        return False
    if not _alike(before, answers(*seeded_copy(function, 0), trials)):
        raise InputError("it remembers in a place that no copy holds")
    return True


class MessageWatch:
    """Shows a module the whole team, beside a flight in which each follower has its own copy."""

    def __init__(self, call: Caller, module: Any) -> None:
        self._call, self._twins = call, [duplicate(module, {}) for _ in range(2)]

    def finds_messages(self, observations: Floats, actions: Floats) -> bool:
        """Whether the team's actions are other than those flown, and the same in either order.

        A recurrent layer that takes the rows for a sequence mixes them too, but by their order.
        """
        if not self._twins:
            return False
        try:
            with random_numbers_kept(self._twins[0]):
                forward = self._call(self._twins[0], observations.copy())
                backward = self._call(self._twins[1], observations[::-1].copy())[::-1]
        except Exception:
            self._twins = []
            return False
        if _alike(forward, actions):
            return False
        self._twins = []
        return _alike(forward, backward)


def _alike(actions: Any, others: Any) -> bool:
    return np.allclose(actions, others, 0, 1e-4, equal_nan=True)
