import copy
import csv
import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from safetensors.numpy import save_file
from stable_baselines3.common.vec_env import DummyVecEnv

import oracle
from magk_baselines.ppo.features import FEATURES, features_of
from magk_baselines.ppo.model import Agent
from magk_baselines.ppo.policy import SHIPPED, Ppo
from magk_baselines.ppo.settings import TrainSettings
from magk_baselines.ppo.tensors import load_tensors, save_tensors
from magk_baselines.ppo.trainer import Trainer
from magk_baselines.ppo.training import train
from magk_baselines.sb3 import FollowerVecEnv
from magk_baselines.simple import Random, SingleFile, Tracker
from magk_bench.testing import check_policy
from magk_env import InputError, Suite, fly, parallel_env
from magk_safety import Gatekeeper
from worlds import cylinder, straight

BLOCKED = straight(name="blocked", obstacles=[cylinder(30, 6, 3)])
BEST = SHIPPED / "gatekeeper.safetensors"


@pytest.fixture
def suite(tmp_path):
    BLOCKED.save(tmp_path / "worlds/blocked.json")
    return str(tmp_path / "worlds")


def test_the_kernel_flies_what_torch_would(tmp_path):
    torch.manual_seed(0)
    agent = Agent(FEATURES, 32)
    agent.calibrate(torch.randn(99, FEATURES) * 0.3)
    for parameter in agent.parameters():
        torch.nn.init.normal_(parameter, std=0.1)
    save_tensors(tmp_path / "w.safetensors", "weights", agent.weights(), {})

    def act(observation):
        features, (side,) = features_of(observation[None])
        return agent.actor(agent.standardise(torch.tensor(features[0]))) * torch.tensor(
            [side, 1, 1]
        )

    compiled, by_torch = (
        fly(parallel_env(BLOCKED), each) for each in (Ppo(tmp_path / "w.safetensors"), act)
    )
    assert np.ptp(compiled.controls[..., 0]) > 0.005
    np.testing.assert_allclose(compiled.controls, by_torch.controls, atol=1e-4)


def test_a_mirrored_world_is_flown_in_mirror_image():
    def flown(side):
        leader = {"start": [0, 0, 0], "segments": [[10, 0, 0], [15, side * 0.08, 0.1], [25, 0, 0]]}
        world = straight(
            leader=leader, offsets=[[-3, side * 5, 0]], obstacles=[cylinder(13, side * 7, 2)]
        )
        return fly(parallel_env(world), Ppo()).states

    np.testing.assert_allclose(flown(1), flown(-1) * [1, -1, 1, -1], atol=1e-4)


def test_shipped_weights_fly_without_torch():
    code = (
        "import sys; sys.modules['torch'] = None\n"
        "from magk_baselines.ppo.policy import Ppo; from magk_env import fly, parallel_env\n"
        "print(fly(parallel_env('paper/0'), Ppo()).figures().formation_error)"
    )
    assert float(subprocess.check_output([sys.executable, "-c", code])) < 4


@pytest.mark.parametrize("regime", ["gatekeeper", "penalty", "lagrangian"])
def test_shipped_weights_say_how_they_were_made(regime):
    notes = load_tensors(SHIPPED / f"{regime}.safetensors", "weights")[1]
    assert notes["command"].startswith(f"magk train --regime {regime}")
    assert (notes["crashes"] == "0") == (regime == "gatekeeper")


def test_damaged_or_foreign_weights_are_refused(tmp_path):
    whole, path = BEST.read_bytes(), tmp_path / "w.safetensors"
    for content, cause in [
        (whole[:-99], "damaged"),
        (b"", "damaged"),
        (whole[:-9] + bytes([whole[-9] ^ 1]) + whole[-8:], "checksum"),
        (
            whole.replace(b'"observation_version":"0"', b'"observation_version":"7"'),
            "observation version 7",
        ),
        (whole.replace(b'"format":"2"', b'"format":"3"'), "format 3 needs a newer"),
    ]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            Ppo(path)
    save_file({"x": np.zeros(3)}, path)
    with pytest.raises(InputError, match="not the weights that magk train writes"):
        Ppo(path)
    save_tensors(path, "weights", {"x": np.zeros(3)}, {})
    with pytest.raises(InputError, match="shapes of an actor"):
        Ppo(path)


@pytest.mark.parametrize("regime", ["gatekeeper", "penalty", "lagrangian"])
def test_each_regime_learns_and_only_gatekeeper_never_crashes(suite, regime):
    torch.set_num_threads(1)
    trainer = Trainer(
        TrainSettings(regime=regime, suite=suite, steps=300_000, teams=32, minibatch=256, width=32)
    )
    trainer.begin()
    errors = []
    while trainer.progress.steps < 200_000:
        trainer.iterate()
        errors.append(trainer.progress.formation_error)
    assert np.mean(errors[-12:]) < 0.6 * np.mean(errors[:12])  # each over about an episode
    assert (trainer.progress.crashes == 0) == (regime == "gatekeeper")
    assert trainer.progress.multiplier > 0


def test_training_is_seeded_logged_and_resumes(magk, tmp_path, suite):
    def run(out, steps, *options, **how):
        return magk("train", "--suite", suite, "--out", out, "--steps", steps, *options, **how)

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
    assert "with seed 0, not 1: give --seed 0" in run(
        "a", 90_000, "--resume", "--seed", 1, status=1
    )
    assert "0 crashes" in run("a", 90_000, "--resume")
    curves = [
        list(csv.reader((tmp_path / name / "curve.csv").read_text().splitlines())) for name in "ab"
    ]
    assert curves[0][:-1] == curves[1]
    assert "1/1" in magk("bench", "--suite", suite, "--policy", "a/weights.safetensors")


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
    assert not list(out.glob(".*"))


def test_training_follows_an_own_reward(magk, tmp_path, suite):
    (tmp_path / "mine.py").write_text(
        "climb = lambda step: step.actions[:, 1]\nbad = lambda step: 1 / 0"
    )
    options = "train", "--suite", suite, "--regime", "penalty", "--steps", 300_000, "--reward"
    magk(*options, "mine.py:climb", "--out", "a")
    flight = fly(parallel_env(BLOCKED), Ppo(tmp_path / "a/weights.safetensors"))
    assert flight.actions()[..., 1].mean() > 0.3
    assert "mine.py:bad failed: ZeroDivisionError" in magk(*options, "mine.py:bad", status=1)


@pytest.mark.parametrize(("version", "inputs"), [(1, 104), (2, 192)])
def test_a_checkpoint_of_each_format_trains_on(tmp_path, monkeypatch, version, inputs):
    monkeypatch.chdir(tmp_path)
    BLOCKED.save("worlds/one.toml")  # the folder that the first sample was trained on
    sample = Path(__file__).parent / f"formats/checkpoint-{version}.safetensors"
    shutil.copy(sample, tmp_path / "checkpoint.safetensors")
    old = json.loads(load_tensors(sample, "checkpoint")[1]["settings"])
    asked = TrainSettings(regime=old["regime"], suite=old["suite"], steps=old["steps"] + 5000)
    train(asked, tmp_path, resume=True)
    tensors, notes = load_tensors(tmp_path / "weights.safetensors", "weights")
    assert tensors["weight0"].shape == (inputs, old["width"])
    assert int(notes["steps"]) >= old["steps"] + 5000
    assert fly(parallel_env(BLOCKED), Ppo(tmp_path / "weights.safetensors")).controls.any()


def test_a_torch_module_is_looked_ahead_over_undisturbed():
    torch.manual_seed(0)
    size = parallel_env(BLOCKED).observation_space("follower_0").shape[0]
    module = torch.nn.Sequential(torch.nn.Dropout(0.2), torch.nn.Linear(size, 3), torch.nn.Tanh())

    def flown(*lookahead):
        torch.manual_seed(1)
        return fly(Gatekeeper(parallel_env(BLOCKED), *lookahead), module), torch.rand(1)

    (flight, draw), (_, plain_draw) = flown(module, 3), flown()
    assert oracle.judge(flight).safe
    assert draw == plain_draw


def test_the_sb3_environment_keeps_a_last_steps_info():
    hit = straight(obstacles=[cylinder(20, 5, 1)])
    for terminate in (False, True):
        env = FollowerVecEnv(2, False, scenario=hit, terminate_on_collision=terminate)
        single = parallel_env(hit, terminate_on_collision=terminate)
        first = env.reset()
        single.reset()
        while single.agents:
            observations, _, dones, infos = env.step(np.tile([0, 0, 1], (4, 1)))
            last = single.step(dict.fromkeys(single.agents, (0, 0, 1)))[0]
        assert dones.all()
        assert np.array_equal(observations, first)
        assert np.array_equal(infos[3]["terminal_observation"], last["follower_1"])
        assert (infos[2]["TimeLimit.truncated"], infos[2]["cost"]) == (not terminate, terminate)


THREE = Suite(
    "three", [straight(name=f"at-{x}", obstacles=[cylinder(x, 5, 1)]) for x in (8, 9, 20)]
)


@pytest.mark.parametrize("name", ["magk_env:Formation-v0", "magk_safety:SafeFormation-v0"])
def test_the_sb3_environment_equals_sb3s_loop_over_teams(name):
    options = {"suite": THREE, "terminate_on_collision": True, "max_episode_steps": 25}
    env = FollowerVecEnv(3, "Safe" in name, **options)
    loop = DummyVecEnv([lambda: gymnasium.make(name, **options)] * 3)

    def check(slots, teams):
        for team, info in enumerate(teams):
            own = slots[2 * team : 2 * team + 2]
            assert own[0].keys() == own[1].keys() == info.keys()
            for key, value in info.items():
                merge = {"cost": np.sum, "formation_error": np.mean}.get(key, np.array)
                assert np.all(merge([each[key] for each in own]) == value), key

    assert env.seed(np.int64(5)) == np.repeat(loop.seed(5), 2).tolist()
    worlds, ends = [{"world": 2}, {}, {"world": "at-8"}], 0
    for ours, theirs in [(np.repeat(worlds, 2).tolist(), worlds), ({"world": 1},) * 2, (None,) * 2]:
        if ours:
            env.set_options(ours)
            loop.set_options(theirs)
        assert np.array_equal(env.reset(), np.vstack(loop.reset()))
        for _ in range(55):
            check(env.reset_infos, loop.reset_infos)
            observations, rewards, dones, infos = env.step(np.tile([0, 0, 1], (6, 1)))
            expected = loop.step(np.tile([0, 0, 1], (3, 2, 1)))
            assert np.array_equal(observations, np.vstack(expected[0]))
            assert rewards.reshape(3, 2).mean(axis=1) == pytest.approx(expected[1])
            assert np.array_equal(dones, expected[2].repeat(2))
            check(infos, expected[3])
            ends += expected[2].sum()
            observations[:] = rewards[:] = dones[:] = 1  # the caller's to change
    assert ends >= 18


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_copies_of_the_sb3_environment_draw_their_own_worlds_until_seeded(clone):
    env = FollowerVecEnv(32, suite=THREE)
    for _ in ("before any reset", "after one"):
        assert len({each.reset().tobytes() for each in (clone(env), clone(env), env)}) == 3
    env.seed()
    assert np.array_equal(clone(env).reset(), env.reset())


def test_the_sb3_environment_refuses_what_its_slots_cannot_do():
    env = FollowerVecEnv(2, suite=THREE)
    for call, cause in [
        (lambda: env.set_options([{}, {}]), "or 4: one a slot"),
        (lambda: env.set_options([{}, {}, {"world": 0}, {"world": 1}]), "team 1 must share"),
        (lambda: env.seed(0.5), "whole number"),
        (lambda: env.set_attr("dt", 1), "no attributes"),
        (lambda: env.env_method("reset"), "no methods"),
        (env.get_images, "never renders"),
    ]:
        with pytest.raises(InputError, match=cause):
            call()
    assert not env.has_attr("action_masks")


@pytest.mark.filterwarnings("ignore:PettingZoo in TorchRL is tested")
@pytest.mark.parametrize("wrap", [lambda env: env, Gatekeeper])
def test_torchrl_checks_its_specs_over_several_episodes(wrap):
    from torchrl.envs import PettingZooWrapper, check_env_specs

    env = PettingZooWrapper(
        wrap(parallel_env(BLOCKED)), return_state=True, categorical_actions=False
    )
    check_env_specs(env)
    rollout = env.rollout(370, break_when_any_done=False)
    assert rollout["next", "done"].sum() == 3
    assert env.observation_spec["follower", "observation"].is_in(rollout["follower", "observation"])


class Forgetful(Random):
    def reset(self, mission, seed):
        super().reset(mission, None)


@pytest.mark.parametrize(
    ("policy", "options", "fault"),
    [
        (Tracker(), {}, "blocked: not safe: least clearance -2"),
        (SingleFile(), {"max_error": 1}, "mean formation error"),
        (lambda seen: [0, 0], {}, "shape"),
        (lambda seen: [0, 0, np.nan], {"gatekeeper": True}, "not finite"),
        (Forgetful(), {"gatekeeper": True}, "flew differently"),
    ],
)
def test_the_pytest_helper_names_each_fault(policy, options, fault):
    with pytest.raises(AssertionError, match=fault):
        check_policy(policy, Suite("one", [BLOCKED]), **options)
