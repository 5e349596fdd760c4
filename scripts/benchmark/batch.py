"""The compiled batch: its rate beside JaxMARL, where its time goes, and its size."""

import io
import sys
import time
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial
from importlib.util import find_spec
from statistics import median
from typing import Any, cast

import gymnasium
import numpy as np

import magk_env
from magk_baselines import Ppo
from magk_env.envs.gym import FormationVector

from .measuring import BATCH_STEPS, BATCHES, ROUNDS, SUITES, report, run, timed


def batch_rate(env: gymnasium.vector.VectorEnv, recorded: np.ndarray | None = None) -> float:
    """Environment steps a second over more than an episode, by default with random actions."""
    random, shape = np.random.default_rng(0), env.action_space.shape
    env.reset(seed=0)
    began = time.perf_counter()
    for step in range(BATCH_STEPS):
        env.step(2 * random.random(shape, np.float32) - 1 if recorded is None else recorded[step])
    return BATCH_STEPS * env.num_envs / (time.perf_counter() - began)


def trained_actions(name: str) -> np.ndarray:
    """Those of `ppo`, recorded so that its network is not timed."""
    env = gymnasium.make_vec(name, 1024, suite=SUITES[0], observation_version=2)
    policy, actions, (observations, _) = Ppo(), [], env.reset(seed=0)
    policy.reset(magk_env.Mission(magk_env.load_scenario("train/0"), observation_version=2), 0)
    for _ in range(BATCH_STEPS):
        seen = observations.reshape(2048, -1)  # its action depends on nothing else
        everyone = magk_env.Snapshot(0, np.zeros((len(seen), 4)), seen, np.zeros((len(seen), 3)))
        actions.append(policy.act(everyone).reshape(-1, 2, 3))
        observations = env.step(actions[-1])[0]
    return np.array(actions, np.float32)


def jaxmarl_rate() -> Callable[[], float]:
    """1,024 worlds under jit and vmap, NumPy in and out, all reset at once."""
    with redirect_stdout(io.StringIO()):
        import jax
        import jaxmarl

    env, keys = jaxmarl.make("MPE_simple_spread_v3"), jax.random.split(jax.random.key(0), 1024)
    reset = jax.jit(jax.vmap(env.reset))

    def step_one(key: Any, state: Any, actions: Any) -> Any:
        seen, state, rewards, ends, _ = env.step_env(
            key, state, dict(zip(env.agents, actions, strict=True))
        )
        return state, [jax.numpy.stack([*each.values()]) for each in (seen, rewards, ends)]

    step = jax.jit(jax.vmap(step_one))

    def rate() -> float:
        random, began = np.random.default_rng(0), time.perf_counter()
        for count in range(BATCH_STEPS):
            if count % env.max_steps == 0:
                state = reset(keys)[1]
            state, outputs = step(keys, state, random.integers(5, size=(1024, 3), dtype=np.int32))
            jax.device_get(outputs)
        return BATCH_STEPS * 1024 / (time.perf_counter() - began)

    return rate


def batch() -> None:
    runs = {"JaxMARL": jaxmarl_rate()} if find_spec("jaxmarl") else {}
    for label, name in BATCHES.items():
        calm, windy = (gymnasium.make_vec(name, 1024, suite=suite) for suite in SUITES)
        runs |= {
            label: partial(batch_rate, calm),
            f"{label}, in wind": partial(batch_rate, windy),
            f"{label}, `ppo`'s actions": partial(batch_rate, calm, trained_actions(name)),
        }
    rounds = [[run() for run in runs.values()] for _ in range(1 + ROUNDS)][1:]  # one to compile
    rates = dict(zip(runs, np.median(rounds, axis=0), strict=True))
    rival = rates.pop("JaxMARL", None)
    figure = f"{rival:,.0f} steps/s" if rival else "not installed"
    report("JaxMARL `MPE_simple_spread_v3`, 1,024 environments", figure)
    for label, rate in rates.items():
        ratio = f", {rate / rival:.2f}× JaxMARL" if rival else ""
        report(f"Batch of 1,024, {label}", f"{rate:,.0f} steps/s{ratio}")


def profile() -> None:
    """On one thread, each part timed by itself at every step of the same flights."""
    safe, plain = (
        cast(FormationVector, gymnasium.make_vec(BATCHES[name], 1024, threads=1))
        for name in reversed(BATCHES)
    )
    random, seconds = np.random.default_rng(0), []
    for env in (safe, plain):
        env.reset(seed=0)
    for _ in range(BATCH_STEPS):
        filtered = timed(safe.step, 2 * random.random((1024, 2, 3), np.float32) - 1)
        whole = timed(plain.step, safe._batch.infos()["applied_action"])
        observing = timed(plain._batch.observed)
        seconds.append((observing, whole - observing, filtered - whole))
    figure = ", ".join(f"{each:.2f}" for each in np.mean(seconds[1:], axis=0) / 1024 * 1e6) + " µs"
    report("A team's step: observing, flying and judging, the filter", figure)


def batch_sizes() -> None:
    for label, name in BATCHES.items():
        envs = [gymnasium.make_vec(name, size) for size in (1, 64, 10_240)]
        rates = (f"{median(batch_rate(env) for _ in range(3)):,.0f}" for env in envs)
        report(f"Batch of 1, 64, 10,240, {label}", "; ".join(rates) + " steps/s")
    code = "import gymnasium; e = gymnasium.make_vec({!r}, {}); e.reset()"
    code += "\nfor _ in range(20): e.step(e.action_space.sample())"
    peaks = [
        run([sys.executable, "-c", code.format(BATCHES["behind gatekeeper"], size)])[1]
        for size in (1, 1024, 10_240, 20_480)
    ]
    figure = ", ".join(f"{peak:.0f}" for peak in peaks) + " MB"
    report("Memory behind gatekeeper: 1, 1,024, 10,240, 20,480", figure)
