"""Measure speed and memory against the targets: python scripts/benchmark.py

Run it on an idle machine. It starts from an empty compile cache and takes about two minutes.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from statistics import median

import gymnasium
import numpy as np
import psutil

import magk_env
from magk_bench.bench import machine
from magk_safety import Gatekeeper

MAGK = [sys.executable, "-m", "magk_bench"]
FIRST_STEP = """
import magk_env, magk_safety
env = magk_safety.Gatekeeper(magk_env.parallel_env())
env.reset()
env.step(dict.fromkeys(env.agents, (0, 0, 1)))
"""
STEPS, ROUNDS = 20_000, 5


def report(name: str, figure: str, target: str, met: bool) -> None:
    print(f"| {name} | {figure} | {target}{'' if met else ' (MISSED)'} |", flush=True)


def run(command: list[str], cache: str) -> tuple[float, float]:
    """Seconds, and the peak megabytes of the process and its children together."""
    began, peak = time.perf_counter(), 0
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = psutil.Popen(command, env={**os.environ, "NUMBA_CACHE_DIR": cache}, **quiet)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(each.memory_info().rss for each in family))
        time.sleep(0.02)
    if process.returncode:
        sys.exit(f"{command} failed")
    return time.perf_counter() - began, peak / 1e6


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


def team_rate(env: gymnasium.Env, actions: np.ndarray) -> float:
    env.reset(seed=0)
    began = time.perf_counter()
    for first, second in actions:
        if not env.agents:
            env.reset()
        env.step({"follower_0": first, "follower_1": second})
    return len(actions) / (time.perf_counter() - began)


def pendulum_rate(actions: np.ndarray) -> float:
    env = gymnasium.make("Pendulum-v1")
    env.reset(seed=0)
    began = time.perf_counter()
    for action in actions[:, 0, :1]:
        if env.step(action)[3]:
            env.reset()
    return len(actions) / (time.perf_counter() - began)


def steps() -> None:
    """Random actions, resets included; the median of interleaved rounds."""
    actions = np.random.default_rng(0).uniform(-1, 1, (STEPS, 2, 3)).astype(np.float32)
    plain, safe = magk_env.parallel_env(), Gatekeeper(magk_env.parallel_env())
    rounds = [
        (pendulum_rate(actions), team_rate(plain, actions), team_rate(safe, actions))
        for _ in range(ROUNDS)
    ]
    pendulum, *rates = map(median, zip(*rounds, strict=True))
    report("Gymnasium's Pendulum-v1", f"{pendulum:,.0f} steps/s", "", True)
    for name, rate, target in zip(["plain", "behind gatekeeper"], rates, [0.5, 0.2], strict=True):
        figure = f"{rate:,.0f} steps/s, {rate / pendulum:.2f}× Pendulum"
        report(f"PettingZoo, {name}", figure, f"{target}×", rate >= target * pendulum)


def planning() -> None:
    seconds = []
    for seed in range(21):
        began = time.perf_counter()
        magk_env.generate_scenario(seed)
        seconds.append(time.perf_counter() - began)
    middle, longest = median(seconds[1:]), max(seconds[1:])  # the first loads the kernels
    report(
        "Planning a leader",
        f"median {middle:.2f} s, longest {longest:.2f} s",
        "0.5 s",
        middle < 0.5,
    )


if __name__ == "__main__":
    print(f"{machine()}\n\n| Measure | Result | Target |\n|---|---|---|")
    commands()
    steps()
    planning()
