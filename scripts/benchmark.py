"""Measure speed and memory against the targets: python scripts/benchmark.py [PART ...]

The parts are commands, steps, planning, batch, profile, batch_sizes, training, decisions, teams,
obstacles and sizes. Run it on an idle machine; it takes about ten minutes. The batch is compared
with JaxMARL if that is installed: pip install jaxmarl==0.2.0, in an environment of its own.
"""

import io
import math
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from functools import partial
from importlib.util import find_spec
from statistics import median
from typing import Any

import gymnasium
import numpy as np
import psutil

import magk_env
from magk_baselines import Planner, Ppo, Tracker
from magk_bench.results.provenance import machine
from magk_env.envs.batch import Batch
from magk_env.formations import grid
from magk_env.sim.observation import SIZE
from magk_safety import Gatekeeper
from magk_safety.batch import SafeBatch
from magk_safety.tracker import track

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
BATCHES = {"plain": "magk_env:Formation-v0", "behind gatekeeper": "magk_safety:SafeFormation-v0"}
SUITES = "train", "windy-train"
STEPS, BATCH_STEPS, ROUNDS = 20_000, 600, 7


def report(name: str, figure: str, target: str, met: bool) -> None:
    print(f"| {name} | {figure} | {target}{'' if met else ' (MISSED)'} |", flush=True)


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
    for name, rate, target in zip(["plain", "behind gatekeeper"], rates, [0.5, 0.5], strict=True):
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


def batch_rate(env: gymnasium.vector.VectorEnv, recorded: np.ndarray | None = None) -> float:
    """Environment steps a second over more than an episode, by default with random actions."""
    random, shape = np.random.default_rng(0), env.action_space.shape
    env.reset(seed=0)
    began = time.perf_counter()
    for step in range(BATCH_STEPS):
        env.step(2 * random.random(shape, np.float32) - 1 if recorded is None else recorded[step])
    return BATCH_STEPS * env.num_envs / (time.perf_counter() - began)


def trained_actions(env: gymnasium.vector.VectorEnv) -> np.ndarray:
    """Those of `ppo`, recorded so that its network is not timed."""
    policy, actions, (observations, _) = Ppo(), [], env.reset(seed=0)
    policy.reset(magk_env.load_suite("train").mission(0), 0)
    for _ in range(BATCH_STEPS):
        seen = observations.reshape(-1, SIZE)  # its action depends on nothing else
        everyone = magk_env.Snapshot(0, np.zeros((len(seen), 4)), seen)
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

    @jax.jit
    @jax.vmap
    def step(key: Any, state: Any, actions: Any) -> Any:
        seen, state, rewards, ends, _ = env.step_env(
            key, state, dict(zip(env.agents, actions, strict=True))
        )
        return state, [jax.numpy.stack([*each.values()]) for each in (seen, rewards, ends)]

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
    runs = {"JaxMARL": jaxmarl_rate() if find_spec("jaxmarl") else lambda: math.nan}
    for label, name in BATCHES.items():
        calm, windy = (gymnasium.make_vec(name, 1024, suite=suite) for suite in SUITES)
        runs |= {
            label: partial(batch_rate, calm),
            f"{label}, in wind": partial(batch_rate, windy),
            f"{label}, `ppo`'s actions": partial(batch_rate, calm, trained_actions(calm)),
        }
    rounds = [[run() for run in runs.values()] for _ in range(1 + ROUNDS)][1:]  # one to compile
    rates = dict(zip(runs, np.median(rounds, axis=0), strict=True))
    rival, targets = rates.pop("JaxMARL"), dict(zip(BATCHES, [3, 0.75], strict=True))
    report("JaxMARL `MPE_simple_spread_v3`, 1,024 environments", f"{rival:,.0f} steps/s", "", True)
    for label, rate in rates.items():
        figure, target = f"{rate:,.0f} steps/s, {rate / rival:.2f}× JaxMARL", targets.get(label, 0)
        report(
            f"Batch of 1,024, {label}",
            figure,
            f"{target}×" * bool(target),
            not rate < target * rival,
        )


def profile() -> None:
    """On one thread, each part timed by itself at every step of the same flights."""
    safe, plain = (gymnasium.make_vec(BATCHES[name], 1024, threads=1) for name in reversed(BATCHES))
    random, seconds, kernels = np.random.default_rng(0), [], []
    for env in (safe, plain):
        env.reset(seed=0)
        env._batch._work = partial(
            lambda work, *arguments: kernels.append(timed(work, *arguments)), env._batch._work
        )
    for _ in range(BATCH_STEPS):
        safe.step(2 * random.random((1024, 2, 3), np.float32) - 1)
        whole = timed(plain.step, safe._batch.infos()["applied_action"])
        observing = timed(plain._batch._observe, np.arange(1024))
        filtered, flown = kernels[-2:]
        seconds.append((observing, flown - observing, whole - flown, filtered - flown))
    figure = ", ".join(f"{each:.2f}" for each in np.mean(seconds[1:], axis=0) / 1024 * 1e6) + " µs"
    report("A team's step: observing, flying and judging, Python, the filter", figure, "", True)


def batch_sizes() -> None:
    for label, name in BATCHES.items():
        envs = [gymnasium.make_vec(name, size) for size in (1, 64, 10_240)]
        rates = (f"{median(batch_rate(env) for _ in range(3)):,.0f}" for env in envs)
        report(f"Batch of 1, 64, 10,240, {label}", "; ".join(rates) + " steps/s", "", True)
    code = "import gymnasium; e = gymnasium.make_vec({!r}, {}); e.reset()"
    code += "\nfor _ in range(20): e.step(e.action_space.sample())"
    peaks = [
        run([sys.executable, "-c", code.format(BATCHES["behind gatekeeper"], size)])[1]
        for size in (1, 1024, 10_240, 20_480)
    ]
    figure = ", ".join(f"{peak:.0f}" for peak in peaks) + " MB"
    report(
        "Memory behind gatekeeper: 1, 1,024, 10,240, 20,480",
        figure,
        "1 GB at 1,024",
        peaks[1] < 1000,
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


def decision_time(suite: str, lookahead: str | None, policy: str) -> tuple[float, float]:
    """The mean µs that the filter adds to a plain batch, on one thread; and the share rejected."""
    safe = SafeBatch(128, lookahead, suite=suite, threads=1)
    plain = Batch(128, suite=suite, threads=1)
    random, added, rejected = np.random.default_rng(0), [], []
    safe.reset(0)
    plain.reset(0)
    while not safe.finished.any():
        plans = random.uniform(-1, 1, (128, 2, 1, 3))
        states = safe.sky.measured if safe.sky else safe.teams.states
        for index, (world, step, *_) in enumerate(safe.teams.progress.tolist()):
            if policy == "tracker":
                track(safe.missions[world].world, step, states[index], plans[index], 0, 1)
        added.append(timed(safe.step, plans[:, :, 0]))
        added[-1] -= timed(plain.step, safe.infos()["applied_action"])
        rejected.append(safe.infos()["intervened"].mean())
    return np.mean(added) / 256 * 1e6, np.mean(rejected)


def timed(function: Callable[..., object], *arguments: object) -> float:
    began = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - began


def decisions() -> None:
    for lookahead, label, target in [(None, "one step", 10), ("tracker", "30 s look-ahead", 12)]:
        for policy in ("tracker", "random"):
            rounds = [
                [decision_time(suite, lookahead, policy) for suite in SUITES] for _ in range(3)
            ]
            (calm, rejected), (windy, more) = np.median(rounds, axis=0)
            name = f"A decision in the batch, {label}, `{policy}`"
            report(name, f"{calm:.1f} µs; {rejected:.1%} rejected", f"{target} µs", calm <= target)
            figure = f"{windy:.1f} µs, {windy / calm:.1f}×; {more:.1%} rejected"
            report("The same in wind", figure, "2×", windy <= 2 * calm)
    began, policy, count = time.perf_counter(), Planner(), 0
    for index in range(11):
        if index == 1:  # the first flight loads the kernels
            began, count = time.perf_counter(), 0
        flight = magk_env.fly(Gatekeeper(magk_env.parallel_env(f"paper/{index}"), policy), policy)
        count += flight.controls[..., 0].size
    milli = (time.perf_counter() - began) / count * 1e3
    report(
        "`planner` + gatekeeper, mean decision over ten flights",
        f"{milli:.2f} ms",
        "2 ms",
        milli <= 2,
    )


def measured(
    scenario: magk_env.Scenario, lookahead: str | None = None
) -> tuple[float, float, float]:
    """The median µs of a decision; and the seconds and MB of checking, starting and flying."""
    began = time.perf_counter()
    env = Gatekeeper(magk_env.parallel_env(scenario), lookahead)
    magk_env.fly(env, Tracker()).figures()
    seconds = time.perf_counter() - began
    tracemalloc.start()
    magk_env.fly(Gatekeeper(magk_env.parallel_env(scenario), lookahead), Tracker()).figures()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return median(env.filter_seconds) / len(scenario.offsets) * 1e6, seconds, peak / 1e6


def teams() -> None:
    table = magk_env.generate_scenario(0, "swarm").to_dict()
    worlds = [
        magk_env.Scenario.from_dict(table | {"offsets": grid(size, 6.0)})
        for size in (2, 8, 32, 128)
    ]
    for lookahead, label in [(None, "one step"), ("tracker", "30 s look-ahead")]:
        micro, _, megabytes = zip(*(measured(world, lookahead) for world in worlds), strict=True)
        figure = ", ".join(f"{each:.0f}" for each in micro) + f" µs; {micro[3] / micro[1]:.1f}×"
        report(
            f"A decision with 2, 8, 32, 128 followers, {label}",
            figure,
            "128 at most 4× 8",
            micro[3] <= 4 * micro[1],
        )
    figure = ", ".join(f"{each:.1f}" for each in megabytes) + " MB"
    report("Memory of that flight", figure, "linear", megabytes[3] <= 4.4 * megabytes[2])


def slalom(bends: int, obstacles: int) -> magk_env.Scenario:
    """A leader that weaves along x between two banks of cylinders."""
    random = np.random.default_rng(0)
    centers = random.uniform([20, 11], [40 * bends, 90], (obstacles, 2)) * [
        [1, (-1) ** i] for i in range(obstacles)
    ]
    return magk_env.Scenario.from_dict(
        magk_env.load_scenario("train/0").to_dict()
        | {
            "leader": {
                "start": [0, -2, 0],
                "segments": [[10, 0.04, 0], [20, -0.04, 0], [10, 0.04, 0]] * bends,
            },
            "obstacles": [
                {"type": "cylinder", "center": each, "radius": 2} for each in centers.tolist()
            ],
        }
    )


def forest(count: int, kind: str) -> magk_env.Scenario:
    """A straight flight of 150 m through the middle of a square, with the paper's density."""
    random, side = np.random.default_rng(0), math.isqrt(count)
    places = (np.mgrid[:side, :side].reshape(2, -1).T - (side - 1) / 2) * 20
    places += random.uniform(-4, 4, places.shape)  # an even side leaves a lane along x
    corners = np.exp(1j * (np.arange(5) * math.tau / 5 + random.uniform(0, 7, (len(places), 1))))
    outlines = places[:, None] + 4 * np.dstack([corners.real, corners.imag])
    obstacles = {
        "cylinder": ({"center": each, "radius": 4} for each in places.tolist()),
        "prism": ({"points": each} for each in outlines.round(2).tolist()),
    }
    return magk_env.Scenario.from_dict(
        magk_env.load_scenario("train/0").to_dict()
        | {
            "offsets": [[-3, 1.5, 0], [-3, -1.5, 0]],
            "leader": {"start": [-75, 0, 0], "segments": [[150, 0, 0]]},
            "obstacles": [{"type": kind, **each} for each in obstacles[kind]],
        }
    )


def step_time(env: gymnasium.vector.VectorEnv) -> float:
    """Microseconds for one team's step, over a flight with random actions."""
    actions = np.random.default_rng(0).uniform(-1, 1, (300, *env.action_space.shape))
    env.reset(seed=0)
    began = time.perf_counter()
    for action in actions:
        env.step(action)
    return (time.perf_counter() - began) / 300 / env.num_envs * 1e6


def loading(scenario: magk_env.Scenario) -> tuple[float, float]:
    """The seconds and peak MB from a JSON file to a first commitment."""
    with tempfile.TemporaryDirectory() as folder:
        scenario.save(file := f"{folder}/world.json")
        began = time.perf_counter()
        Gatekeeper(magk_env.parallel_env(file)).reset()
        seconds = time.perf_counter() - began
        tracemalloc.start()
        Gatekeeper(magk_env.parallel_env(file)).reset()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def obstacles() -> None:
    for kind in ("cylinder", "prism"):
        worlds = [forest(count, kind) for count in (100, 10_000, 99_856)]
        for label, name in BATCHES.items():
            envs = [gymnasium.make_vec(name, 64, scenario=each, threads=1) for each in worlds]
            few, many, most = np.median([list(map(step_time, envs)) for _ in range(7)], axis=0)
            report(
                f"A step in the batch among 100, 10,000, 100,000 {kind}s, {label}",
                f"{few:.1f}, {many:.1f}, {most:.1f} µs; {many / few:.2f}×",
                "10,000 at most 1.5× 100",
                many <= 1.5 * few,
            )
    loading(worlds[0])
    (seconds, megabytes), (longer, larger) = map(loading, worlds[1:])
    report(
        "Loading 10,000 prisms, and 100,000",
        f"{seconds:.1f}, {longer:.1f} s; {megabytes:.0f}, {larger:.0f} MB",
        "about 10×",
        max(longer / seconds, larger / megabytes) < 12,
    )


def sizes() -> None:
    measured(slalom(1, 1))  # loads the kernels
    _, slower, larger = np.divide(measured(slalom(100, 100)), measured(slalom(10, 100)))
    report(
        "From 800 steps to 8,000",
        f"{slower:.1f}× the time, {larger:.1f}× the memory",
        "about 10×",
        max(slower, larger) < 12,
    )


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (
            commands,
            steps,
            planning,
            batch,
            profile,
            batch_sizes,
            training,
            decisions,
            teams,
            obstacles,
            sizes,
        )
    }
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    print(f"{machine()}\n\n| Measure | Result | Target |\n|---|---|---|")
    for name in sys.argv[1:] or parts:
        parts[name]()
