"""Ranking, and the published pages."""

import csv
import re
import shutil
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from browsers import resize
from magk_bench.leaderboard.publish import publish
from magk_bench.leaderboard.ranking import read_sections
from magk_bench.loading.policies import division_of
from magk_bench.results.paired import mean_score
from magk_bench.results.resimulate import MismatchError
from magk_bench.results.schema import EpisodeResult, Result, summarise
from magk_env import InputError, load_suite
from runs import edit

BOARD = Path(__file__).parents[2] / "leaderboards"
TRACKER = BOARD / "results/paper--tracker--gatekeeper.json"


@pytest.fixture(scope="module")
def sections():
    return read_sections(BOARD / "results")


def test_the_published_tables_agree_with_the_result_files(sections, monkeypatch):
    monkeypatch.setattr("magk_bench.leaderboard.publish.read_sections", lambda _: sections)
    assert publish(BOARD, check=True)


def test_every_committed_row_is_on_a_built_in_suite_and_safe_behind_gatekeeper():
    for path in (BOARD / "results").glob("*.json"):
        result = Result.load(path)
        assert result.suite.sha256 == digest_of(result.suite.name), path.name
        if result.settings.filter == "gatekeeper" and not result.settings.wind_scale:
            assert result.summary.safe == len(result.episodes), path.name


def test_hindsight_is_never_beaten_and_the_baselines_are_at_full_strength(sections):
    for section in sections:
        assert section.reference().remark == "offline, best known", section.suite
        rows = (row for row in section.ranked + section.unranked)
        results = (row.result for row in rows if not row.result.settings.changed_options())
        errors = {each.title(): each.summary.formation_error for each in results}
        assert errors["cbf-qp + gatekeeper"] < errors["single-file + gatekeeper"]
        if section.suite not in ("narrows", "transfer"):  # too tight for NMPC's plans
            assert errors["nmpc + gatekeeper"] < 1.25 * errors["planner + gatekeeper"]


def test_mappo_beats_the_tracker_and_ppo_behind_gatekeeper_on_narrows():
    mappo, *others = (
        mean_score(Result.load(BOARD / f"results/narrows--{row}.json").episodes, "formation_error")
        for row in ("mappo--gatekeeper--held", "tracker--gatekeeper", "ppo--gatekeeper")
    )
    assert all(mappo.minus(other, 50).interval[1] < 0 for other in others)


@cache
def digest_of(suite):
    return load_suite(suite).digest()


def variant(folder, name, episodes=None, unsafe=0, error=None, division="map", **settings):
    result = Result.load(TRACKER).model_copy(update={"format": 4})
    kept = []
    for episode in result.episodes[:episodes]:
        changes = {
            "intervention_rate": 0.0,
            "safe": episode.index >= unsafe,
            "formation_error": error or episode.scores.formation_error,
        }
        kept.append(
            episode.model_copy(update={"scores": episode.scores.model_copy(update=changes)})
        )
    settings = result.settings.model_copy(update={"policy": "mine.py:f", **settings})
    result = result.model_copy(update={"name": name})
    changes = {"settings": settings, "episodes": tuple(kept), "summary": summarise(kept)}
    result = result.model_copy(update=changes | {"division": division})
    result.save(folder / "results" / f"{len(list(folder.rglob('*.json')))}.json")


def test_safety_ranks_first_and_other_runs_stand_apart(tmp_path):
    variant(tmp_path, "reckless", unsafe=1, error=0.1)
    variant(tmp_path, "loose", error=9.0)
    variant(tmp_path, "tight", error=2.0)
    variant(tmp_path, "partial", episodes=99, error=0.1)
    variant(tmp_path, "fine", dt=0.1, error=0.1)
    variant(tmp_path, "lucky", seed=7, error=0.1)
    (section,) = read_sections(tmp_path / "results")
    assert [row.result.name for row in section.ranked] == ["tight", "loose", "reckless"]
    assert {row.remark for row in section.unranked} == {"first 99 worlds", "--dt 0.1", "--seed 7"}


def test_failing_a_bad_episode_does_not_raise_a_row(tmp_path):
    variant(tmp_path, "honest", unsafe=1)
    honest = Result.load(tmp_path / "results/0.json")
    worst = max(honest.episodes, key=lambda each: each.scores.formation_error)
    kept = [EpisodeResult(index=0, world="", failure="?"), *honest.episodes[1:]]
    kept[worst.index] = kept[1].model_copy(update={"index": worst.index})
    changes = {"name": "sly", "episodes": tuple(kept), "summary": summarise(kept)}
    honest.model_copy(update=changes).save(tmp_path / "results/1.json")
    first, second = (row.result for row in read_sections(tmp_path / "results")[0].ranked)
    assert second.name == "sly"
    assert second.summary.formation_error < first.summary.formation_error


def test_rows_that_a_paired_test_cannot_tell_apart_share_a_rank(tmp_path):
    """The worlds differ by far more than the rows do, so only pairing can tell any apart."""
    noise = np.resize([0.3, -0.3], 100)
    for place, (name, more) in enumerate({"a": 0, "b": noise + 0.01, "c": 0.02, "d": 0}.items()):
        variant(tmp_path, name, unsafe=30 * (name == "d"))
        result = Result.load(file := tmp_path / f"results/{place}.json")
        episodes = tuple(
            each.model_copy(
                update={"scores": each.scores.model_copy(update={"formation_error": x})}
            )
            for each, x in zip(result.episodes, np.linspace(1, 9, 100) + more, strict=True)
        )
        result.model_copy(update={"episodes": episodes, "summary": summarise(episodes)}).save(file)
    ranks = {row.result.name: row.rank for row in read_sections(tmp_path / "results")[0].ranked}
    assert ranks == {"a": 1, "b": 1, "c": 3, "d": 4}


def test_the_board_leads_with_the_widest_gap_and_ranks_no_filter_apart(tmp_path):
    for suite, error in ("a", 2.2), ("b", 5.0):
        on_suite(tmp_path, suite, None, error=2.0, policy="hindsight", filter="none")
        on_suite(tmp_path, suite, "guarded", error=error)
        on_suite(tmp_path, suite, "learner", error=6.0, division="observation")
        on_suite(tmp_path, suite, "bold", error=1.0, unsafe=int(suite == "b") + 1, filter="none")
    ranks = {row.result.name: row.rank for row in read_sections(tmp_path / "results")[0].ranked}
    assert ranks == {"guarded": 1, "learner": 1, "bold": 1}
    first_table = publish(tmp_path)[0].read_text().partition("| --- |\n")[2].partition("\n\n")[0]
    assert [re.sub(r" \(not built.*?\)", "", line) for line in first_table.splitlines()] == [
        "| b | +150% | 2.00 | +150%: guarded + gatekeeper | 98/100 safe: bold "
        "| +200%: learner + gatekeeper |",
        "| a | +10% | 2.00 | +10%: guarded + gatekeeper | 99/100 safe: bold "
        "| +200%: learner + gatekeeper |",
    ]


def test_the_board_opens_with_a_table_for_each_division(tmp_path):
    variant(tmp_path, "seer", error=2.0)
    variant(tmp_path, "graph", error=4.0, division="team")
    variant(tmp_path, "learner", error=3.0, division="observation")
    variant(tmp_path, "novice", error=1.0, unsafe=7, division="observation")
    opening = publish(tmp_path)[0].read_text().partition("<details>")[0]
    cells = [line.split(" | ")[:2] for line in opening.splitlines() if "+ gatekeeper |" in line]
    assert cells == [
        ["| learner + gatekeeper", "**3.00**"],
        ["| novice + gatekeeper", "93/100 safe"],
        ["| graph + gatekeeper", "**4.00**"],
        ["| seer + gatekeeper", "**2.00**"],
    ]


def test_results_under_one_name_are_one_row_and_never_the_best_of_them(tmp_path):
    for error in (1.0, 4.0, 13.0):
        variant(tmp_path, "mine", error=error, division="team" if error > 5 else "observation")
    variant(tmp_path, "rival", error=4.5, division="team")
    variant(tmp_path, "flawed", error=0.5, division="team")
    variant(tmp_path, "flawed ", error=0.6, division="team", unsafe=1)
    (section,) = read_sections(tmp_path / "results")
    rival, mine, flawed = section.ranked
    assert (rival.result.name, rival.columns()["Training seeds"].text) == ("rival", "single")
    assert mine.result.summary.formation_error == pytest.approx((1 + 4 * 4 + 13) / 6)
    assert flawed.columns()["Success"].text.startswith("199/200")
    text = publish(tmp_path)[0].read_text()
    assert re.search(r"\| 300/300 \(96% to 100%\) \| 5.00 \(1.00 to .* \| 3 \| \[JSON", text)
    assert "mine + gatekeeper combines 0.json, 1.json, 2.json" in text

    last = tmp_path / "results/2.json"
    Result.load(last).model_copy(update={"trained_on": ("paper",)}).save(last)
    (apart,) = read_sections(tmp_path / "results")[0].unranked
    assert (apart.result.seeds, apart.remark) == (3, "trained on this suite")


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ({"error": 2.0, "policy": "copy.py:f"}, "the same seed"),
        ({"policy": "planner"}, "a built-in policy"),
        ({"observation_version": 1}, "their settings differ"),
    ],
)
def test_results_under_one_name_that_are_not_seeds_are_refused(tmp_path, second, cause):
    variant(tmp_path, "mine", error=2.0)
    variant(tmp_path, "mine", **second)
    with pytest.raises(InputError, match=rf"0\.json and 1\.json are both 'mine .*{cause}"):
        publish(tmp_path)
    edit(tmp_path / "results/1.json", ["name"], lambda _: "other")
    assert len(read_sections(tmp_path / "results")[0].ranked) == 2


def test_a_stale_table_fails_the_check(tmp_path):
    variant(tmp_path, "first")
    publish(tmp_path)
    variant(tmp_path, "second")
    with pytest.raises(MismatchError, match="disagrees"):
        publish(tmp_path, check=True)


def test_the_page_sorts_by_number_and_names_stay_text(tmp_path, browser):
    hostile = "<img src=x> | [a](b)"
    variant(tmp_path, hostile, error=10.0)
    variant(tmp_path, "nine", error=9.0, unsafe=1)
    markdown, page, *_ = publish(tmp_path)
    assert r"\<img src=x\> \| \[a\](b)" in markdown.read_text()

    def names():
        cells = browser.find_elements("css selector", "details td[id]")
        return [cell.text.removesuffix(" + gatekeeper") for cell in cells]

    browser.get(page.as_uri())
    browser.find_element("tag name", "summary").click()
    assert names() == [hostile, "nine"]
    assert not browser.find_elements("tag name", "img")
    by_error = browser.find_element("xpath", "//button[text()='Formation error (m)']")
    by_error.click()
    assert names() == ["nine", hostile]
    by_error.click()
    assert names() == [hostile, "nine"]


def on_suite(folder, suite, name, **changes):
    """A variant under the name of another suite."""
    variant(folder, name, **changes)
    last = folder / "results" / f"{len(list(folder.rglob('*.json'))) - 1}.json"
    edit(last, ["suite", "name"], lambda _: suite)


def test_a_row_on_one_suite_comes_after_those_safe_on_more(tmp_path):
    on_suite(tmp_path, "a", "narrow", error=1.0)
    for suite in "ab":
        on_suite(tmp_path, suite, "broad", error=9.0)
        on_suite(tmp_path, suite, "nearly", error=2.0, unsafe=int(suite == "b"))
    opening = publish(tmp_path)[0].read_text().partition("<details>")[0]
    assert re.findall(r"\| (\w+) \+ gatekeeper", opening) == ["broad", "nearly", "narrow"]


def test_the_overview_sorts_by_rank_with_blanks_last_and_leads_to_each_row(tmp_path, browser):
    for name, changes in {
        "few": {"unsafe": 96},
        "most": {"unsafe": 80},
        "loose": {"error": 10.0},
        "tight": {"error": 9.0},
    }.items():
        on_suite(tmp_path, "a", name, **changes)
    on_suite(tmp_path, "b", "absent")
    (tmp_path / "results/1.json").rename(tmp_path / "results/a #%41 é.json")
    browser.get(publish(tmp_path)[1].as_uri())
    table = browser.find_element("tag name", "table")

    def sorted_names():
        table.find_elements("tag name", "button")[1].click()
        return [each.text.split()[0] for each in table.find_elements("css selector", "tbody tr")]

    assert sorted_names() == ["tight", "loose", "most", "few", "absent"]
    assert sorted_names() == ["few", "most", "loose", "tight", "absent"]
    table.find_element("link text", "20/100 safe").click()
    row = browser.find_element("css selector", "tr:has(:target)")
    assert row.is_displayed()
    assert "most + gatekeeper" in row.text
    assert "(13% to 29%)" in row.text  # Wilson's interval
    browser.find_element("link text", "Add a row").click()
    assert browser.find_element("css selector", ":target").text == "Add a row"


def test_each_division_has_a_plot_of_all_its_rows_that_reads_on_a_phone(tmp_path, browser):
    for name, error in {"one": 1.0, "ten": 10.0, "hundred": 100.0, "exact": 1e-9}.items():
        variant(tmp_path, name, error=error)
    variant(tmp_path, "learner", error=3.0, division="observation")
    resize(browser, 390, 800)
    browser.get(publish(tmp_path)[1].as_uri())
    browser.find_element("tag name", "summary").click()
    learned, mapped = browser.find_elements("tag name", "figure")
    assert ("learner" in learned.text, "learner" in mapped.text) == (True, False)
    assert "exact + gatekeeper\nNot drawn: 0.000 m is off the axis" in mapped.text
    one, ten, hundred = (each.rect["x"] for each in mapped.find_elements("tag name", "circle"))
    assert ten - one == pytest.approx(hundred - ten, abs=1)
    assert ten - one > 50
    assert all(each.rect["height"] >= 12 for each in mapped.find_elements("tag name", "text"))
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 390


def test_on_a_phone_names_stay_beside_their_figures_and_lead_to_their_methods(tmp_path, browser):
    for policy, count, error in ("tracker", 9, 2.0), ("planner", 10, 2.2), ("random", 0, 90.0):
        variant(tmp_path, None, error=error, policy=policy, division=division_of(policy))
        result = Result.load(file := max(tmp_path.glob("results/*.json")))
        episodes = (
            result.episodes[0].model_copy(update={"counts": {"x": count}}),
            *result.episodes[1:],
        )
        result.model_copy(update={"episodes": episodes, "summary": summarise(episodes)}).save(file)
    resize(browser, 390, 800)
    browser.get(publish(tmp_path)[1].as_uri())
    browser.find_element("tag name", "summary").click()
    assert not browser.find_elements("css selector", "figure")[1:]  # random's has nothing to draw
    table = browser.find_elements("css selector", "details table")[1]
    headings = {each.text: each for each in table.find_elements("tag name", "button")}
    assert headings["Formation error (m)"].rect["x"] < 330
    for expected in ("tracker", "planner"):  # 9 comes before 10
        headings["Counts"].click()
        name = table.find_element("tag name", "td")
        assert (name.text.split()[0], 0 <= name.rect["x"] < 30) == (expected, True)
    name.find_element("tag name", "a").click()
    assert "beam search" in browser.find_element("css selector", "tr:has(:target)").text


def test_the_commands_that_the_page_gives_add_a_row(tmp_path, magk_here):
    variant(tmp_path, "first")
    (tmp_path / "mine.py").write_text("Mine = lambda observation: [0, 0, 1]")
    commands = re.search(r"```sh\n(.*?)\n```", publish(tmp_path)[0].read_text(), re.DOTALL)[1]
    for command in commands.replace("--suite", "--episodes 1 --horizon 0 --suite").splitlines():
        magk_here(*command.split()[1:])
    assert "mine.py:Mine + gatekeeper" in (tmp_path / "index.html").read_text()


def test_the_csv_holds_numbers_and_no_formula(tmp_path):
    names = ["=1+1", " +cmd|' /C calc'!A0", "\t@SUM(A1)", "-2", 'a,"b"\n=c']
    for place, name in enumerate(names):
        variant(tmp_path, name, error=place + 1.5, unsafe=3)
    variant(tmp_path, "fine", dt=0.1)
    with publish(tmp_path)[2].open(newline="", encoding="utf-8") as file:
        *ranked, apart = csv.DictReader(file, quoting=csv.QUOTE_NONNUMERIC)
    expected = ["'=1+1", "'+cmd|' /C calc'!A0", "'@SUM(A1)", "'-2", 'a,"b" =c']
    assert [row["name"] for row in ranked] == expected
    keys = "suite", "rank", "safe", "formation_error", "error_high", "cost", "training_steps"
    assert [ranked[1][key] for key in keys] == ["paper", 2, 97, 2.5, 2.5, 0, ""]
    assert (apart["rank"], apart["remark"]) == ("", "not ranked: --dt 0.1")
    assert publish(tmp_path, check=True)


def test_names_stay_text_in_latex(tmp_path):
    variant(tmp_path, r"[a] \input{x} 5% & $^^5c_#~", error=2.0)
    variant(tmp_path, "*PPO-λ é 中 <|> --x", error=3.0)
    variant(tmp_path, "".join(map(chr, [*range(1, 0x180), *range(0x390, 0x400)])), error=4.0)
    text = publish(tmp_path)[3].read_text(encoding="ascii")
    assert r"{[}a{]} \textbackslash{}input\{x\} 5\% \& \$\textasciicircum{}" in text
    assert r"{*}PPO-{}$\lambda$ \'{e} {[U+4E2D]}" in text
    assert r"100/100\\(96\%--100\%)" in text
    if not shutil.which("pdflatex"):
        pytest.skip("compiling the tables needs pdflatex on the PATH")
    paper = r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{leaderboard}"
    (tmp_path / "paper.tex").write_text(paper + r"\end{document}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
