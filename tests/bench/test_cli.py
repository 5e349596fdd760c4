"""The `magk` command itself, and `magk run`."""

import subprocess
import sys
from importlib.metadata import version

import pytest
from PIL import Image

import oracle
from magk_bench.cli import COMMANDS, app
from magk_env import Flight
from paths import ROOT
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
        ("bench --time-limit nan", "--time-limit: Input should be a finite number"),
        ("bench --episodes 101", "has 100 worlds"),
    ],
)
def test_bad_input_gets_one_line(magk_here, tmp_path, arguments, cause):
    (tmp_path / "taken").touch()
    said = magk_here(*arguments.split(), status=1)
    (line,) = said.splitlines()
    assert cause in line


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run --dt fast", "--dt: Input should be a valid number"),
        ("run --weather storm", "--weather: Input should be 'gusts', "),
        ("run --wind 1", "--wind requires 2"),
        ("run --polcy ppo", "Did you mean --policy?"),
        ("live --checkpoint w", "Unknown option: --checkpoint"),
        ("train --format 1", "Unknown option: --format"),
        ("live --wind 1 0", "Unknown option: --wind"),
        ("export f.json", "--out"),
        ("verify", "FILE"),
        ("walk", "walk"),
    ],
)
def test_a_line_that_cannot_be_read_gets_one_line_and_status_2(magk_here, arguments, cause):
    (line,) = magk_here(*arguments.split(), status=2).splitlines()
    assert cause in line


def parsed(line):
    return app.parse_args(line, exit_on_error=False)[1].arguments


def test_values_may_be_negative_repeated_or_in_pairs():
    city = parsed("city --start -33.9,151.2,50 --via -1,2,30 --via 3,-4,30 m --goal=-34,151,50")
    assert [place[:2] for _, place in city["route"].places()] == [
        (-33.9, 151.2),
        (-1, 2),
        (3, -4),
        (-34, 151),
    ]
    run = parsed("run --wind 1 0.3 w --traffic a --traffic b --traffic-start -20 --out=-o")
    assert (run["settings"].wind, run["scenario"], run["out"].name) == ((1, 0.3), "w", "-o")
    assert (len(run["traffic"].traffic), run["traffic"].traffic_start) == (2, "-20")
    bench = parsed("bench --no-resume --seed 1 --seed 2 --observation-version 1 --name none")
    assert (bench["options"].resume, bench["options"].name) == (False, "none")
    assert (bench["settings"].seed, bench["settings"].observation_version) == (2, 1)


def test_a_default_that_is_typed_counts_as_given():
    given = parsed("train --seed 0 --no-features")["given"]
    assert given.model_dump(exclude_unset=True) == {"seed": 0, "features": False}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_has_help(command):
    shown = app[command].assemble_argument_collection(parse_docstring=True).filter_by(show=True)
    assert shown
    assert [each.name for each in shown if not each.parameter.help] == []


def test_a_closed_pipe_is_no_traceback():
    command = [sys.executable, "-m", "magk_bench", "verify", ROOT / "tests/formats/result-1.json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        child.stdout.close()
        assert b"BrokenPipe" not in child.stderr.read()
    assert child.returncode == 1


def test_the_usual_options(magk_here):
    assert magk_here("--version").strip() == f"magk-env {version('magk-env')}"
    assert magk_here("bench", "-h") == magk_here("bench", "--help")
    assert magk_here(status=2) == magk_here("--help")


def test_run_says_who_hit_what(magk_here, tmp_path):
    straight(obstacles=[cylinder(30, 5, 2)]).save(tmp_path / "world.json")
    (tmp_path / "mine.py").write_text("ahead = lambda seen: [0, 0, 1]")
    said = magk_here("run", "world.json", "--filter", "none", "--policy", "mine.py:ahead")
    assert "follower_0 hit obstacle 0 (cylinder) at 31.0 s" in said


def test_help_imports_nothing_heavy():
    code = "from magk_bench.cli import *; app.help_print([]); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], timeout=60).returncode == 0
