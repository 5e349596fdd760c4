"""The `magk` command itself, and `magk run`."""

import subprocess
import sys
from importlib.metadata import version

import pytest
from PIL import Image

import oracle
from magk_env import Flight
from worlds import cylinder, straight


def test_run_with_no_arguments_flies_and_draws(magk, tmp_path):
    said = magk("run")
    verdict = oracle.judge(Flight.load(tmp_path / "out/flight.json"))
    assert verdict.safe
    assert f"{verdict.error:.2f}" in said
    with Image.open(tmp_path / "out/figure.png") as figure:
        assert (123, 50, 148, 255) in {colour for _, colour in figure.getcolors(10**6)}
    assert "<script src" not in (tmp_path / "out/replay.html").read_text()


def test_a_name_stays_text_and_an_empty_world_is_drawn(magk_here, tmp_path):
    short = {"start": [0, 0, 0], "segments": [[6, 0, 0]]}
    straight(name="</title><b>$\\x$ [/red]", leader=short).save(tmp_path / "odd.json")
    assert "</title><b>$\\x$ [/red]" in magk_here(
        "run", "odd.json", "--filter", "none", "--animation"
    )
    assert "</title><b>" not in (tmp_path / "out/replay.html").read_text()
    with Image.open(tmp_path / "out/flight.gif") as animation:
        assert animation.n_frames >= 12


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run missing.toml", "missing.toml: No such file"),
        ("run --policy trackr", "unknown policy 'trackr'"),
        ("run --policy nowhere.py:f", "cannot load nowhere.py"),
        ("run --dt nan", "--dt"),
        ("run --dt 5", "use a shorter dt"),
        ("run --out taken/inside", "cannot write"),
        ("bench --time-limit nan", "--time-limit is above 0"),
        ("bench --episodes 101", "has 100 worlds"),
    ],
)
def test_bad_input_gets_one_line(magk_here, tmp_path, arguments, cause):
    (tmp_path / "taken").touch()
    said = magk_here(*arguments.split(), status=1)
    (line,) = said.splitlines()
    assert cause in line


def test_the_usual_options(magk_here):
    assert magk_here("--version").strip() == f"magk-env {version('magk-env')}"
    assert magk_here("bench", "-h") == magk_here("bench", "--help")


def test_run_says_who_hit_what(magk_here, tmp_path):
    straight(obstacles=[cylinder(30, 5, 2)]).save(tmp_path / "world.json")
    (tmp_path / "mine.py").write_text("ahead = lambda seen: [0, 0, 1]")
    said = magk_here("run", "world.json", "--filter", "none", "--policy", "mine.py:ahead")
    assert "follower_0 hit obstacle 0 (cylinder) at 31.0 s" in said


def test_help_imports_nothing_heavy():
    code = "import sys, magk_bench.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], timeout=60).returncode == 0
