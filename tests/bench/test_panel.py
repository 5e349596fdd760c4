"""Comparing filters: the panel's figures, its files, and paired differences."""

import csv
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from scipy import stats

from magk_baselines import Tracker
from magk_bench.leaderboard import filters
from magk_bench.results.paired import mean_score, time_of
from magk_bench.results.panel import ORDINARY, read_panels
from magk_bench.results.schema import EpisodeResult, Result, Scores
from magk_env import Flight, InputError, fly, parallel_env
from runs import edit
from worlds import cylinder, straight

MINE = """
class Level:
    def __init__(self, mission, most=0.0):
        self.most = most

    def filter(self, states, actions):
        return actions.clip([-1, -self.most, -1], [1, self.most, 1])
"""
NAME = r"$a_1$ <b> & \x"
PANEL = "bench", "--panel", "--suite", "worlds"


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    """The tracker is safe alone in the last world, and in no other."""
    folder = tmp_path_factory.mktemp("panel")
    (folder / "worlds").mkdir()
    for index, side in enumerate([6, 7, 40]):
        straight(obstacles=[cylinder(30, side, 3)]).save(folder / f"worlds/{index}.json")
    (folder / "mine.py").write_text(MINE)
    own = "--filter", "mine.py:Level", "--filter-name", NAME, "--against", "gatekeeper"
    command = [
        sys.executable,
        "-m",
        "magk_bench",
        *PANEL,
        *own,
        "--out",
        "filters",
        "--flights",
        "f",
    ]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder, done.stdout


@pytest.fixture
def copy(flown, tmp_path):
    shutil.copytree(flown[0], tmp_path, dirs_exist_ok=True)
    return tmp_path


def written(folder):
    (file,) = folder.glob("filters/*.csv")
    rows = csv.DictReader(file.read_text(encoding="utf-8").splitlines())
    return {(row["filter"], row["figure"]): row for row in rows}


def flights_of(folder, filter, policies):
    return [
        Flight.load(file)
        for policy in policies
        for file in sorted(folder.glob(f"f/*--{policy}--{filter}/*.json"))
    ]


def test_each_figure_is_that_of_the_flights(flown):
    folder, table = flown[0], written(flown[0])
    guarded, alone = (flights_of(folder, each, ORDINARY) for each in ("gatekeeper", "none"))
    hostile = flights_of(folder, "none", ["ram-aircraft", "ram-obstacles", "swing", "circle"])
    sizes = [np.linalg.norm(each.actions() - each.requested(), axis=-1) for each in guarded]
    needless = [size for size, bare in zip(sizes, alone, strict=True) if not bare.violations]
    assert 0 < len(needless) < len(guarded) == 9
    expected = {
        ("none", "Safe, ordinary"): len(needless) / 9,
        ("none", "Safe, hostile"): np.mean([not each.violations for each in hostile]),
        ("gatekeeper", "Safe, hostile"): 1,
        ("gatekeeper", "Price (m), tracker"): np.mean(
            [np.linalg.norm((each.states - each.slots())[..., :3], axis=-1) for each in guarded[:3]]
        ),
        ("gatekeeper", "Safe alone, changed"): np.mean(np.array(needless) > 0),
        ("gatekeeper", "Safe alone, untouched"): np.mean([not each.any() for each in needless]),
        ("gatekeeper", "Corrections, number"): np.mean([(each > 0).sum() for each in sizes]),
        ("gatekeeper", "Corrections, sum"): np.mean([each.sum() for each in sizes]),
        ("gatekeeper", "Corrections, greatest"): np.mean([each.max() for each in sizes]),
    }
    for key, value in expected.items():
        assert float(table[key]["value"]) == pytest.approx(value, rel=1e-4), key
    price = [float(table[each, "Price (m), tracker"]["value"]) for each in (NAME, "gatekeeper")]
    found = float(table["gatekeeper", "Price (m), tracker"]["difference"])
    assert found == pytest.approx(price[0] - price[1], abs=1e-5)
    assert table["none", "Time (µs), mean"]["value"] == ""
    assert f"{NAME} minus gatekeeper" in flown[1]


def test_it_writes_a_figure_and_tables_in_which_names_stay_text(copy):
    (tex,), (png,) = copy.glob("filters/*.tex"), copy.glob("filters/*.png")
    assert r"\$a\_1\$ \textless{}b\textgreater{} \& \textbackslash{}x" in tex.read_text("ascii")
    assert png.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
    with Image.open(png) as figure:
        colours = {colour for _, colour in figure.convert("RGB").getcolors(2**24)}
    assert {(0x00, 0x72, 0xB2), (0xD5, 0x5E, 0x00)} <= colours
    if not shutil.which("pdflatex"):
        pytest.skip("compiling the tables needs pdflatex on the PATH")
    paper = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    (copy / "paper.tex").write_text(paper + tex.read_text("ascii") + r"\end{document}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=copy, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout


def test_the_leaderboard_gains_the_table_and_marks_times_from_another_machine(copy, magk_here):
    for file in copy.glob("filters/results/*--gatekeeper.json"):
        edit(file, ["machine"], lambda _: "an abacus")
    magk_here("leaderboard", ".")
    page = (copy / "README.md").read_text(encoding="utf-8")
    marked = [line.split(" | ")[0] for line in page.splitlines() if "† |" in line]
    assert marked == ["| gatekeeper"]
    assert "† are from another machine: an abacus" in page
    assert "<b> &" not in (copy / "index.html").read_text(encoding="utf-8")
    (panel,) = read_panels(copy / "filters/results")
    assert filters.differences(panel, *panel.entries[:2])["Time (µs), mean"].text == ""


def test_a_later_run_adds_its_filter_and_one_that_fails_changes_nothing(copy, magk_here):
    magk_here(*PANEL, "--filter", "mine.py:Level", "--filter-setting", "most=1", "--out", "filters")
    names = {name for name, _ in written(copy)}
    assert names == {"gatekeeper", NAME, "mine.py:Level(most=1)", "none"}
    before = {file: file.read_bytes() for file in copy.glob("filters/**/*.json")}
    again = "--filter", "mine.py:Level", "--filter-name", NAME, "--out", "filters", "--flights", "f"
    (copy / "mine.py").write_text(MINE.replace("self.most = most", "raise ValueError('oops')"))
    assert "every episode failed" in magk_here(*PANEL, *again, status=1)
    assert before == {file: file.read_bytes() for file in copy.glob("filters/**/*.json")}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--policy nmpc", "leave out --policy"),
        ("--checkpoint a", "leave out --checkpoint"),
        ("--out r.json", "--out is a folder"),
        ("--against gatekeper", "--against gatekeper: "),
        ("--against mine.py:Missing", "Missing"),
        ("--filter shield --filter-name shield2 --out mine.py", "cannot write"),
        ("--episodes 4", "has 3 worlds"),
        ("--episodes 2 --out filters", "it is from another command"),
    ],
)
def test_a_mistake_is_told_before_anything_flies(copy, magk_here, words, cause):
    said = magk_here(*PANEL, *words.split(), status=1)
    assert cause in said
    assert said.count("\n") == 1


def test_a_missing_result_or_a_second_one_is_refused(copy):
    results = copy / "filters/results"
    shutil.copy(next(results.glob("*--swing--none.json")), results / "z.json")
    with pytest.raises(InputError, match="a second result of swing"):
        read_panels(results)
    (results / "z.json").unlink()
    next(results.glob("*--swing--gatekeeper.json")).unlink()
    with pytest.raises(InputError, match="lacks swing behind gatekeeper"):
        read_panels(results)


def test_failing_in_the_hard_worlds_earns_no_better_price(copy, magk_here):
    refusal = "assert mission.scenario.name != '0.json'; self.most = most"
    (copy / "mine.py").write_text(MINE.replace("self.most = most", refusal))
    said = magk_here(
        *PANEL, "--filter", "mine.py:Level", "--filter-name", "shy", "--out", "filters"
    )
    assert "/9, 3 failed" in said
    table = written(copy)
    assert table["shy", "Price (m), tracker"]["value"] == ""
    assert table["gatekeeper", "Price (m), tracker"]["difference"] == ""
    assert float(table["gatekeeper", "Safe, ordinary"]["value_low"]) == pytest.approx(0.4385, 1e-3)
    shy, alone = (next(copy.glob(f"filters/results/*--tracker--{x}.json")) for x in ("shy", "none"))
    assert "Formation error (m) +0.000 (" in " ".join(magk_here("compare", shy, alone).split())


def test_compare_gives_the_paired_difference_of_each_figure(copy, magk_here):
    files = [
        next(copy.glob(f"filters/results/*--tracker--{each}.json"))
        for each in ("gatekeeper", "none")
    ]
    errors = [Result.load(each).summary.formation_error for each in files]
    said = " ".join(magk_here("compare", *files).split())
    assert "tracker + gatekeeper minus tracker, in 3 worlds" in said
    assert f"Formation error (m) {errors[0] - errors[1]:+.3f} (" in said
    assert "Success +66.7% (+0.0% to +100.0%)" in said
    edit(files[1], ["suite", "sha256"], lambda _: "0")
    assert "different suites" in magk_here("compare", *files, status=1)


def episodes_with(errors, times=None):
    """From (seeds, worlds)."""
    others = dict.fromkeys(["separation", "intervention_rate", "effort", "roughness"], 0)
    return [
        EpisodeResult(
            index=index,
            checkpoint=seed,
            world="",
            scores=Scores(safe=True, formation_error=error, **others),
            decision_times=times[index] if times else {},
        )
        for (seed, index), error in np.ndenumerate(errors)
    ]


def test_a_paired_interval_agrees_with_scipy_and_cancels_what_the_worlds_share():
    random = np.random.default_rng(0)
    first = random.normal(10, 3, 200)
    second = first - random.normal(0.2, 0.1, 200)
    one, other = (mean_score(episodes_with([each]), "formation_error") for each in (first, second))
    theirs = stats.ttest_rel(first, second).confidence_interval()
    np.testing.assert_allclose(one.minus(other, 200).interval, theirs, atol=0.002)


def test_training_seeds_widen_a_difference():
    seeds = np.array([[1.0], [2.0], [3.0]]) + np.zeros(50)
    sample = mean_score(episodes_with(seeds), "formation_error")
    value, (low, high) = sample.minus(sample, 50)
    assert value == 0
    assert low <= -1 < 1 <= high


def test_times_are_pooled_over_flights():
    episodes = episodes_with([[0, 0]], [{0: 98}, {50: 1, 100: 1}])  # bins of 1, 10 and 100 µs
    assert time_of(episodes, "decision_times").estimate(2).value == pytest.approx(2.08)
    assert time_of(episodes, "decision_times", 0.99).estimate(2).value == pytest.approx(10)


@pytest.mark.parametrize("axis", range(3))
def test_flipping_any_axis_between_its_limits_is_as_rough(axis):
    vehicle = {"turn_radius": 10, "climb_deg": [-20, 20], "speed": [0.8, 1.0]}
    flight = fly(parallel_env(straight(vehicle=vehicle)), Tracker())
    actions = np.zeros(flight.controls.shape)
    actions[::2, :, axis], actions[1::2, :, axis] = 1, -1
    controls = actions * [0.1, np.radians(20), 0.1] + [0, 0, 0.9]
    assert replace(flight, controls=controls).figures().roughness == pytest.approx(2)
