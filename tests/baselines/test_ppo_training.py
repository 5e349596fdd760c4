"""Training PPO, and the files of a run."""

import csv
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from magk_baselines.ppo.policy import Ppo
from magk_baselines.ppo.settings import TrainSettings
from magk_baselines.ppo.tensors import load_tensors
from magk_baselines.ppo.trainer import Trainer
from magk_baselines.ppo.training import train
from magk_env import EndlessSuite, InputError, fly, parallel_env
from magk_env.files.outputs import Outputs
from worlds import BLOCKED


@pytest.fixture
def suite(tmp_path):
    BLOCKED.save(tmp_path / "worlds/blocked.json")
    return str(tmp_path / "worlds")


@pytest.mark.parametrize(
    "regime", ["gatekeeper", "lagrangian", pytest.param("penalty", marks=pytest.mark.slow)]
)
def test_each_regime_learns_and_only_gatekeeper_never_crashes(suite, regime):
    torch.set_num_threads(1)
    # The default penalties suit millions of steps. They keep so short a run away from its slots.
    small = {
        "teams": 32,
        "minibatch": 256,
        "width": 32,
        "collision_penalty": 2,
        "multiplier_rate": 2,
    }
    trainer = Trainer(TrainSettings(regime=regime, suite=suite, steps=300_000, **small))
    trainer.begin()
    errors = []
    while trainer.progress.steps < 200_000:
        trainer.iterate()
        errors.append(trainer.progress.formation_error)
    assert np.mean(errors[-12:]) < 0.6 * np.mean(errors[:12])  # each over about an episode
    assert (trainer.progress.crashes == 0) == (regime == "gatekeeper")
    assert trainer.progress.multiplier > 0


def test_training_is_seeded_logged_and_resumes(magk_here, tmp_path, suite):
    def run(out, steps, *options, **how):
        return magk_here("train", "--suite", suite, "--out", out, "--steps", steps, *options, **how)

    run("a", 40_000)
    run("b", 40_000)
    weights = [
        load_tensors(tmp_path / name / "weights.safetensors", "weights")[1]["sha256"]
        for name in "ab"
    ]
    assert weights[0] == weights[1]
    assert list((tmp_path / "a/tensorboard").glob("events*"))
    with pytest.raises(InputError, match="add --resume"):
        train(TrainSettings(suite=suite, steps=90_000), tmp_path / "a", resume=False)
    assert "give --method ppo, and give --seed 0" in run(
        "a", 90_000, "--resume", "--seed", 1, "--method", "mappo", status=1
    )
    assert "0 crashes" in run("a", 90_000, "--resume")
    curves = [
        list(csv.reader((tmp_path / name / "curve.csv").read_text().splitlines())) for name in "ab"
    ]
    assert curves[0][:-1] == curves[1]
    assert "1/1" in magk_here("bench", "--suite", suite, "--policy", "a/weights.safetensors")


@pytest.mark.slow
def test_a_second_run_in_one_folder_is_refused_and_a_killed_one_blocks_nothing(tmp_path, suite):
    (tmp_path / "mine.py").write_text("def wait(step):\n    print(flush=True)\n    input()")
    command = [sys.executable, "-m", "magk_bench", "train", "--suite", suite, "--out", "run"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    settings, out = TrainSettings(suite=suite, steps=1, teams=2, width=8), tmp_path / "run"
    with subprocess.Popen([*command, "--reward", "mine.py:wait"], cwd=tmp_path, **pipes) as first:
        try:
            assert first.stdout.readline()
            for resume in (False, True):
                with pytest.raises(InputError, match="another run is writing"):
                    train(settings, out, resume)
        finally:
            first.kill()
    with pytest.raises(InputError, match="leave out --resume"):
        train(settings, out, resume=True)
    train(settings, out)
    train(settings, out, resume=True)
    assert Ppo(out / "weights.safetensors").observation_version == 0


def test_training_follows_an_own_reward(magk_here, tmp_path, suite):
    (tmp_path / "mine.py").write_text(
        "up = lambda step: step.actions[:, 1]\n"
        "down = lambda step: -step.actions[:, 1]\n"
        "bad = lambda step: 1 / 0"
    )
    options = "train", "--suite", suite, "--regime", "penalty", "--steps", 100_000, "--reward"
    for name, sign in [("up", 1), ("down", -1)]:
        magk_here(*options, f"mine.py:{name}", "--out", name)
        flight = fly(parallel_env(BLOCKED), Ppo(tmp_path / name / "weights.safetensors"))
        assert sign * flight.actions()[..., 1].mean() > 0.1
    assert "mine.py:bad failed: ZeroDivisionError" in magk_here(*options, "mine.py:bad", status=1)


def test_a_folder_in_use_is_refused(tmp_path):
    with Outputs([tmp_path / "checkpoint.safetensors"], None).reserved():
        for resume in (False, True):
            with pytest.raises(InputError, match=r"another run is writing .* another --out"):
                train(TrainSettings(steps=1), tmp_path, resume)


@pytest.mark.parametrize(("version", "inputs"), [(1, 104), (2, 192)])
def test_a_checkpoint_of_each_format_trains_on(tmp_path, monkeypatch, version, inputs):
    monkeypatch.chdir(tmp_path)
    BLOCKED.save("worlds/one.toml")  # the folder that the first sample was trained on
    sample = Path(__file__).parents[1] / f"formats/checkpoint-{version}.safetensors"
    shutil.copy(sample, tmp_path / "checkpoint.safetensors")
    old = json.loads(load_tensors(sample, "checkpoint")[1]["settings"])
    asked = TrainSettings(regime=old["regime"], suite=old["suite"], steps=old["steps"] + 5000)
    train(asked, tmp_path, resume=True)
    tensors, notes = load_tensors(tmp_path / "weights.safetensors", "weights")
    assert tensors["weight0"].shape == (inputs, old["width"])
    assert int(notes["steps"]) >= old["steps"] + 5000
    assert fly(parallel_env(BLOCKED), Ppo(tmp_path / "weights.safetensors")).controls.any()


def test_every_setting_is_a_flag_whose_help_gives_its_default(magk_here):
    words = " ".join(magk_here("train", "--help").replace("│", "").split())
    for name, field in TrainSettings.model_fields.items():
        if name not in ("format", "reward", "observation_version", "filter", "filter_setting"):
            shown = re.search(rf"--{name.replace('_', '-')} .*?\[default: (.*?)\]", words)[1]
            default = getattr(EndlessSuite, name) if field.default is None else field.default
            assert shown == str(default).replace("None", "the kind's")


def test_an_endless_run_repeats_from_its_command_and_resumes(magk_here, tmp_path):
    (tmp_path / "mine.toml").write_text("wind = [0.05, 0.01]\nepisodes_per_world = 1\nteams = 2")
    given = "train", "--config", "mine.toml", "--suite", "endless-windy", "--followers", 3
    magk_here(*given, "--density", 0.5, "--steps", 3000, "--width", 8)
    notes = load_tensors(tmp_path / "runs/gatekeeper-0/weights.safetensors", "weights")[1]
    assert "endless-windy --followers 3 --density 0.5 --wind 0.05 0.01" in notes["command"]
    magk_here(*notes["command"].split()[1:], "--out", "again")
    assert load_tensors(tmp_path / "again/weights.safetensors", "weights")[1] == notes
    assert "give --density 0.5" in magk_here(*given, "--resume", "--density", 2, status=1)
    magk_here(*given, "--resume", "--steps", 3200)
    other = "train", "--out", "other"
    assert "--density 2.0 needs an endless suite" in magk_here(*other, "--density", 2, status=1)
    assert "endless-KIND for paper" in magk_here(*other, "--suite", "endless-moon", status=1)


def test_the_endless_mix_trains_on_swarms_too():
    settings = TrainSettings(suite="endless-mix", teams=1, width=8, density=0.5)
    kinds = {suite.kind: suite.density for suite in settings.teams_by_suite()}
    assert kinds == dict.fromkeys(
        ["paper", "dense", "city", "gate", "windy", "swarm", "traffic"], 0.5
    )
    trainer = Trainer(settings)
    trainer.begin()
    trainer.iterate()
    assert 32 * 32 < trainer.progress.steps <= 32 * (32 + 4 + 5 * 2)
    assert trainer.progress.crashes == 0


def test_settings_come_from_a_file_and_from_flags(magk_here, tmp_path, suite):
    (tmp_path / "mine.toml").write_text("teams = 2\nwidth = 8\nHold = 1\nseed = 5\nsteps = 99")
    given = "train", "--config", "mine.toml", "--suite", suite, "--width", 6, "--no-features"
    magk_here(*given)
    tensors, notes = load_tensors(tmp_path / "runs/gatekeeper-5/weights.safetensors", "weights")
    assert tensors["weight0"].shape == (104, 6)
    assert notes["steps"] == str(4 * 2 * 2 * 8)  # whole rollouts of two teams of two

    again = notes["command"].replace("FOLDER", suite).split()[1:]
    magk_here(*again, "--out", "again")
    assert load_tensors(tmp_path / "again/weights.safetensors", "weights")[1] == notes

    assert "give --width 6" in magk_here(*given[:5], "--resume", status=1)
    magk_here(*given[:5], "--resume", "--width", 6, "--steps", 200)
    assert "--teams: " in magk_here("train", "--teams", 0, status=1)
    (tmp_path / "mine.toml").write_text("gamma = 0.9")
    assert "did you mean 'discount'" in magk_here(*given, status=1)


def test_it_trains_behind_the_shield_with_no_crash(magk_here):
    said = magk_here(
        "train", "--steps", 8192, "--teams", 4, "--width", 8, "--filter", "shield", "--out", "s"
    )
    assert re.search(r" 0 crashes in [1-9]\d* episodes", said)


def test_it_trains_behind_a_filter_of_ones_own(magk_here, tmp_path):
    (tmp_path / "mine.py").write_text(
        "class Capped:\n"
        "    def __init__(self, mission, most=1): self.most = most\n"
        "    def filter(self, states, actions): return actions.clip(-self.most, self.most)\n"
    )
    small = "train", "--steps", 256, "--teams", 2, "--width", 8, "--filter", "mine.py:Capped"
    for most, share in [(0, 1), (1, 0)]:
        magk_here(*small, "--filter-setting", f"most={most}", "--out", most)
        curve = np.genfromtxt(tmp_path / f"{most}/curve.csv", delimiter=",", names=True)
        assert (curve["penalised"] == share).all()
    said = magk_here(*small, "--out", 0, "--resume", status=1)
    assert "give --filter-setting most=0" in said
    assert "give --regime penalty" in magk_here("train", "--filter", "none", status=1)
