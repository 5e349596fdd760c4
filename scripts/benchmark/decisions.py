"""The time of one follower's decision."""

import time
from functools import partial

import numpy as np

import magk_env
from magk_baselines import Planner
from magk_env.envs.batch import Batch
from magk_safety import Gatekeeper, SafetyFilter
from magk_safety.core.tracker import track
from magk_safety.filters.lookahead import LookaheadLike

from .measuring import SUITES, report, timed

TIGHT = "train", "narrows-train"


def decision_time(suite: str, lookahead: LookaheadLike, policy: str) -> tuple[float, float]:
    """The mean µs that the filter adds to a plain batch, on one thread; and the share rejected."""
    safe = Batch(128, filter=partial(SafetyFilter, lookahead=lookahead), suite=suite, threads=1)
    plain, followers = Batch(128, suite=suite, threads=1), 128 * safe.shape[1]
    random, added, rejected = np.random.default_rng(0), [], []
    safe.reset(0)
    plain.reset(0)
    while not safe.finished.any():
        plans = random.uniform(-1, 1, (*safe.shape, 1, 3))
        states = safe.weather_state.measured if safe.weather_state else safe.teams.states
        for index, (world, step, *_) in enumerate(safe.teams.progress.tolist()):
            if policy == "tracker":
                track(safe.worlds.missions[world].world, step, states[index], plans[index], 0, 1)
        added.append(timed(safe.step, plans[:, :, 0]))
        added[-1] -= timed(plain.step, safe.infos()["applied_action"])
        rejected.append(safe.infos()["intervened"].mean())
    return np.mean(added) / followers * 1e6, np.mean(rejected)


def decisions() -> None:
    ways: dict[str, LookaheadLike] = {"by default": None, "always looking ahead": "tracker"}
    for label, lookahead in ways.items():
        for policy in ("tracker", "random"):
            rounds = [
                [decision_time(suite, lookahead, policy) for suite in SUITES] for _ in range(3)
            ]
            (calm, rejected), (windy, more) = np.median(rounds, axis=0)
            name = f"A decision in the batch, {label}, `{policy}`"
            report(name, f"{calm:.1f} µs; {rejected:.1%} rejected")
            figure = f"{windy:.1f} µs, {windy / calm:.1f}×; {more:.1%} rejected"
            report("The same in wind", figure)
    rounds = [[decision_time(each, None, "tracker") for each in TIGHT] for _ in range(3)]
    (roomy, _), (tight, rejected) = np.median(rounds, axis=0)
    figure = f"{tight:.1f} µs, {tight / roomy:.1f}× `paper`'s; {rejected:.1%} rejected"
    report("A decision in `narrows`, by default, `tracker`", figure)
    began, planner, count = time.perf_counter(), Planner(), 0
    for index in range(11):
        if index == 1:  # the first flight loads the kernels
            began, count = time.perf_counter(), 0
        flight = magk_env.fly(Gatekeeper(magk_env.parallel_env(f"paper/{index}")), planner)
        count += flight.controls[..., 0].size
    milli = (time.perf_counter() - began) / count * 1e3
    report("`planner` + gatekeeper, mean decision over ten flights", f"{milli:.2f} ms")
