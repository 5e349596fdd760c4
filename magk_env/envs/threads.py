"""Sharing a batch among threads, which take a few teams at a time from one queue."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np

from magk_env.jit import Integers, inline
from magk_env.jit.intrinsics import add_atomically

_PORTION = 8  # teams; so few that their data stays in the processor's nearest cache
_ROUND = 4096  # followers a thread


def share(work: Callable[[Integers], None], shape: tuple[int, int], threads: int) -> None:
    """Run `work(queue)` on so many threads at once, for a batch of (teams, followers).

    Python sees Ctrl-C only between kernels, so a large batch goes in several rounds.
    """
    teams, followers = shape
    size = threads * max(_ROUND // followers, _PORTION)
    for first in range(0, teams, size):
        queue = np.array([first, min(first + size, teams)], np.int64)
        helpers = [_workers(os.getpid()).submit(work, queue) for _ in range(threads - 1)]
        try:
            work(queue)
        finally:
            for helper in helpers:
                if not helper.cancel():  # one that has not yet begun would find nothing left
                    helper.result()


@inline
def claim(queue: Integers) -> tuple[int, int]:
    """The next few teams, as (first, last). In the end, first is not below last."""
    first = add_atomically(queue, _PORTION)
    return first, min(first + _PORTION, queue[1])


@cache
def _workers(process: int) -> ThreadPoolExecutor:
    """Keyed by process, since threads do not survive a fork."""
    return ThreadPoolExecutor(thread_name_prefix="magk")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
