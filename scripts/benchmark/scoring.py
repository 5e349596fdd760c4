"""Scoring torch networks."""

import json
import tempfile
import time
from pathlib import Path

import magk_bench
from magk_env import PolicyInputs

from .commands import MAGK
from .measuring import report, run

POLICY = """
import pathlib, torch
network = torch.load(pathlib.Path(__file__).with_name("network.pt"), weights_only=False)
"""


def scoring() -> None:
    import torch

    from .imitation import fitted

    with tempfile.TemporaryDirectory() as folder:
        torch.save(fitted(), Path(folder, "network.pt"))
        Path(folder, "mine.py").write_text(POLICY)
        out = Path(folder, "result.json")
        command = [*MAGK, "bench", "--policy", f"{folder}/mine.py:network"]
        run([*command, "--episodes", "1"])  # which compiles
        seconds, _ = run([*command, "--jobs", "1", "--out", str(out)])
        rate = json.loads(out.read_text())["summary"]["intervention_rate"]
    name = "Scoring a 256 × 256 torch network on `paper`, with one job"
    report(name, f"{seconds:.0f} s; {rate:.1%} rejected")


def recurrent() -> None:
    import torch

    from .imitation import fitted

    class Recurrent(torch.nn.Module):
        policy_inputs = PolicyInputs(memory=True)

        def __init__(self) -> None:
            super().__init__()
            self.pilot, self.cell, self.hidden = fitted(), torch.nn.GRUCell(104, 32), None

        def forward(self, seen: torch.Tensor) -> object:
            self.hidden = self.cell(seen, self.hidden)
            return self.pilot(seen) + 0.01 * self.hidden[:, :3]

    network, seconds = Recurrent(), []
    for suite, worlds in [("windy", 1), ("paper", 20), ("windy", 20)]:  # the first loads code
        began = time.process_time()
        magk_bench.evaluate(network, suite, episodes=worlds)
        seconds.append((time.process_time() - began) / worlds)
    report(
        "Scoring a recurrent network on a world of `paper`, `windy`",
        "{1:.2f}, {2:.2f} s".format(*seconds),
    )
