"""How time and memory grow with the team, the obstacles, a map, the traffic and the flight."""

import json
import tempfile
import time
import tracemalloc
from contextlib import suppress
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any

import gymnasium
import numpy as np

import magk_env
from magk_baselines import Tracker
from magk_env.formations import grid
from magk_safety import Gatekeeper, Links, SafetyFilter

from .measuring import BATCHES, report, timed
from .worlds import airspace, forest, jagged_map, slalom


def measured(scenario: magk_env.Scenario, lookahead: Any = None) -> tuple[float, float, float]:
    """The median µs of a decision; and the seconds and MB of checking, starting and flying."""
    began = time.perf_counter()
    env = Gatekeeper(magk_env.parallel_env(scenario), lookahead)
    magk_env.fly(env, Tracker()).figures()
    seconds = time.perf_counter() - began
    tracemalloc.start()
    magk_env.fly(Gatekeeper(magk_env.parallel_env(scenario), lookahead), Tracker()).figures()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return median(env.episode.filter_seconds) / len(scenario.offsets) * 1e6, seconds, peak / 1e6


def teams() -> None:
    table = magk_env.generate_scenario(0, "swarm").to_dict()
    worlds = [
        magk_env.Scenario.from_dict(table | {"offsets": grid(size, 6.0)})
        for size in (2, 8, 32, 128)
    ]
    for lookahead, label in [(None, "by default"), ("tracker", "always looking ahead")]:
        micro, _, megabytes = zip(*(measured(world, lookahead) for world in worlds), strict=True)
        figure = ", ".join(f"{each:.0f}" for each in micro) + f" µs; {micro[3] / micro[1]:.1f}×"
        report(f"A decision with 2, 8, 32, 128 followers, {label}", figure)
    figure = ", ".join(f"{each:.1f}" for each in megabytes) + " MB"
    report("Memory of that flight", figure)


def links() -> None:
    table, micro = magk_env.generate_scenario(0, "swarm").to_dict(), []
    for size in (2, 8, 32, 128):  # the first loads the kernels
        world = magk_env.Scenario.from_dict(table | {"offsets": grid(size, 6.0)})
        env = Gatekeeper(magk_env.parallel_env(world), "tracker", links=Links(1, 0.3))
        magk_env.fly(env, Tracker())
        micro.append(np.mean(env.episode.filter_seconds) / size * 1e6)
    figure = ", ".join(f"{each:.0f}" for each in micro[1:]) + f" µs; {micro[3] / micro[1]:.1f}×"
    name = "A follower's step over links with 8, 32, 128 followers, 30 s look-ahead"
    report(name, figure)


def starts() -> None:
    """Teams of 256, tight and loose, in the first world of each suite that has room for them."""
    seconds, started = [], 0
    SafetyFilter(magk_env.Mission(magk_env.load_scenario("windy/0")))
    for suite, spacings, columns in product(
        ["swarm", "dense", "city", "windy"], (2, 6), (4, 16, 64)
    ):
        table = magk_env.load_scenario(f"{suite}/0").to_dict()
        offsets, began = grid(256, spacings * table["separation"], columns), time.perf_counter()
        with suppress(magk_env.MagkError):
            Gatekeeper(magk_env.parallel_env(table | {"offsets": offsets})).reset()
            started += 1
        seconds.append(time.perf_counter() - began)
    figure = f"at most {max(seconds):.1f} s; {started} of {len(seconds)} start"
    report("Starting or refusing a team of 256", figure)


def step_time(env: gymnasium.vector.VectorEnv) -> float:
    """Microseconds for one team's step, over a flight with random actions."""
    actions = np.random.default_rng(0).uniform(-1, 1, (300, *env.action_space.sample().shape))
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
            )
    loading(worlds[0])
    (seconds, megabytes), (longer, larger) = map(loading, worlds[1:])
    report(
        "Loading 10,000 prisms, and 100,000",
        f"{seconds:.1f}, {longer:.1f} s, {longer / seconds:.1f}×; {megabytes:.0f}, {larger:.0f} MB",
    )


def importing(corners: int, shape: str) -> float:
    """The processor's seconds from a map's file to its prisms."""
    # Here, so that the other parts run without the extra `city`.
    from magk_env.city.buildings import read_buildings
    from magk_env.city.district import District
    from magk_env.city.notes import Notes
    from magk_env.city.options import MapOptions

    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "map.geojson")).write_text(json.dumps(jagged_map(corners, shape)))
        began = time.process_time()
        District(*read_buildings(file, MapOptions(), Notes()))
        return time.process_time() - began


def footprints() -> None:
    for shape in ("comb", "star"):
        few, many = (median(importing(size, shape) for _ in range(3)) for size in (900, 9000))
        report(
            f"Importing a footprint like a {shape}, of 900 and 9,000 corners",
            f"{few:.2f}, {many:.2f} s; {many / few:.1f}×",
        )


def traffic() -> None:
    worlds = [airspace(count) for count in (0, 10, 1000)]
    for label, name in BATCHES.items():
        envs = [gymnasium.make_vec(name, 64, scenario=each, threads=1) for each in worlds]
        none, few, many = np.median([list(map(step_time, envs)) for _ in range(7)], axis=0)
        report(
            f"A step in the batch among 0, 10, 1,000 tracks, {label}",
            f"{none:.1f}, {few:.1f}, {many:.1f} µs; {many / few:.2f}×",
        )


def intruders() -> None:
    for label, name in BATCHES.items():
        suites = "traffic-train", "intruders-train"
        envs = [gymnasium.make_vec(name, 256, suite=each, threads=1) for each in suites]
        kept, strayed = np.median([list(map(step_time, envs)) for _ in range(7)], axis=0)
        figure = f"{kept:.1f}, {strayed:.1f} µs; {strayed / kept:.2f}×"
        report(f"A step in the batch in `traffic` and `intruders`, {label}", figure)
    milli = []
    for count in 10, 10, 1000, 9400:  # the first loads the kernels
        gate = SafetyFilter(magk_env.Mission(airspace(count)))
        new = [{"points": each.points} for each in airspace(510).traffic[10:]]
        milli.append(1e3 * np.mean([timed(gate.announce, track) for track in new]))
    figure = ", ".join(f"{each:.2f}" for each in milli[1:]) + " ms"
    report("One of 500 announcements, among 10, 1,000 and 9,400 tracks", figure)


def sizes() -> None:
    measured(slalom(1, 1))  # loads the kernels
    ratios = [np.divide(measured(slalom(100, 100)), measured(slalom(10, 100))) for _ in range(5)]
    _, slower, larger = np.median(ratios, axis=0)
    report("From 800 steps to 8,000", f"{slower:.1f}× the time, {larger:.1f}× the memory")
