"""The scripts behind the published figures are too slow to run here, but must still import."""

import runpy
import subprocess
import sys
from importlib import import_module

import pytest

from paths import ROOT

HELPERS = {"browsers.py", "transfer_worlds.py"}
SCRIPTS = sorted({path.name for path in (ROOT / "scripts").glob("*.py")} - HELPERS)


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_imports_and_gives_its_command(name):
    assert f"python scripts/{name}" in runpy.run_path(str(ROOT / "scripts" / name))["__doc__"]


def test_the_lowest_versions_of_dev_leave_out_what_needs_a_newer_core():
    command = [sys.executable, ROOT / "scripts/lowest.py", "core", "dev"]
    pins = subprocess.check_output(command, text=True).splitlines()
    packages = {pin.partition("==")[0] for pin in pins}
    assert {"scipy", "selenium"} <= packages
    assert not packages & {"cflib", "rotorpy", "import-linter", "magk-env"}


def test_the_benchmark_starts_without_torch_as_it_must_beside_jaxmarl():
    code = "import runpy, sys; sys.modules['torch'] = None"
    code += "; runpy.run_module('scripts.benchmark', run_name='__main__')"
    done = subprocess.run(
        [sys.executable, "-c", code, "--help"], cwd=ROOT, capture_output=True, text=True
    )
    assert done.stderr.startswith("Measure speed and memory: python -m scripts.benchmark")


def test_the_profile_of_a_step_still_fits_the_private_parts_of_the_batch(monkeypatch, capsys):
    monkeypatch.syspath_prepend(ROOT)
    batch = import_module("scripts.benchmark.batch")
    monkeypatch.setattr(batch, "BATCH_STEPS", 2)
    batch.profile()
    assert capsys.readouterr().out.startswith("| A team's step")
