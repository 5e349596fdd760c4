"""Scoring a torch network that declares nothing, so that gatekeeper rolls out copies of it."""

import json
import tempfile
from pathlib import Path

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
        command = [*MAGK, "bench", "--policy", f"{folder}/mine.py:network", "--out", str(out)]
        run([*command, "--episodes", "1"])  # which compiles
        seconds, _ = run([*command, "--jobs", "1"])
        rate = json.loads(out.read_text())["summary"]["intervention_rate"]
    name = "Scoring a 256 × 256 torch network on `paper`, with one job"
    report(name, f"{seconds:.0f} s; {rate:.1%} rejected")
