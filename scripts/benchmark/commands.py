"""The `magk` command, from the start of its process."""

import subprocess
import sys
import tempfile
import time

from .measuring import report, run

MAGK = [sys.executable, "-m", "magk_bench"]
FIRST_STEP = """
import magk_env, magk_safety
env = magk_safety.Gatekeeper(magk_env.parallel_env())
env.reset()
env.step(dict.fromkeys(env.agents, (0, 0, 1)))
"""
TIMED_MAGK = """
import atexit, runpy, time
from magk_env.envs.batch import Batch

def timed(method):
    def run(*arguments):
        began = time.perf_counter()
        method(*arguments)
        seconds.append(time.perf_counter() - began)
    return run

seconds, Batch.step, Batch.restart = [], timed(Batch.step), timed(Batch.restart)
atexit.register(lambda: print(sum(seconds)))
runpy.run_module("magk_bench", run_name="__main__")
"""


def commands() -> None:
    with tempfile.TemporaryDirectory() as cache:
        seconds, _ = run([*MAGK, "run", "--out", cache], cache)
        report("First `magk run`, compiling", f"{seconds:.0f} s", "90 s", seconds < 90)
        seconds, _ = run([*MAGK, "--help"], cache)
        report("`magk --help`", f"{seconds:.2f} s", "0.5 s", seconds < 0.5)
        seconds, _ = run([sys.executable, "-c", FIRST_STEP], cache)
        report(
            "From starting Python to a first filtered step", f"{seconds:.1f} s", "3 s", seconds < 3
        )
        seconds, megabytes = run([*MAGK, "bench", "--suite", "paper"], cache)
        figure = f"{seconds:.1f} s, {megabytes:.0f} MB"
        report(
            "`magk bench --suite paper`", figure, "30 s, 1 GB", seconds < 30 and megabytes < 1000
        )


def training() -> None:
    """An eighth of the default run, from the start of its process."""
    steps = 1_000_000
    for regime in ("gatekeeper", "penalty"):
        with tempfile.TemporaryDirectory() as out:
            arguments = ["train", "--regime", regime, "--steps", str(steps), "--out", out]
            began = time.perf_counter()
            done = subprocess.run(
                [sys.executable, "-c", TIMED_MAGK, *arguments], capture_output=True, check=True
            )
            seconds, inside = time.perf_counter() - began, float(done.stdout.split()[-1])
        figure = f"{steps / seconds:,.0f} follower steps/s, {inside / seconds:.0%} in the batch"
        report(f"`magk train --regime {regime}`, end to end", figure, "", True)
