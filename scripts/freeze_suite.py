"""Draw a built-in suite again: python scripts/freeze_suite.py paper

The shipped files are the benchmark. Any change to the planner draws other leader paths, so a
released suite is never drawn again: give the new one a new name.
"""

import json
import sys

from rich.progress import track

from magk_baselines import Planner
from magk_env import MagkError, Scenario, fly, parallel_env
from magk_env.files.storage import write_text
from magk_env.worlds.recipes import draw, planned, seeded_by
from magk_env.worlds.suites import BUILT_IN, DATA
from magk_safety import Gatekeeper
from transfer_worlds import KINDS


def transfer_world(index: int) -> Scenario:
    """It is drawn again only if its leader has no path, or gatekeeper refuses it."""
    random, recipe = seeded_by(name := f"transfer/{index}"), KINDS[index % len(KINDS)]
    while True:
        try:
            world = planned(name, recipe(random), random)
            flight = fly(Gatekeeper(parallel_env(world)), Planner())
        except MagkError as error:
            print(error)
        else:
            assert not flight.violations
            return world


def main(names: list[str]) -> None:
    if not names or not set(names) <= set(BUILT_IN):
        sys.exit(f"name one or more of: {', '.join(BUILT_IN)}")
    for name in names:
        kind, size = BUILT_IN[name]
        worlds = [
            transfer_world(index) if name == "transfer" else draw(kind, f"{name}/{index}")
            for index in track(range(size), name)
        ]
        lines = [json.dumps(world.to_dict(), separators=(",", ":")) + "\n" for world in worlds]
        write_text(DATA / f"{name}.jsonl", "".join(lines))


if __name__ == "__main__":
    main(sys.argv[1:])
