"""Train the weights that ship: python scripts/train_regimes.py [NAME ...]

A name is one of penalty, lagrangian, gatekeeper, unpenalised, hard and mappo; by default all are
trained, with three seeds each. A run takes one core for up to an hour. Runs in runs/ are resumed,
so remove that folder to start again. Afterwards, run scripts/fly_leaderboard.py.
"""

import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

from magk_baselines.ppo.policy import SHIPPED
from magk_baselines.ppo.settings import TrainSettings
from magk_baselines.ppo.training import train
from magk_bench.loading.policies import SEEDS
from magk_env.envs.threads import cores

COMMON: dict[str, Any] = {
    "suite": "endless-mix",
    "observation_version": 2,
    "steps": 90_000_000,
    "minibatch": 1024,
    "discount": 0.985,
}
REGIMES: dict[str, dict[str, Any]] = {
    "gatekeeper": {"regime": "gatekeeper", "suite": "endless-all", "steps": 120_000_000},
    "unpenalised": {"regime": "gatekeeper", "intervention_penalty": 0},
    "penalty": {"regime": "penalty", "collision_penalty": 2},
    "lagrangian": {"regime": "lagrangian", "cost_limit": 0.0002, "multiplier_rate": 15},
    "hard": {
        "regime": "penalty",
        "suite": "endless-hard",
        "episodes_per_world": 16,
        "teams": 192,
        "steps": 30_000_000,
        "minibatch": 512,
        "discount": 0.97,
    },
    "mappo": {
        "method": "mappo",
        "suite": "endless-hard",
        "episodes_per_world": 16,
        "teams": 192,
        "steps": 40_000_000,
        "gae_lambda": 0.9,
        "team_reward": 0.5,
        "intervention_penalty": 0.2,
    },
}


def train_and_ship(name: str, seed: int) -> None:
    out = Path("runs", f"{name}-{seed}")
    settings = TrainSettings(**COMMON | REGIMES[name], seed=seed)
    train(settings, out, resume=(out / "checkpoint.safetensors").exists())
    shutil.copy(out / "weights.safetensors", SHIPPED / f"{name}-{seed}.safetensors")


if __name__ == "__main__":
    names = sys.argv[1:] or REGIMES.keys()
    if not set(names) <= REGIMES.keys():
        sys.exit(__doc__)
    with ProcessPoolExecutor(cores()) as pool:
        for run in [pool.submit(train_and_ship, *each) for each in product(names, SEEDS)]:
            run.result()
