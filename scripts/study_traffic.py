"""What intruders cost, and what reports of them are worth: python scripts/study_traffic.py

`nmpc` flies only the first 15 worlds.
"""

from typing import Any

import magk_bench
from magk_env import Suite, load_suite


def emptied(name: str) -> Suite:
    return Suite(
        f"{name} with no traffic",
        [each.model_copy(update={"traffic": ()}) for each in load_suite(name)],
    )


def cell(policy: str, suite: str | Suite, **options: Any) -> str:
    episodes = 15 if policy == "nmpc" else None
    summary = magk_bench.evaluate(policy, suite, episodes=episodes, **options).summary
    unsafe = f", {summary.safe}/{summary.episodes} safe" * (summary.safe < summary.episodes)
    return f"{summary.formation_error:.2f}{unsafe}"


def main() -> None:
    ways: dict[str, dict[str, Any]] = {
        "No reports": {"report_loss": 1},
        "Wander": {"intruders": "wander"},
        "Chase": {"intruders": "chase"},
    }
    print(f"| Policy | No intruders | {' | '.join(ways)} |\n|{'---|' * (2 + len(ways))}")
    for policy, gate in [
        ("tracker", "gatekeeper"),
        ("planner", "gatekeeper"),
        *((policy, None) for policy in ("planner", "cbf-qp", "nmpc")),
    ]:
        cells = [cell(policy, emptied("intruders"), filter=gate)]
        cells += [cell(policy, "intruders", filter=gate, **way) for way in ways.values()]
        name = f"`{policy}` {'behind gatekeeper' if gate else 'alone'}"
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
