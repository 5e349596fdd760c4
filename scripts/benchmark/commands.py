"""The `magk` command, from the start of its process."""

import sys
import tempfile

from .measuring import report, run

MAGK = [sys.executable, "-m", "magk_bench"]
FIRST_STEP = """
import magk_env, magk_safety
env = magk_safety.Gatekeeper(magk_env.parallel_env())
env.reset()
env.step(dict.fromkeys(env.agents, (0, 0, 1)))
"""


def commands() -> None:
    with tempfile.TemporaryDirectory() as cache:
        seconds, _ = run([*MAGK, "run", "--out", cache], cache)
        report("First `magk run`, compiling", f"{seconds:.0f} s")
        seconds, _ = run([*MAGK, "--help"], cache)
        report("`magk --help`", f"{seconds:.2f} s")
        seconds, _ = run([sys.executable, "-c", FIRST_STEP], cache)
        report("From starting Python to a first filtered step", f"{seconds:.1f} s")
        seconds, megabytes = run([*MAGK, "bench", "--suite", "paper"], cache)
        figure = f"{seconds:.1f} s, {megabytes:.0f} MB"
        report("`magk bench --suite paper`", figure)
