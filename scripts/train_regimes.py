"""Train on the mix, ship seed 0 of each regime that is run, and draw the learning curves.

python scripts/train_regimes.py. It then scores the penalty's three seeds.
Runs in runs/ are resumed; remove that folder to start again.
"""

import shutil
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from magk_baselines.ppo.policy import SHIPPED
from magk_baselines.ppo.settings import TrainSettings
from magk_baselines.ppo.training import train
from magk_bench.running.bench import bench
from magk_bench.settings import Settings
from magk_env import load_suite
from magk_env.drawing.figure import save_figure

COLOURS = {"penalty": "#777777", "gatekeeper": "#0072b2"}
RUNS = [("penalty", 0), ("penalty", 1), ("penalty", 2), ("gatekeeper", 0)]
STEPS, SMOOTHING = 60_000_000, 20  # the latter in updates
SCORED = [("paper", "none"), *product(["paper", "dense", "city", "windy"], ["gatekeeper"])]


def curve_of(regime: str, seed: int) -> np.ndarray:
    out = Path("runs", f"{regime}-{seed}")
    settings = TrainSettings(regime=regime, seed=seed, suite="mix", steps=STEPS)
    train(settings, out, (out / "checkpoint.safetensors").exists())
    if seed == 0:
        shutil.copy(out / "weights.safetensors", SHIPPED / f"{regime}.safetensors")
    return np.genfromtxt(out / "curve.csv", delimiter=",", names=True)


def draw() -> None:
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    error, crashes = figure.subplots(1, 2, sharex=True)
    for regime, seed in RUNS:
        curve = curve_of(regime, seed)
        style = {"color": COLOURS[regime], "lw": 1.1, "label": None if seed else regime}
        smooth = np.convolve(curve["formation_error"], np.ones(SMOOTHING) / SMOOTHING, "valid")
        error.plot(curve["steps"][SMOOTHING - 1 :] / 1e6, smooth, alpha=0.8, **style)
        crashes.plot(curve["steps"] / 1e6, curve["crashes"], **style)
        print(
            f"{regime}, seed {seed}: error {smooth[-1]:.2f} m, "
            f"{curve['crashes'][-1]:.0f} crashes in {curve['episodes'][-1]:.0f} episodes"
        )
    error.set(
        xlabel="million follower steps", ylabel="formation error while exploring (m)", yscale="log"
    )
    error.set_yticks(ticks := [10, 20, 50, 100, 200], map(str, ticks))
    error.minorticks_off()
    crashes.set(xlabel="million follower steps", ylabel="episodes with a crash, cumulative")
    crashes.legend(frameon=False)
    save_figure(figure, "docs/images/learning.png")


def score_seeds() -> None:
    for (regime, seed), (suite, guard) in product(RUNS[:3], SCORED):
        settings = Settings(policy=f"runs/{regime}-{seed}/weights.safetensors", filter=guard)
        summary = bench(load_suite(suite), settings).summary
        print(
            f"seed {seed}, {suite}, {guard}: {summary.safe} safe, {summary.formation_error:.3f} m"
        )


if __name__ == "__main__":
    draw()
    score_seeds()
