"""How many ordinary missions are refused: python scripts/study_missions.py [COUNT [FIRST]]

Draws surveys and waypoint routes of 2 to 50 km, for fixed wings and air taxis, with 2 to 8
followers at 1.25 to 3 separations and towers beside the route. A third have walls, and a third a
flat separation ellipsoid. The air is calm and the leader at top speed, so no reserve helps. Each
mission that is accepted is flown by `tracker` behind gatekeeper.
"""

import math
import sys
import time
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.random import Generator

from magk_baselines import Tracker
from magk_env import MagkError, Scenario, fly, formations, parallel_env
from magk_safety import Gatekeeper

# The ranges of turn radius, top speed and separation.
AIRCRAFT = {
    "fixed wing": [(40, 120), (15, 30), (8, 20)],
    "air taxi": [(100, 250), (30, 60), (20, 50)],
}
SHAPES = formations.wedge, formations.line, formations.column, formations.grid


def survey(random: Generator, radius: float, length: float) -> Iterator[list[float]]:
    """Level lanes, there and back."""
    lanes = int(random.integers(2, max(3, min(40, int(length / radius / 8)))))
    gap = radius * random.uniform(1.5, 6)
    lane = max(length / lanes - gap, 3 * radius)
    for index in range(lanes):
        for x in (0, lane)[:: (-1) ** index]:
            yield [x, index * gap, 120]


def route(random: Generator, radius: float, length: float) -> Iterator[list[float]]:
    """Legs that turn by up to 120° and change their height."""
    place, heading, height = 0j, 0.0, 120.0
    legs = int(random.integers(2, max(3, min(16, int(length / radius / 5)))))
    for leg in [0, *(length * (0.5 / legs + 0.5 * random.dirichlet(np.ones(legs))))]:
        place += leg * np.exp(1j * heading)
        height = float(np.clip(height + leg * random.uniform(-0.05, 0.05), 60, 300))
        heading += math.radians(random.uniform(-120, 120)) * bool(leg)
        yield [place.real, place.imag, height]


def tower(random: Generator, x: float, y: float, size: float) -> dict[str, Any]:
    top, kind = random.uniform(80, 400), random.integers(3)
    if kind == 0:
        return {"type": "cylinder", "center": [x, y], "radius": size, "top": top}
    if kind == 1:
        half = size / 1.5
        return {"type": "box", "low": [x - half, y - half, 0], "high": [x + half, y + half, top]}
    angles = random.uniform(0, math.tau) + np.arange(5) * math.tau / 5
    points = np.column_stack([x + size * np.cos(angles), y + size * np.sin(angles)])
    return {"type": "prism", "points": points.tolist(), "top": top}


def mission(seed: int) -> Scenario:
    random = np.random.default_rng([13, seed])
    aircraft = random.choice(list(AIRCRAFT))
    radius, speed, separation = (random.uniform(*each) for each in AIRCRAFT[aircraft])
    pattern, length = (survey, route)[random.choice(2)], 2000 * 25 ** random.random()
    places = np.array(list(pattern(random, radius, length)))
    spacing = separation * random.uniform(1.25, 3)
    offsets = np.array(SHAPES[random.choice(len(SHAPES))](int(random.integers(2, 9)), spacing))
    taken = np.vstack([places[:, :2], offsets[:, :2]])  # the first leg runs along x from 0

    towers = []
    for start, end in pairwise(places[:, :2] @ [1, 1j]):
        leg = abs(end - start)
        along = random.uniform(0, leg, 1 + int(leg / radius / 4))
        for metres in (*along, *(leg + radius * random.uniform(-2, 3, 3))):  # more at its end
            size = radius * random.uniform(0.1, 0.5)
            aside = (size + radius * random.uniform(0.3, 2)) * random.choice([-1j, 1j])
            middle = start + (end - start) * (metres + aside) / leg
            if abs(taken @ [1, 1j] - middle).min() > size + radius:
                towers.append(tower(random, middle.real, middle.imag, size))

    last = places[-1] - places[-2]
    table = {
        "name": f"{seed}, a {length / 1000:.0f} km {pattern.__name__} by {aircraft}",
        "separation": separation,
        "offsets": offsets.tolist(),
        "vehicle": {
            "turn_radius": radius,
            "climb_deg": [-random.uniform(8, 15), random.uniform(10, 15)],
            "speed": [speed * random.uniform(0.65, 0.85), speed],
        },
        "leader": {
            "start": places[0].tolist(),
            "via": places[1:-1].tolist(),
            "goal": places[-1].tolist(),
            "goal_heading_deg": math.degrees(math.atan2(last[1], last[0])),
        },
        "obstacles": towers,
    }
    if random.random() < 1 / 3:
        pad = radius * random.uniform(1.5, 4)
        low, high = (taken.min(axis=0) - pad).tolist(), (taken.max(axis=0) + pad).tolist()
        table["bounds"] = [[*low, 0], [*high, places[:, 2].max() + random.uniform(30, 100)]]
    if random.random() < 1 / 3:
        table["separation_vertical"] = 0.3 * separation
    return Scenario.from_dict(table)


def main(count: int = 400, first: int = 0) -> None:
    refused, unsafe, longest = 0, 0, 0.0
    for seed in range(first, first + count):
        began, scenario = time.perf_counter(), mission(seed)
        try:
            flight = fly(Gatekeeper(parallel_env(scenario)), Tracker())
            unsafe += bool(flight.violations)
        except MagkError as error:
            refused += 1
            print(f"refused {seed}: {error}", flush=True)
        longest = max(longest, time.perf_counter() - began)
        if (done := seed - first + 1) % 25 == 0 or done == count:
            print(
                f"{refused} of {done} refused, {unsafe} unsafe; longest {longest:.0f} s", flush=True
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
