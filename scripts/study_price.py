"""What looking ahead saves `tracker` in formation error: python scripts/study_price.py"""

from typing import Any

import magk_bench

SUITES = "paper", "dense", "city", "gate", "windy", "traffic", "narrows"
WAYS: dict[str, dict[str, Any]] = {
    "None": {"filter": None},
    "Gatekeeper": {},
    "Gatekeeper with `horizon=0`": {"horizon": 0},
}


def cell(suite: str, way: dict[str, Any]) -> str:
    summary = magk_bench.evaluate("tracker", suite, **way).summary
    unsafe = f", {summary.safe}/{summary.episodes} safe" * (summary.safe < summary.episodes)
    return f"{summary.formation_error:.2f}{unsafe}"


if __name__ == "__main__":
    print(f"| Filter | `{'` | `'.join(SUITES)}` |\n|---{'|---' * len(SUITES)}|")
    for name, way in WAYS.items():
        print(f"| {name} | {' | '.join(cell(suite, way) for suite in SUITES)} |", flush=True)
