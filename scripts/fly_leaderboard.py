"""Fly the leaderboard's rows: python scripts/fly_leaderboard.py [PATTERN ...] [--jobs N]

A pattern such as 'paper--nmpc--*' picks rows by file name, and 'filters--city' a panel. All of them
take about four hours of one core. Flights go to out/flights, for magk verify.
"""

import argparse
from fnmatch import fnmatch
from itertools import product
from pathlib import Path

from magk_bench.loading.policies import REGIMES, seeds_of
from magk_bench.results.report import as_text, columns
from magk_bench.running.bench import bench
from magk_bench.running.options import RunOptions
from magk_bench.settings import Settings
from magk_bench.workflows.panel import fly_panel
from magk_env import load_suite

COMPILED = ["tracker", "random", "planner", *(each for each in REGIMES if each != "mappo")]
POLICIES = [*COMPILED, "cbf-qp", "nmpc", "single-file"]
SUITES = ["paper", "dense", "city", "gate", "windy", "traffic", "narrows", "intruders"]
SUITES += ["transfer"]

# (suite, policy, filter), and for a row at other settings: a name for them, and the settings
ROWS = [
    *product([*SUITES, "swarm"], ["hindsight"], ["none"]),
    *product([*SUITES, "swarm"], POLICIES, ["gatekeeper"]),
    *product(SUITES, POLICIES[:-1], ["none"]),  # single-file flies the same with no filter
    *product(
        [*SUITES, "swarm"], ["mappo"], ["gatekeeper", "none"], ["held"], [{"action_repeat": 4}]
    ),
    *product(["swarm"], COMPILED, ["none"]),
    *product(SUITES, ["tracker", "random", "ppo"], ["cbf-qp"]),
    *(
        ("windy", policy, "gatekeeper", "adversary", {"weather": "adversary"})
        for policy in POLICIES
    ),
    *(
        (
            "windy",
            policy,
            "gatekeeper",
            f"{weather}-{scale}",
            {"weather": weather, "wind_scale": scale},
        )
        for policy, weather, scale in product(
            ["tracker", "planner"], ["gusts", "adversary"], [1.5, 2]
        )
    ),
    ("paper", "tracker", "gatekeeper", "fixed-speed", {"fixed_speed": True}),
    ("paper", "tracker", "gatekeeper", "one-step", {"horizon": 0}),
    ("paper", "tracker", "gatekeeper", "one-step-nearest", {"horizon": 0, "fallback": "nearest"}),
    ("paper", "tracker", "gatekeeper", "nearest", {"fallback": "nearest"}),
    ("paper", "ppo", "gatekeeper", "nearest", {"fallback": "nearest"}),
]

RIVALS = "backup-cbf", "predictive", "shield", "cbf-qp"
PANELS = {"paper": 25, "city": 25, "traffic": 25}  # worlds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"])
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    for row in ROWS:
        name, options = "--".join(row[:4]), row[4] if len(row) > 4 else {}
        if any(fnmatch(name, pattern) for pattern in arguments.patterns):
            out, flights = Path("leaderboards/results", f"{name}.json"), Path("out/flights", name)
            out.unlink(missing_ok=True)  # git has it
            result = bench(
                load_suite(row[0]),
                Settings(policy=row[1], filter=row[2], **options),
                RunOptions(
                    checkpoints=seeds_of(row[1]), jobs=arguments.jobs, out=out, flights=flights
                ),
            )
            print(as_text(name, columns(result)), flush=True)
    for suite, worlds in PANELS.items():
        if any(fnmatch(f"filters--{suite}", pattern) for pattern in arguments.patterns):
            run = RunOptions(episodes=worlds, jobs=arguments.jobs, out=Path("leaderboards/filters"))
            fly_panel(load_suite(suite), Settings(), RIVALS, run)


if __name__ == "__main__":
    main()
