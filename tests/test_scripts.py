"""The scripts behind the published figures are too slow to run here, but must still import."""

import runpy

import pytest

from paths import ROOT

HELPERS = {"browsers.py"}
SCRIPTS = sorted({path.name for path in (ROOT / "scripts").glob("*.py")} - HELPERS)


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_imports_and_gives_its_command(name):
    assert f"python scripts/{name}" in runpy.run_path(str(ROOT / "scripts" / name))["__doc__"]


def test_the_benchmark_imports_and_gives_its_command(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    assert "python -m scripts.benchmark" in runpy.run_module("scripts.benchmark")["__doc__"]
