"""What the parts share: timers, the table's rows, and the ids of the batches."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress

import psutil

BATCHES = {"plain": "magk_env:Formation-v0", "behind gatekeeper": "magk_safety:SafeFormation-v0"}
SUITES = "train", "windy-train"
ROUNDS = 7
BATCH_STEPS = 600


def report(name: str, figure: str) -> None:
    print(f"| {name} | {figure} |", flush=True)


def timed(function: Callable[..., object], *arguments: object) -> float:
    began = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - began


def run(command: list[str], cache: str | None = None) -> tuple[float, float]:
    """Seconds, and the peak megabytes of the process and its children together."""
    began, peak = time.perf_counter(), 0
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = psutil.Popen(
        command, env=os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {}), **quiet
    )
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(each.memory_info().rss for each in family))
        time.sleep(0.02)
    if process.returncode:
        sys.exit(f"{command} failed")
    return time.perf_counter() - began, peak / 1e6
