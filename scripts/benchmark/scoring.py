"""Scoring a torch network that declares nothing, beside the last release. It needs a git clone."""

import json
import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from .commands import MAGK
from .measuring import report

RELEASE = "87bedd6"
FEW = 6  # worlds for the release, which would take a quarter of an hour over all of them
ROOT = Path(__file__).parents[2]
POLICY = """
import torch
network = torch.load("network.pt", weights_only=False)
"""


def scoring() -> None:
    import torch

    from .imitation import fitted

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        torch.save(fitted(), folder / "network.pt")
        (folder / "mine.py").write_text(POLICY)
        release = _checked_out(folder / "release")
        for code in (release, ROOT):
            _bench(code, folder, 1)  # which compiles
        (one, _), (few, before) = (_bench(release, folder, count) for count in (1, FEW))
        seconds, alone = _bench(ROOT, folder, FEW)
        whole, scores = _bench(ROOT, folder, 100)
        _, shared = _bench(ROOT, folder, FEW, jobs=2)

    error, earlier = (np.array([one["formation_error"] for one in run]) for run in (alone, before))
    rate = np.mean([each["intervention_rate"] for each in scores])
    figure = f"error {np.mean([each['formation_error'] for each in scores]):.2f} m"
    report("A fitted 256 × 256 network on `paper`", f"{figure}, {rate:.1%} rejected", "", True)
    figure = f"{seconds:.1f} s against {few:.1f} s: {few / seconds:.1f} times as quick"
    report(f"CPU time for its first {FEW} worlds, starting included", figure, "", True)
    estimate = one + 99 * (few - one) / (FEW - 1)
    figure = f"{whole:.1f} s against about {estimate:.0f} s: {estimate / whole:.1f} times as quick"
    report("For all 100, the release's extrapolated", figure, "20 times", estimate >= 20 * whole)
    change = np.abs(error / earlier - 1).max()
    report("Largest change in a world's error", f"{change:.1e} of it", "2%", change <= 0.02)
    same = alone == shared
    report("Figures with one job and with two", "the same" if same else "differ", "the same", same)


def _checked_out(folder: Path) -> Path:
    folder.mkdir()
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    return folder


def _bench(code: Path, folder: Path, worlds: int, jobs: int = 1) -> tuple[float, list[Any]]:
    """The CPU seconds of the command and its workers, and each episode's scores."""
    packages = [str(code / each) for each in ("", "safety", "baselines", "leaderboards")]
    options = f"--policy mine.py:network --episodes {worlds} --jobs {jobs} --out r.json".split()
    environment, began = os.environ | {"PYTHONPATH": os.pathsep.join(packages)}, os.times()
    command = [*MAGK, "bench", "--suite", "paper", *options]
    subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
    ended, episodes = os.times(), json.loads((folder / "r.json").read_text())["episodes"]
    (folder / "r.json").unlink()
    seconds = ended.children_user + ended.children_system
    return seconds - began.children_user - began.children_system, [
        each["scores"] for each in episodes
    ]
