"""Train each regime with three seeds, ship seed 0's weights and draw the learning curves.

python scripts/train_regimes.py. Runs in runs/ are resumed; remove that folder to start again.
"""

import shutil
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from magk_baselines.ppo.policy import SHIPPED
from magk_baselines.ppo.settings import TrainSettings
from magk_baselines.ppo.training import train
from magk_env.drawing.figure import save_png

REGIMES = {"penalty": "#777777", "lagrangian": "#e69f00", "gatekeeper": "#0072b2"}
SEEDS = range(3)


def curve_of(regime: str, seed: int) -> np.ndarray:
    out = Path("runs", f"{regime}-{seed}")
    train(TrainSettings(regime=regime, seed=seed), out, (out / "checkpoint.safetensors").exists())
    if seed == 0:
        shutil.copy(out / "weights.safetensors", SHIPPED / f"{regime}.safetensors")
    return np.genfromtxt(out / "curve.csv", delimiter=",", names=True)


def main() -> None:
    curves = {(regime, seed): curve_of(regime, seed) for seed in SEEDS for regime in REGIMES}
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    error, crashes = figure.subplots(1, 2, sharex=True)
    for (regime, seed), curve in curves.items():
        style = {"color": REGIMES[regime], "lw": 1.1, "label": None if seed else regime}
        error.plot(curve["steps"] / 1e6, curve["formation_error"], alpha=0.8, **style)
        crashes.plot(curve["steps"] / 1e6, curve["crashes"], **style)
        print(
            f"{regime}, seed {seed}: error {curve['formation_error'][-20:].mean():.2f} m, "
            f"{curve['crashes'][-1]:.0f} crashes in {curve['episodes'][-1]:.0f} episodes"
        )
    error.set(
        xlabel="million follower steps", ylabel="formation error while exploring (m)", yscale="log"
    )
    error.set_yticks(ticks := [3, 5, 10, 20, 50], map(str, ticks))
    crashes.set(xlabel="million follower steps", ylabel="episodes with a crash, cumulative")
    crashes.legend(frameon=False)
    save_png(figure, "docs/images/learning.png")


if __name__ == "__main__":
    main()
