"""Measure speed and memory: python -m scripts.benchmark [PART ...]

The parts are commands, steps, planning, batch, profile, batch_sizes, training, endless, scoring,
recurrent, decisions, teams, links, starts, obstacles, footprints, traffic, intruders and sizes.
Run it on an idle machine; it takes a quarter of an hour. `batch` is compared with JaxMARL if that
is installed. For that part, make an environment of its own, with:
pip install . jaxmarl==0.2.0 psutil
"""

import sys

from magk_bench.results.provenance import machine

from .batch import batch, batch_sizes, profile
from .commands import commands
from .decisions import decisions
from .endless import endless
from .planning import planning
from .scaling import footprints, intruders, links, obstacles, sizes, starts, teams, traffic
from .scoring import recurrent, scoring
from .steps import steps
from .training import training

if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (
            commands,
            steps,
            planning,
            batch,
            profile,
            batch_sizes,
            training,
            endless,
            scoring,
            recurrent,
            decisions,
            teams,
            links,
            starts,
            obstacles,
            footprints,
            traffic,
            intruders,
            sizes,
        )
    }
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    print(f"{machine()}\n\n| Measure | Result |\n|---|---|")
    for name in sys.argv[1:] or parts:
        parts[name]()
