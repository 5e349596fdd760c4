"""First commitments."""

import gymnasium
import numpy as np
import pytest

import magk_env
import oracle
from magk_baselines import Planner, SingleFile, Tracker
from magk_env import (
    Flight,
    InputError,
    Mission,
    formations,
    load_scenario,
    load_suite,
    parallel_env,
)
from magk_safety import Gatekeeper, NoGuaranteeError, SafetyFilter
from magk_safety.core import start as starting
from worlds import cylinder, straight, windy


def test_a_trapped_follower_is_named_and_nothing_flies():
    env = Gatekeeper(parallel_env(straight(obstacles=[cylinder(0, -5, 2.5)])))
    with pytest.raises(NoGuaranteeError, match=r"follower_1 has no first commitment.*obstacle 0"):
        env.reset()
    with pytest.raises(magk_env.MagkError, match="call reset"):
        env.step({"follower_0": [0, 0, 0], "follower_1": [0, 0, 0]})


def test_every_training_world_has_first_commitments():
    assert all(SafetyFilter(Mission(world)).commitments() for world in load_suite("train"))


def test_the_largest_team_starts():
    table = load_suite("swarm")[0].to_dict() | {"offsets": formations.grid(256, 6, 16)}
    lags = sorted(each.lag for each in SafetyFilter(Mission(load_scenario(table))).commitments())
    assert np.diff(lags).min() > 1


@pytest.mark.slow
def test_a_team_that_cannot_start_is_refused_by_name_after_a_bounded_search(monkeypatch):
    table, tries = load_suite("swarm")[0].to_dict() | {"offsets": formations.grid(256, 2, 16)}, []
    search = starting.commit_manoeuvre
    monkeypatch.setattr(
        starting, "commit_manoeuvre", lambda *given: tries.append(0) or search(*given)
    )
    with pytest.raises(NoGuaranteeError, match=r"follower_\d+ has no first commitment"):
        SafetyFilter(Mission(load_scenario(table)))
    assert len(tries) < 40_000


SILENCE = np.full((2, 3), np.nan)


@pytest.mark.parametrize("make", [Tracker, SingleFile, Planner])
def test_a_slot_inside_an_obstacle_matters_only_to_a_follower_that_starts_in_it(make, tmp_path):
    world = straight(obstacles=[cylinder(-3, 5, 1)])
    env, start = Gatekeeper(parallel_env(world)), [[-8, 9, 0, 0], [-3, -5, 0, 0]]
    with pytest.raises(InputError, match=r"follower_0 starts inside obstacle 0.*as `start`"):
        env.reset()
    with pytest.raises(InputError, match="follower_0 starts inside obstacle 0"):
        gymnasium.make_vec("Formation-v0", 2, scenario=world)
    assert SafetyFilter(Mission(world), start=start)

    env.reset(options={"start": start})
    policy = make()
    policy.reset(env.unwrapped.mission, 0)
    while env.agents:
        env.step(env.by_agent(policy.act(env.snapshot)))
    env.flight.save(tmp_path / "flight.json")
    assert oracle.judge(Flight.load(tmp_path / "flight.json")).safe


@pytest.mark.parametrize("world", [straight, windy])
def test_followers_may_start_anywhere_that_has_a_first_commitment(world):
    scenario = world(obstacles=[cylinder(25, 6, 3)])
    mission, start = Mission(scenario), np.array([[10, 30, 4, 2.0], [-20, -8, -3, -1.0]])
    env = Gatekeeper(parallel_env(scenario))
    env.reset(seed=0, options={"start": start})
    gate = SafetyFilter(mission)
    while env.agents:
        own = gate.filter(env.snapshot.states, SILENCE)
        infos = env.step(env.by_agent(SILENCE))[4]
        assert np.array_equal(own, [info["applied_action"] for info in infos.values()])
    assert np.array_equal(env.flight.states[0], start)
    assert oracle.judge(env.flight).safe

    start[1] = 21.5, 6, 0, 0
    with pytest.raises(NoGuaranteeError, match=r"follower_1 has no first commitment.*obstacle 0"):
        env.reset(options={"start": start})
    with pytest.raises(NoGuaranteeError, match="follower_1 has no first commitment"):
        SafetyFilter(mission, start=start)


def test_a_young_tube_lets_a_follower_commit_close_to_an_obstacle():
    gate = SafetyFilter(Mission(windy(obstacles=[cylinder(-3, 6.3, 1)])))
    commitment = gate.commitments()[0]
    assert commitment.margins([0])[0] < 0.3 < 1 < commitment.margin


@pytest.mark.parametrize(
    "shape", [formations.wedge, formations.line, formations.column, formations.grid]
)
@pytest.mark.parametrize("spacing", [2.0, 4.0])
def test_first_commitments_exist_in_any_order(shape, spacing):
    for seed in range(3):
        offsets = np.random.default_rng(seed).permutation(shape(24, spacing)).tolist()
        assert all(SafetyFilter(Mission(straight(offsets=offsets))).commitments())
