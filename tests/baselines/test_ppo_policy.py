"""Flying trained weights, and reading their files."""

import subprocess
import sys
from itertools import product

import numpy as np
import pytest
import torch
from safetensors.numpy import save_file

from magk_baselines.ppo import layout
from magk_baselines.ppo.features import features_of, input_size
from magk_baselines.ppo.model import Agent
from magk_baselines.ppo.policy import SHIPPED, Ppo
from magk_baselines.ppo.room import fine
from magk_baselines.ppo.settings import TrainSettings
from magk_baselines.ppo.tensors import load_tensors, save_tensors
from magk_baselines.simple import Random
from magk_env import InputError, Mission, Snapshot, fly, parallel_env
from magk_env.geometry import rays
from magk_env.sim import observation
from magk_safety import Gatekeeper
from train_regimes import COMMON, REGIMES
from worlds import BLOCKED, CHANGING, cylinder, straight, windy

BEST = SHIPPED / "gatekeeper-0.safetensors"
BUSY = {
    "obstacles": [cylinder(25, 8, 3)],
    "traffic": [{"points": [[8, 30, -12, 4], [50, 5, 12, 4]], "separation": 2}],
}


def test_the_features_have_the_environments_own_layout():
    assert (layout.SIZES, layout.PREVIEW) == (observation.SIZES, observation.PREVIEW)
    assert observation.VERSIONS[-1] == layout.LATEST
    np.testing.assert_array_equal(layout.BEARINGS, np.radians(rays.LEVEL))


def random_agent(version):
    torch.manual_seed(0)
    agent = Agent(input_size(version), 32, True)
    agent.calibrate(torch.randn(99, input_size(version)) * 0.3)
    for parameter in agent.parameters():
        torch.nn.init.normal_(parameter, std=0.1)
    return agent


@pytest.fixture
def random_ppo(tmp_path):
    def make(version):
        notes = {"observation_version": str(version)}
        save_tensors(tmp_path / "w.safetensors", "weights", random_agent(version).weights(), notes)
        return Ppo(tmp_path / "w.safetensors")

    return make


@pytest.mark.parametrize("version", [0, 1, 2])
def test_the_kernel_flies_what_torch_would(random_ppo, version):
    agent = random_agent(version)

    def act(seen):
        inputs, (side,) = agent.inputs(seen[None, None])
        means = agent.actor(inputs[0])
        return means * torch.tensor([side, 1, 1])

    compiled, by_torch = (
        fly(parallel_env(straight(**BUSY), observation_version=version), each)
        for each in (random_ppo(version), act)
    )
    assert np.ptp(compiled.controls[..., 0]) > 0.005
    np.testing.assert_allclose(compiled.controls, by_torch.controls, atol=1e-4)


@pytest.mark.parametrize("version", [0, 2])
@pytest.mark.parametrize("world", [straight(**BUSY), windy(**BUSY), CHANGING])
def test_weights_fly_alike_whatever_the_environments_version(random_ppo, version, world):
    policy = random_ppo(version)
    flights = [
        fly(Gatekeeper(parallel_env(world, observation_version=each), policy), policy, seed=1)
        for each in (0, 1, 2)
    ]
    for flight in flights[1:]:
        np.testing.assert_array_equal(flight.states, flights[0].states)


@pytest.mark.parametrize("version", [0, 2])
def test_a_mirrored_world_is_flown_in_mirror_image(random_ppo, version):
    def flown(side):
        leader = {"start": [0, 0, 0], "segments": [[10, 0, 0], [15, side * 0.08, 0.1], [25, 0, 0]]}
        world = straight(
            leader=leader,
            offsets=[[-3, side * 5, 0]],
            obstacles=[cylinder(13, side * 7, 2)],
            traffic=[{"points": [[5, 0, side * -20, 6], [40, 30, side * 30, 9]]}],
        )
        return fly(parallel_env(world), random_ppo(version)).states

    np.testing.assert_allclose(flown(1), flown(-1) * [1, -1, 1, -1], atol=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_the_gap_to_traffic_when_flying_straight_on_is_that_of_dense_sampling(seed):
    random = np.random.default_rng(seed)
    begins, ends = random.uniform(0, 16), random.uniform(-6, 6, (2, 3)) + np.array([8, 0, 0])
    track = {"points": [[begins, *ends[0]], [30, *ends[1]]], "separation": 2}
    leader = {"start": [0, 40, 0], "segments": [[60, 0, 0]]}
    mission = Mission(straight(leader=leader, traffic=[track]), observation_version=2)
    seen = mission.snapshot(14, [[0, 0, 0, 0], [0, 60, 0, 0]]).observations
    times = np.linspace(max(begins, 7), 17, 2000)
    places = np.transpose([np.interp(times, [begins, 30], axis) for axis in ends.T])
    own = np.outer(times - 7, [mission.leader.speed, 0, 0])
    gap = np.linalg.norm(places - own, axis=1).min() - 2
    assert features_of(seen)[0][0, -19] == pytest.approx(fine(min(gap, 6) / 10), abs=1e-4)


def test_shipped_weights_fly_without_torch():
    code = (
        "import sys; sys.modules['torch'] = None\n"
        "from magk_baselines.ppo.policy import Ppo; from magk_env import fly, parallel_env\n"
        "print(fly(parallel_env('paper/0'), Ppo()).figures().formation_error)"
    )
    assert float(subprocess.check_output([sys.executable, "-c", code])) < 4


@pytest.mark.parametrize(("name", "seed"), list(product(REGIMES, range(3))))
def test_the_shipped_weights_are_of_whole_runs_of_the_script(name, seed):
    notes = load_tensors(SHIPPED / f"{name}-{seed}.safetensors", "weights")[1]
    settings = TrainSettings(**COMMON | REGIMES[name], seed=seed)
    # A recorded command leaves out the defaults of its day.
    assert notes["command"] == settings.command().replace(" --collision-penalty 2.0", "")
    assert int(notes["steps"]) >= settings.steps
    assert (notes["crashes"] == "0") == (settings.regime == "gatekeeper")


def test_no_other_weights_ship():
    expected = {f"{name}-{seed}" for name, seed in product(REGIMES, range(3))}
    assert {each.stem for each in SHIPPED.glob("*.safetensors")} == expected


def test_damaged_or_foreign_weights_are_refused(tmp_path):
    whole, path = BEST.read_bytes(), tmp_path / "w.safetensors"
    for content, cause in [
        (whole[:-99], "damaged"),
        (b"", "damaged"),
        (whole[:-9] + bytes([whole[-9] ^ 1]) + whole[-8:], "checksum"),
        (
            whole.replace(b'"observation_version":"2"', b'"observation_version":"7"'),
            "observation version 7",
        ),
        (whole.replace(b'"format":"3"', b'"format":"4"'), "format 4 needs a newer"),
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
    mission, other = (Mission(each, observation_version=2) for each in (BLOCKED, straight()))
    answers = []
    team = mission.snapshot(50, mission.slots(50))
    blinded = Snapshot(0, team.states * np.nan, team.observations * [[1], [0]], team.drift)
    for world, shown in [(mission, team), (other, blinded)]:
        (policy := make()).reset(world, 0)
        answers.append(policy.act(shown)[0])
    assert np.array_equal(*answers)
