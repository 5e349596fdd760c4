"""Endless suites: training on them beside fixed ones, and the time and memory of their worlds."""

import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import gymnasium
import psutil

from magk_env import EndlessSuite
from magk_env.worlds.recipes import RECIPES

from .measuring import BATCHES, report

# The fixed suite, the endless one, the teams, and the millions of steps to report at.
RUNS = [
    ("train", "endless-paper", 512, (1, 8)),
    ("mix", "endless-mix", 512, (1, 8)),
    ("swarm", "endless-swarm", 32, (1,)),
]


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def training_times(suites: list[str], teams: int, millions: tuple[float, ...]) -> list[list[float]]:
    """For each length of run, each suite's CPU seconds from the start of Python.

    The runs take turns at their updates, so that a busy machine slows them alike.
    """
    import torch

    from magk_baselines.ppo.settings import TrainSettings
    from magk_baselines.ppo.trainer import Trainer

    torch.set_num_threads(1)
    first = Trainer(TrainSettings(regime="penalty", suite="windy-train/0", teams=1))
    first.begin()
    first.iterate()  # what any run must load
    seconds, trainers, rows = [time.process_time()] * len(suites), [], []
    for index, suite in enumerate(suites):
        seconds[index] -= time.process_time()
        steps = int(millions[-1] * 1e6)
        trainers.append(
            Trainer(TrainSettings(regime="penalty", suite=suite, teams=teams, steps=steps))
        )
        trainers[index].begin()
        seconds[index] += time.process_time()
    for length in millions:
        while (done := [each.progress.steps for each in trainers]) and min(done) < length * 1e6:
            index = done.index(min(done))
            seconds[index] -= time.process_time()
            trainers[index].iterate()
            seconds[index] += time.process_time()
        rows.append(seconds[:])
    return rows


def megabytes_after(counts: tuple[int, ...]) -> list[float]:
    """Of a batch of 50 behind gatekeeper, once it has drawn so many worlds."""
    suite = EndlessSuite(episodes_per_world=1)
    envs, sizes = gymnasium.make_vec(BATCHES["behind gatekeeper"], 50, suite=suite), []
    for drawn in range(50, counts[-1] + 1, 50):
        envs.reset(seed=drawn)
        envs.step(envs.action_space.sample())
        if drawn in counts:
            sizes.append(psutil.Process().memory_info().rss / 1e6)
    return sizes


def world_time(kind: str) -> float:
    """CPU seconds to draw a world, plan it, find its first commitments and pack it."""
    envs = gymnasium.make_vec(BATCHES["behind gatekeeper"], 40, suite=EndlessSuite(kind))
    began = time.process_time()
    envs.reset(seed=0)
    return (time.process_time() - began) / envs.num_envs


def endless() -> None:
    in_new_process(training_times, ["endless-mix"], 1, (0.001,))  # to compile
    for fixed, new, teams, millions in RUNS:
        rows = in_new_process(training_times, [new, fixed], teams, millions)
        for length, (ours, theirs) in zip(millions, rows, strict=True):
            name = f"`{new}` against `{fixed}`, {teams} teams, {length} million steps"
            figure = f"{ours:.0f} s against {theirs:.0f} s: {ours / theirs:.2f}×"
            report(name, figure)
    figure = ", ".join(f"{world_time(kind) * 1e3:.0f}" for kind in RECIPES) + " ms"
    report(f"A new world behind gatekeeper: {', '.join(RECIPES)}", figure)
    sizes = in_new_process(megabytes_after, (500, 1500, 3000))
    figure = ", ".join(f"{size:.0f}" for size in sizes) + " MB"
    report("Memory after 500, 1,500 and 3,000 worlds", figure)
