"""Who hears whom, the two networks, and flying their weights."""

import re
import subprocess
import sys

import numpy as np
import pytest
import torch

from magk_baselines import Mappo, Ppo, SingleFile
from magk_baselines.ppo.features import features_of, input_size
from magk_baselines.ppo.links import GEOMETRY, IN_USE, OFFSET, links_of
from magk_baselines.ppo.mappo import TeamAgent
from magk_baselines.ppo.policy import SHIPPED
from magk_baselines.ppo.tensors import load_tensors, save_tensors
from magk_bench import evaluate
from magk_bench.results.schema import Result
from magk_env import InputError, Mission, formations
from paths import ROOT
from worlds import straight


def scattered(followers, seed=0, spread=8.0):
    """A mission, and its team's snapshot from random states."""
    mission = Mission(straight(offsets=formations.wedge(followers, 4.0)), observation_version=2)
    noise = np.random.default_rng(seed).normal(0, [spread, spread, 2, 1], (followers, 4))
    return mission, mission.snapshot(40, mission.slots(40) + noise)


def agent_of(neighbours=3):
    torch.manual_seed(0)
    agent = TeamAgent(input_size(2), 32, True, neighbours)
    torch.nn.init.normal_(agent.actor.answer.weight)
    return agent.requires_grad_(False)


@pytest.mark.parametrize("followers", [1, 2, 9])
def test_links_from_observations_are_those_of_the_true_states(followers):
    team = scattered(followers, spread=15)[1]
    sides, places = features_of(team.observations)[1], team.states[:, :3] / 10
    links = links_of(team.observations[None], sides, 3)
    for hearer, own in enumerate(links):
        apart = np.linalg.norm(places - places[hearer], axis=1)
        speakers = [each for each in apart.argsort()[1:4] if apart[each] < 3]
        assert (hearer + own[own[:, IN_USE] == 1, OFFSET]).tolist() == speakers
        heading, side = team.states[hearer, 3], sides[hearer]
        for speaker, link in zip(speakers, own, strict=False):
            (x, y, z), turn = places[speaker] - places[hearer], team.states[speaker, 3] - heading
            level = (x + 1j * y) * np.exp(-1j * heading)
            place = level.real, side * level.imag, z
            expected = *place, np.cos(turn), side * np.sin(turn), side * sides[speaker]
            np.testing.assert_allclose(link[GEOMETRY:], expected, atol=1e-4)


def test_a_follower_that_is_not_in_the_air_is_not_heard():
    observations = scattered(3, spread=1)[1].observations.copy()
    observations[1] = 0
    links = links_of(observations[None], np.ones(3), 2)
    assert links[..., IN_USE].sum(axis=1).tolist() == [1, 0, 1]
    assert links[:, 0, OFFSET].tolist() == [2, 0, -2]


def test_the_actor_hears_its_neighbours_and_the_critic_its_whole_team_and_no_other():
    agent, seen = agent_of(1), np.stack([scattered(5, seed)[1].observations for seed in (0, 1)])
    before = agent.inputs(seen)[0]
    speakers = np.arange(10) + before[:, input_size(2) + OFFSET].numpy().astype(int)
    (after := before.clone())[speakers[0], :50] += 1
    acts, values = ((each(before) != each(after)).any(1) for each in (agent.means, agent.values))
    assert acts.tolist() == ((speakers == speakers[0]) | (np.arange(10) == speakers[0])).tolist()
    assert 1 < acts.sum() < 5
    assert values.tolist() == [True] * 5 + [False] * 5


def test_minibatches_keep_teams_of_any_size_whole():
    agent = agent_of()
    teams = [scattered(size, seed)[1].observations for seed, size in enumerate([2, 6, 1, 9] * 5)]
    inputs = torch.cat([agent.inputs(each[None])[0] for each in teams])
    batches = agent.minibatches(inputs, 20)
    assert len(batches) == 5
    assert torch.cat(batches).sort().values.tolist() == [*range(90)] != torch.cat(batches).tolist()
    for rows in batches:
        torch.testing.assert_close(agent.values(inputs[rows]), agent.values(inputs)[rows])


@pytest.mark.parametrize(("followers", "neighbours"), [(1, 3), (7, 3), (7, 0)])
def test_flown_weights_act_as_the_network_does(tmp_path, followers, neighbours):
    agent, (mission, team) = agent_of(neighbours), scattered(followers)
    save_tensors(tmp_path / "w", "weights", agent.weights(), {"observation_version": "2"})
    (policy := Mappo(tmp_path / "w")).reset(mission, 0)
    inputs, sides = agent.inputs(team.observations[None])
    expected = agent.means(inputs).numpy()
    expected[:, 0] *= sides
    np.testing.assert_allclose(policy.act(team), expected, rtol=1e-4, atol=1e-4)
    with pytest.raises(InputError, match="weights of mappo, and not of ppo"):
        Ppo(tmp_path / "w")


def test_it_trains_resumes_and_is_ranked_in_the_team_division_without_torch(magk_here, tmp_path):
    small = [
        "--method",
        "mappo",
        "--suite",
        "endless-hard",
        "--teams",
        "4",
        "--width",
        "8",
        "--out",
        "run",
    ]
    magk_here("train", *small, "--steps", 1000)
    assert "give --method mappo" in magk_here("train", *small[2:], "--resume", status=1)
    magk_here("train", *small, "--steps", 2000, "--resume")
    weights = "run/weights.safetensors"
    for given in (["--policy", weights], ["--policy", "mappo", "--checkpoint", weights]):
        out = f"{len(given)}.json"
        magk_here("bench", *given, "--suite", "gate/0", "--out", out, "--flights", f"{out}.f")
        result = Result.load(tmp_path / out)
        assert (result.division, result.training_crashes) == ("team", 0)
        assert "agrees" in magk_here("verify", out)
    code = "import sys; sys.modules['torch'] = None; import magk_baselines as b, magk_env as e; "
    code += f"e.fly(e.parallel_env('gate/0'), b.Mappo('{weights}'))"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


@pytest.mark.parametrize("seed", range(3))
def test_each_shipped_seed_was_trained_as_the_manual_says_and_beats_single_file(seed):
    file = SHIPPED / f"mappo-{seed}.safetensors"
    manual = (ROOT / "docs/reference/baselines.md").read_text(encoding="utf-8")
    said = re.search("magk train --method mappo .*", manual)[0] + " --regime gatekeeper"
    flags = [
        dict(re.findall(r"--(\S+) (\S+)", each))
        for each in (said, load_tensors(file, "weights")[1]["command"])
    ]
    assert flags[0] | {"seed": str(seed)} == flags[1]
    ours, theirs = (
        evaluate(each, "intruders-train", episodes=2).summary.formation_error
        for each in (Mappo(file), SingleFile())
    )
    assert ours < theirs / 2
