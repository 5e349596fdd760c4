"""Fly JSBSim's Cessna behind a reference: python scripts/study_cessna.py [WORLDS]

It fits the tracking bounds as examples/cessna.py does, and then flies the towers of the first 50
`paper` worlds, in calm air and in a wind of 10 m/s from a seeded direction. Each flight is judged
by where the aircraft really were, at JSBSim's own step.
"""

import cmath
import math
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from magk_baselines import Tracker
from magk_baselines.hostile import DelayedAttack, ram_aircraft, ram_obstacles
from magk_bench.terminal import tracked
from magk_env import Mission, Policy, Snapshot, Toolkit

sys.path.append(str(Path(__file__).parents[1] / "examples"))
import cessna

WINDS = 0, 10  # m/s


class Thrash:
    """Holds each control at one of its limits, for about 7 s at a time."""

    def reset(self, mission: Mission, seed: int | None) -> None:
        self.random, self.actions = np.random.default_rng(seed), np.ones((mission.followers, 3))

    def act(self, team: Snapshot) -> np.ndarray:
        self.actions[self.random.random(self.actions.shape) < 0.07] *= -1
        return self.actions


# Each makes a policy, and says whether the filter looks ahead over it and is told of the towers.
ROWS: dict[str, tuple[Callable[[], Policy], bool, bool]] = {
    "`tracker`": (Tracker, True, True),
    "Rams towers": (partial(DelayedAttack, ram_obstacles), False, True),
    "Rams aircraft": (partial(DelayedAttack, ram_aircraft), False, True),
    "Thrashes its controls": (Thrash, False, True),
    "`tracker`, with the towers left off the map": (Tracker, True, False),
}


def fly_world(tracking: dict[str, float], index: int) -> list[tuple[float, ...]]:
    """For each row and wind: the clearance, separation, error and lapses."""
    mission = cessna.among_towers(f"paper/{index}", tracking)
    empty = Mission(mission.scenario.model_copy(update={"obstacles": ()}), mission.dt)
    direction, figures = np.random.default_rng(index).uniform(0, math.tau), []
    for make, looks_ahead, sees_towers in ROWS.values():
        known, policy = mission if sees_towers else empty, make()
        for wind in WINDS:
            policy.reset(known, index)
            lookahead = policy if looks_ahead else None
            log = cessna.fly(known, policy.act, cmath.rect(wind, direction), lookahead)
            slots = Toolkit(mission).slots(log.times)[..., :3]
            error = np.linalg.norm(log.places[:, :-1] - slots, axis=-1).mean()
            figures.append((*cessna.least_gaps(mission, log.places), error, log.lapses))
    return figures


def main(worlds: int) -> None:
    winds = [cmath.rect(WINDS[-1], turn * math.tau / 12) for turn in range(12)]
    tracking = cessna.measure_tracking([0j, *winds])
    print("tracking:", {name: round(value, 1) for name, value in tracking.items()}, flush=True)
    with ProcessPoolExecutor() as pool:
        flights = [pool.submit(fly_world, tracking, index) for index in range(worlds)]
        figures = np.array([each.result() for each in tracked(flights, "flying")])
    print("| Policy | Wind | Safe | Lapsed | Least clearance | Least separation | Error |")
    print("|---|---|---|---|---|---|---|")
    labels = [f"{name} | {wind} m/s" for name in ROWS for wind in WINDS]
    for label, (clear, apart, error, lapses) in zip(
        labels, figures.transpose(1, 2, 0), strict=True
    ):
        safe = (clear >= cessna.TEAM["keep_clear"]) & (apart >= cessna.TEAM["separation"])
        print(
            f"| {label} | {safe.sum()}/{worlds} | {np.count_nonzero(lapses)} | {clear.min():.1f} m "
            f"| {apart.min():.0f} m | {error.mean():.0f} m |"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 50)
