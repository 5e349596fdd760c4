"""What gatekeeper costs in formation error: python scripts/study_price.py [SUITE ...]

Each policy flies a test suite with no filter, behind the default gatekeeper, and behind one that
looks no further than one step. `nmpc` flies only the first 15 worlds.
"""

import sys
from typing import Any

import magk_bench

# The policies that plan are slow, so they fly only where the filter costs them something.
ROWS = [
    *((suite, "tracker") for suite in ("paper", "dense", "city", "gate", "windy", "traffic")),
    *((suite, "ppo") for suite in ("paper", "dense", "city", "gate", "windy", "traffic")),
    *(("narrows", policy) for policy in ("tracker", "ppo", "single-file", "planner", "nmpc")),
]
PLANNING = "single-file", "planner", "nmpc"
WAYS: dict[str, dict[str, Any]] = {
    "No filter": {"filter": None},
    "Gatekeeper": {},
    "One step ahead": {"horizon": 0},
}


def cell(suite: str, policy: str, way: dict[str, Any]) -> str:
    if policy in PLANNING and "horizon" in way:
        return ""
    episodes = 15 if policy == "nmpc" else None
    summary = magk_bench.evaluate(policy, suite, episodes=episodes, **way).summary
    unsafe = f", {summary.safe}/{summary.episodes} safe" * (summary.safe < summary.episodes)
    return f"{summary.formation_error:.2f}{unsafe}"


if __name__ == "__main__":
    print(f"| Suite | Policy | {' | '.join(WAYS)} |\n|{'---|' * (2 + len(WAYS))}")
    for suite, policy in ROWS:
        if suite in sys.argv[1:] or not sys.argv[1:]:
            cells = (cell(suite, policy, way) for way in WAYS.values())
            print(f"| `{suite}` | `{policy}` | {' | '.join(cells)} |", flush=True)
