"""Where a step of the batch goes: python scripts/profile_kernels.py [SUITE]

It samples 256 teams with random actions behind gatekeeper, on one thread, and prints the share of
each kernel and of each kind of instruction. It needs x86-64 Linux, perf and objdump.
"""

import os
import re
import signal
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from magk_env.envs.batch_kernels import step_queue
from magk_env.jit.cache import load
from magk_safety.filters.batch import filter_queue

# The first that matches an instruction is its kind.
KINDS = {
    "divisions and roots": r"v?(div|sqrt)",
    "comparisons and branches": r"j|v?u?comi|v?cmp|test|call|ret",
    "moves to and from the stack": r"push|pop|v?mov.*%rsp",
    "other moves": r"[vk]?mov",
    "other floating-point arithmetic": r"v",
    "integer arithmetic": r"",
}


def output(*command: object) -> str:
    return subprocess.run([*map(str, command)], capture_output=True, text=True, check=True).stdout


def instructions(kernel: Any, folder: Path) -> Iterator[tuple[int, tuple[str, str]]]:
    """By the address after each, where a sample of it lands: its function, and its kind."""
    ((types, compiled),) = kernel.entry.overloads.items()
    _, (library, *_) = load(kernel.entry.cache.path(types, kernel.entry.targetctx.codegen()))
    (file := folder / "kernel.o").write_bytes(library[2][0])
    listing, entry = (
        output("objdump", "-d", "--no-show-raw-insn", file),
        compiled.fndesc.mangled_name,
    )
    functions = re.findall(r"^(\w+) <(.*)>:\n((?:.+\n)+)", listing, re.MULTILINE)
    base = compiled.library.get_pointer_to_function(entry)
    base -= next(int(start, 16) for start, name, _ in functions if name == entry)
    for _, name, body in functions:
        rows, found = (
            re.findall(r"(\w+):\t(.*)", body),
            re.search(r"\d([a-z_]+)_[0-9a-f]{32}", name),
        )
        for (_, text), (after, _) in pairwise(rows):
            kind = next(kind for kind, pattern in KINDS.items() if re.match(pattern, text))
            yield base + int(after, 16), (found[1] if found else name, kind)


def main(suite: str = "train") -> None:
    env: Any = gymnasium.make_vec("magk_safety:SafeFormation-v0", 256, suite=suite, threads=1)
    actions = np.random.default_rng(0).uniform(-1, 1, (400, *env.action_space.shape))
    env.reset(seed=0)
    env.step(actions[0])
    with tempfile.TemporaryDirectory() as name:
        data = Path(name, "samples")
        record = f"perf record -q -e cpu-clock -F 5000 -p {os.getpid()} -o".split()
        with subprocess.Popen([*record, data]) as perf:
            for action in [*actions] * 8:
                env.step(action)
            perf.send_signal(signal.SIGINT)
        code = dict(
            row for each in (step_queue, filter_queue) for row in instructions(each, Path(name))
        )
        samples = output("perf", "script", "-i", data, "-F", "ip,dso").splitlines()
    places = [
        code.get(int(row.split()[0], 16))
        or ("the C library's trigonometry" if "libm" in row else "Python and NumPy",) * 2
        for row in samples
    ]
    for column in zip(*places, strict=True):
        for part, count in Counter(column).most_common(14):
            print(f"{count / len(places):4.0%} {part}")
        print()


if __name__ == "__main__":
    main(*sys.argv[1:])
