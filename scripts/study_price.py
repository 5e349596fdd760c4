"""What looking ahead saves `tracker` in formation error: python scripts/study_price.py"""

from typing import Any

from study_traffic import cell

SUITES = "paper", "dense", "city", "gate", "windy", "traffic", "narrows"
WAYS: dict[str, dict[str, Any]] = {
    "None": {"filter": None},
    "Gatekeeper": {},
    "Gatekeeper with `horizon=0`": {"horizon": 0},
}


if __name__ == "__main__":
    print(f"| Filter | `{'` | `'.join(SUITES)}` |\n|---{'|---' * len(SUITES)}|")
    for name, way in WAYS.items():
        cells = (cell("tracker", suite, **way) for suite in SUITES)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
