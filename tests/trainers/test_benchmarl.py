import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[2] / "examples/train_benchmarl.py"


@pytest.mark.timeout(960)
def test_mappo_learns_with_no_violation(tmp_path):
    """The example asserts both."""
    subprocess.run([sys.executable, EXAMPLE], cwd=tmp_path, check=True, timeout=900)
