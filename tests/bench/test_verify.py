"""Checking results against their flights."""

import shutil
from pathlib import Path

import pytest

from magk_bench.results.resimulate import MismatchError
from magk_bench.results.schema import (
    EpisodeResult,
    Result,
    summarise,
)
from magk_bench.results.verify import verify
from runs import edit, save_worlds
from worlds import cylinder, straight

ROOT = Path(__file__).parents[2]


def test_verify_accepts_what_was_flown_and_catches_edits(magk_here, tmp_path):
    magk_here("bench", "--episodes", 2, "--out", "true/r.json", "--flights", "true/flights")
    edit(tmp_path / "true/r.json", ["settings", "policy"], lambda _: "trap.py:policy")
    (tmp_path / "trap.py").write_text("open('sprung', 'w')")
    assert "agrees with its 2 flights" in magk_here("verify", "true/r.json")
    assert "replays: safe" in magk_here("verify", "true/flights/0001.json")
    assert not (tmp_path / "sprung").exists()

    flight = "flights/0001.json"
    for file, keys, change, cause in [
        ("r.json", ["summary", "formation_error"], lambda x: x - 0.01, "summary's formation_error"),
        ("r.json", ["suite", "sha256"], lambda _: "0" * 64, "not the built-in paper"),
        ("r.json", ["settings", "fixed_speed"], lambda _: True, "another step or speed"),
        ("r.json", ["settings", "filter"], lambda _: "none", "interventions, but names no filter"),
        ("r.json", ["settings"], lambda old: old | {"delay": 1}, "never gives the reason"),
        (flight, ["states", 200, 1, 0], lambda x: x + 0.001, "follower_1 at step 200"),
        (flight, ["controls", 9, 0, 2], lambda _: 1.2, "past the vehicle's limits"),
        (flight, ["scenario", "obstacles"], lambda each: each[1:], "its world is not"),
        (flight, ["intervention_sizes", 0], lambda size: size / 2, "intervention_size"),
    ]:
        shutil.copytree(tmp_path / "true", tmp_path / "edited", dirs_exist_ok=True)
        edit(tmp_path / "edited" / file, keys, change)
        with pytest.raises(MismatchError, match=cause):
            verify(tmp_path / "edited/r.json")

    result = Result.load(tmp_path / "true/r.json")
    first, second = result.episodes
    for name in ("formation_error", "cost", "return_"):
        other = first.model_copy(update={"scores": first.scores.model_copy(update={name: 1})})
        forged = {"episodes": (other, second), "summary": summarise([other, second])}
        result.model_copy(update=forged).save(tmp_path / "true/forged.json")
        said = magk_here("verify", "true/forged.json", status=1)
        assert f"paper/0's {name.rstrip('_')} is 1" in said


def test_verify_catches_relabelled_crashes_and_other_worlds(magk_here, tmp_path):
    save_worlds(tmp_path / "worlds")
    planned = {"start": [0, 0, 0], "goal": [60, 0, 0]}
    straight(leader=planned, obstacles=[cylinder(30, 5, 2)]).save(tmp_path / "worlds/3.json")
    said = magk_here(
        "bench", "--suite", "worlds", "--filter", "none", "--out", "r.json", "--flights", "flights"
    )
    assert "3.json is not safe: follower_0 hit obstacle 0 (cylinder) at 31." in said
    true, forged = Result.load(tmp_path / "r.json"), tmp_path / "forged.json"
    assert "not checked: which policy and filter flew" in verify(tmp_path / "r.json")
    assert "worlds of" not in verify(tmp_path / "r.json")

    guarded = true.settings.model_copy(update={"filter": "gatekeeper"})
    true.model_copy(update={"settings": guarded}).save(forged)
    with pytest.raises(MismatchError, match="or gatekeeper failed: follower_0 hit"):
        verify(forged)

    edit(tmp_path / "flights/0000.json", ["scenario", "obstacles"], lambda old: old * 2)
    edit(tmp_path / "flights/0000.json", ["scenario", "obstacles", 1, "center"], lambda _: [0, 99])
    with pytest.raises(MismatchError, match="not of the worlds of worlds"):
        verify(tmp_path / "r.json")
    with pytest.raises(MismatchError, match=r"0\.json: its world is not"):
        verify(tmp_path / "r.json", suite=tmp_path / "worlds")

    episodes = (EpisodeResult(index=0, world="0.json", failure="bad luck"), *true.episodes[1:])
    true.model_copy(update={"episodes": episodes, "summary": summarise(episodes)}).save(forged)
    with pytest.raises(MismatchError, match="is said to have failed"):
        verify(forged)
    (tmp_path / "flights/0000.json").unlink()
    assert "not checked: that 1 episodes with no flight failed" in verify(forged)
    assert "give --suite" in verify(forged)
    assert "give --suite" not in magk_here("verify", forged, "--suite", "worlds")


def test_old_results_are_placed_and_a_false_division_is_caught(tmp_path):
    old = Result.load(ROOT / "tests/formats/result-1.json")

    def of(policy, **changes):
        settings = old.settings.model_copy(update={"policy": policy})
        return old.model_copy(update={"settings": settings, **changes})

    names = [
        "tracker",
        "nmpc",
        "mine.py:f",
        "ppo-penalty",
        "random",
        "C:\\runs\\weights.safetensors",
    ]
    assert [of(name).effective_division() for name in names] == ["map"] * 3 + ["observation"] * 3
    of("planner", division="observation").save(tmp_path / "r.json")
    with pytest.raises(MismatchError, match="'planner' is not of the observation division"):
        verify(tmp_path / "r.json")
