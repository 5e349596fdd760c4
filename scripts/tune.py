"""Tune a baseline on training worlds: python scripts/tune.py cbf-qp|nmpc

A coordinate search. Each setting in turn is scaled down or up for as long as that helps: first
by more safe flights, then by less error in turn radii. No world of a benchmark suite is flown.
"""

import sys
from functools import cache

import numpy as np

from magk_baselines.cbf import CbfQp, CbfSettings
from magk_baselines.nmpc import Nmpc, NmpcSettings
from magk_env import fly, generate_scenario, load_suite, parallel_env

# The policy, where the search starts, and how many paper-like, dense and city worlds it flies.
BASELINES = {
    "cbf-qp": (CbfQp, CbfSettings(1.0, 2.0, 0.05, 0.5, 2.0, 0.05, 4.0, 10.0), (24, 4, 4)),
    "nmpc": (Nmpc, NmpcSettings(14, 0.3, 0.025, 0.05, 0.002), (6, 1, 3)),
}
FIXED = {"intervals"}  # more always helps NMPC, so the time allowed for a solve sets it
FACTORS = {"interval": 1.4, "effort": 5, "climb_weight": 4, "speed_weight": 4}


def main(name: str) -> None:
    policy, best, (paper, dense, city) = BASELINES[name]
    worlds = [load_suite("train")[index] for index in range(paper)]
    worlds += [generate_scenario(seed, "dense") for seed in range(dense)]
    worlds += [generate_scenario(seed, "city") for seed in range(city)]
    radii = [world.vehicle.turn_radius for world in worlds]

    @cache
    def score(settings: tuple) -> tuple[int, float]:
        flown = [fly(parallel_env(world), policy(settings)).figures() for world in worlds]
        safe = sum(figures.safe for figures in flown)
        error = np.mean(np.array([figures.formation_error for figures in flown]) / radii)
        print(f"{safe}/{len(worlds)} safe, error {error:.4f}: {tuple(settings)}", flush=True)
        return -safe, round(float(error), 3)

    for field in (field for field in best._fields if field not in FIXED):
        for factor in (1 / FACTORS.get(field, 1.6), FACTORS.get(field, 1.6)):
            for _ in range(3):
                value = getattr(best, field)
                value = (
                    round(value * factor)
                    if isinstance(value, int)
                    else float(f"{value * factor:.2g}")
                )
                if score(best) <= score(best._replace(**{field: value})):
                    break
                best = best._replace(**{field: value})
    print("best:", best)


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1] not in BASELINES:
        sys.exit(__doc__)
    main(sys.argv[1])
