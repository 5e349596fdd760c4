"""Tune a baseline on training worlds: python scripts/tune.py NAME

NAME is cbf-qp, nmpc, cbf-filter, backup-cbf, predictive or shield.

A coordinate search, with no gatekeeper to lean on. Each setting in turn is scaled down or up for as
long as that helps: first by more safe flights, then by less error in turn radii, in which each kind
of world counts alike. No world of a benchmark suite is flown.
"""

import sys
from functools import cache, partial
from typing import Any

import numpy as np

from magk_baselines.backups.cbf import BackupCbfFilter, BackupCbfSettings
from magk_baselines.backups.predictive import PredictiveFilter, PredictiveSettings
from magk_baselines.cbf import CbfFilter, CbfQp, CbfSettings
from magk_baselines.nmpc import Nmpc, NmpcSettings
from magk_baselines.shield.filter import Shield, ShieldSettings
from magk_baselines.simple import Tracker
from magk_env import Flight, fly, parallel_env
from magk_safety import Filtered


def alone(make: type, world: str, settings: Any) -> Flight:
    return fly(parallel_env(world), make(settings))


def around_the_tracker(make: type, world: str, settings: Any) -> Flight:
    return fly(Filtered(parallel_env(world), partial(make, **settings._asdict())), Tracker())


SUITES = "train", "dense-train", "city-train", "gate-train", "windy-train", "traffic-train"
# How it flies, where the search starts, and how many worlds of each suite it flies.
BASELINES: dict[str, tuple[partial[Flight], Any, tuple[int, ...]]] = {
    "cbf-filter": (
        partial(around_the_tracker, CbfFilter),
        CbfSettings(0.62, 2.0, 0.05, 0.5, 2.0, 0.05, 4.0, 10.0),
        (6, 2, 2, 2, 4),
    ),
    "cbf-qp": (
        partial(alone, CbfQp),
        CbfSettings(0.2, 6.0, 0.03, 0.8, 4.0, 0.03, 4.0, 10.0),
        (5, 2, 6, 1, 4),
    ),
    "nmpc": (
        partial(alone, Nmpc),
        NmpcSettings(14, 0.5, 0.025, 0.05, 0.0004, 0.5),
        (2, 1, 2, 1, 3),
    ),
    "backup-cbf": (
        partial(around_the_tracker, BackupCbfFilter),
        BackupCbfSettings(0.005, 0.6, 4.0, 0.05, 4.0, 4.0),
        (3, 1, 5, 1, 2, 4),
    ),
    "predictive": (
        partial(around_the_tracker, PredictiveFilter),
        PredictiveSettings(0.001, 0.015, 0.6, 0.25, 0.1, 4.0, 4.0),
        (3, 1, 5, 1, 2, 4),
    ),
    "shield": (
        partial(around_the_tracker, Shield),
        ShieldSettings(0.01, 1.0),
        (20, 10, 20, 10, 100, 20),
    ),
}
FIXED = {"intervals"}  # more always helps NMPC, so the time allowed for a solve sets it
FACTORS = {"interval": 1.4, "effort": 5, "climb_weight": 4, "speed_weight": 4}


def loss(flight: Flight) -> tuple[bool, float]:
    figures, radius = flight.figures(), flight.mission.scenario.vehicle.turn_radius
    return not figures.safe, figures.formation_error / radius


def main(name: str) -> None:
    flight_of, best, counts = BASELINES[name]

    @cache
    def score(settings: Any) -> tuple[int, float]:
        losses = [
            np.array([loss(flight_of(f"{suite}/{index}", settings)) for index in range(count)])
            for suite, count in zip(SUITES, counts, strict=False)
        ]
        unsafe, means = int(np.vstack(losses)[:, 0].sum()), [each[:, 1].mean() for each in losses]
        print(f"{unsafe} unsafe, {np.round(means, 3)}: {tuple(settings)}", flush=True)
        return unsafe, round(float(np.mean(means)), 3)

    for field in (field for field in best._fields if field not in FIXED):
        for factor in (1 / FACTORS.get(field, 1.6), FACTORS.get(field, 1.6)):
            for _ in range(3):
                tried = best._replace(**{field: float(f"{getattr(best, field) * factor:.2g}")})
                if score(best) <= score(tried):
                    break
                best = tried
    print("best:", best)


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1] not in BASELINES:
        sys.exit(__doc__)
    main(sys.argv[1])
