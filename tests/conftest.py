import signal
import subprocess
import sys
import warnings
from contextlib import nullcontext

import matplotlib
import pytest
from hypothesis import settings

import browsers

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
def magk_here(tmp_path, monkeypatch, capsys):
    """As `magk`, but in this process, episodes and all, which saves seconds of starting Python."""
    from magk_bench.cli import main
    from magk_bench.loading.imports import find
    from magk_bench.running.episode import try_episode

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)

    def here(jobs, *_):
        return (try_episode(job) for job in jobs)

    monkeypatch.setattr("magk_bench.running.bench.in_processes", here)
    monkeypatch.setattr("magk_bench.workflows.panel.processes", lambda _: nullcontext(here))

    def run(*arguments, status=0):
        find.cache_clear()
        monkeypatch.setattr(sys, "argv", ["magk", *map(str, arguments)])
        with pytest.raises(SystemExit) as end:
            main()
        code, said = end.value.code or 0, "".join(capsys.readouterr())
        code, said = (1, f"{said}{code}\n") if isinstance(code, str) else (code, said)
        assert code == status, said
        return said

    yield run
    find.cache_clear()


@pytest.fixture(params=["chromium", pytest.param("firefox", marks=pytest.mark.slow)])
def browser(request):
    pytest.importorskip("selenium")
    found = getattr(browsers, request.param)()
    with found or pytest.skip(f"needs {request.param} and its driver on the PATH") as opened:
        yield opened
