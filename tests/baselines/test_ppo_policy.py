"""Flying trained weights, and reading their files."""

import subprocess
import sys

import numpy as np
import pytest
import torch
from safetensors.numpy import save_file

from magk_baselines.ppo.features import FEATURES, features_of
from magk_baselines.ppo.model import Agent
from magk_baselines.ppo.policy import SHIPPED, Ppo
from magk_baselines.ppo.tensors import load_tensors, save_tensors
from magk_baselines.simple import Random
from magk_env import InputError, Mission, Snapshot, fly, parallel_env
from worlds import BLOCKED, cylinder, straight

BEST = SHIPPED / "gatekeeper.safetensors"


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


@pytest.mark.parametrize("make", [Ppo, Random])
def test_ppo_and_random_read_only_their_own_observation(make):
    mission, answers = Mission(BLOCKED), []
    team = mission.snapshot(50, mission.slots(50))
    blinded = Snapshot(0, team.states * np.nan, team.observations * [[1], [0]])
    for world, shown in [(mission, team), (Mission(straight(separation=2.0)), blinded)]:
        (policy := make()).reset(world, 0)
        answers.append(policy.act(shown)[0])
    assert np.array_equal(*answers)
