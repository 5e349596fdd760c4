"""Sharing a batch among threads, which take a few teams at a time from one queue."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numba
import numpy as np

from magk_env.compiled import Integers, inline

_PORTION = 8  # teams; so few that their data stays in the processor's nearest cache


def share(work: Callable[[Integers], None], threads: int) -> None:
    """Run `work(queue)` on so many threads at once."""
    queue = np.zeros(1, np.int64)
    helpers = [_workers(os.getpid()).submit(work, queue) for _ in range(threads - 1)]
    try:
        work(queue)
    finally:
        for helper in helpers:
            if not helper.cancel():  # one that has not yet begun would find nothing left
                helper.result()


@inline
def claim(queue: Integers, teams: int) -> tuple[int, int]:
    """The next few of so many teams, as (first, last). In the end, first is not below last."""
    first = _add_atomically(queue, _PORTION)
    return first, min(first + _PORTION, teams)


@cache
def _workers(process: int) -> ThreadPoolExecutor:
    """Keyed by process, since threads do not survive a fork."""
    return ThreadPoolExecutor(thread_name_prefix="magk")


def _typed_addition(typing: Any, counter: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = context.make_array(counter)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", place, arguments[1], "monotonic")

    return numba.int64(counter, numba.int64), generate


# Adds to an array's first number, and returns what that was before.
_add_atomically: Any = numba.extending.intrinsic(_typed_addition)
