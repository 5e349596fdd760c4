import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_sb3_learns_and_is_then_scored(magk, tmp_path):
    example = ROOT / "examples/train_sb3.py"
    subprocess.run([sys.executable, example], cwd=tmp_path, check=True, timeout=240)
    assert "2/2" in magk("bench", "--policy", f"{example}:Trained", "--horizon", 0, "--episodes", 2)
