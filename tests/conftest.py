import signal
import subprocess
import sys

import matplotlib
import pytest
from hypothesis import settings

from browsers import chromium

# A shell starts background jobs with Ctrl-C ignored, and the tests of it would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--episodes", type=int, default=400, help="of each test of the guarantee")


@pytest.fixture
def magk(tmp_path):
    """Runs the real command in an empty folder. No run may end in a traceback."""

    def run(*arguments, status=0):
        command = [sys.executable, "-m", "magk_bench", *map(str, arguments)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout + done.stderr

    return run


@pytest.fixture
def browser():
    pytest.importorskip("selenium")
    with chromium() or pytest.skip("needs chromium and chromedriver on the PATH") as opened:
        yield opened
