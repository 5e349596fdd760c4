"""A PettingZoo step, beside Gymnasium's Pendulum."""

import time
from statistics import median
from typing import Any

import gymnasium
import numpy as np
from pettingzoo import ParallelEnv

import magk_env
from magk_safety import Gatekeeper

from .measuring import ROUNDS, report

STEPS = 20_000


def team_rate(env: ParallelEnv[str, Any, Any], actions: np.ndarray) -> float:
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
    report("Gymnasium's Pendulum-v1", f"{pendulum:,.0f} steps/s")
    for name, rate in zip(["plain", "behind gatekeeper"], rates, strict=True):
        figure = f"{rate:,.0f} steps/s, {rate / pendulum:.2f}× Pendulum"
        report(f"PettingZoo, {name}", figure)
