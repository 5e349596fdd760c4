"""Fly the leaderboard's rows: python scripts/fly_leaderboard.py [PATTERN ...] [--jobs N]

A pattern such as 'paper--nmpc--*' picks rows by file name, and 'filters--city' a panel. All of them
take about two hours of two cores. Flights go to out/flights, for magk verify.
"""

import argparse
from collections.abc import Iterator
from fnmatch import fnmatch
from itertools import product
from pathlib import Path
from typing import Any

from magk_bench.loading.policies import seeds_of
from magk_bench.results.report import as_text, columns
from magk_bench.running.bench import bench
from magk_bench.running.options import RunOptions
from magk_bench.settings import Settings
from magk_bench.workflows.panel import fly_panel
from magk_env import load_suite

Row = tuple[str, str, Settings]  # the name of its file, its suite and its settings

LEARNED = ["ppo", "ppo-penalty", "ppo-lagrangian", "ppo-unpenalised"]
QUICK = ["tracker", "random", "planner", *LEARNED]
SOLVING = ["cbf-qp", "nmpc"]
HARD = ["narrows", "intruders", "transfer"]
ALL = ["paper", "dense", "city", "gate", "swarm", "windy", "traffic", *HARD]
RIVALS = "backup-cbf", "predictive", "shield", "cbf-qp"
PANELS = {"paper": 25, "city": 25, "traffic": 25, "intruders": 25, "narrows": 10}  # worlds


def flying(
    suites: list[str], policies: list[str], guard: str, variant: str = "", **options: Any
) -> Iterator[Row]:
    for suite, policy in product(suites, policies):
        name = "--".join(filter(None, [suite, policy, guard, variant]))
        yield name, suite, Settings(policy=policy, filter=guard, **options)


def rows() -> Iterator[Row]:
    policies = [*QUICK, *SOLVING, "single-file"]  # the last flies the same with no filter
    yield from flying(ALL, ["hindsight", *QUICK, *SOLVING], "none")
    yield from flying(ALL, policies, "gatekeeper")
    yield from flying(ALL, ["tracker", "random", "ppo"], "cbf-qp")
    for guard in "gatekeeper", "none":
        yield from flying(ALL, ["mappo"], guard, "held", action_repeat=4)
        yield from flying(HARD, ["ppo-hard"], guard)

    yield from flying(["windy"], policies, "gatekeeper", "adversary", weather="adversary")
    for weather, scale in product(["gusts", "adversary"], [1.5, 2]):
        wind: dict[str, Any] = {"weather": weather, "wind_scale": scale}
        name = f"{weather}-{scale}"
        yield from flying(["windy"], ["tracker", "planner"], "gatekeeper", name, **wind)

    tracker = ["paper"], ["tracker"], "gatekeeper"
    yield from flying(*tracker, "fixed-speed", fixed_speed=True)
    yield from flying(*tracker, "one-step", horizon=0)
    yield from flying(*tracker, "one-step-nearest", horizon=0, fallback="nearest")
    yield from flying(["paper"], ["tracker", "ppo"], "gatekeeper", "nearest", fallback="nearest")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"])
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()

    def is_wanted(name: str) -> bool:
        return any(fnmatch(name, pattern) for pattern in arguments.patterns)

    for name, suite, settings in rows():
        if is_wanted(name):
            out, flights = Path("leaderboards/results", f"{name}.json"), Path("out/flights", name)
            out.unlink(missing_ok=True)  # git has it
            seeds = tuple(seeds_of(settings.policy))
            run = RunOptions(checkpoints=seeds, jobs=arguments.jobs, out=out, flights=flights)
            print(as_text(name, columns(bench(load_suite(suite), settings, run))), flush=True)
    for suite, worlds in PANELS.items():
        if is_wanted(f"filters--{suite}"):
            run = RunOptions(episodes=worlds, jobs=arguments.jobs, out=Path("leaderboards/filters"))
            fly_panel(load_suite(suite), Settings(), RIVALS, run)


if __name__ == "__main__":
    main()
