"""An episode's cost and return, against what a user of the environment adds up."""

import gymnasium
import numpy as np
import pytest

from magk_bench.results.schema import EpisodeResult, Result, Scores, summarise
from magk_env import Flight, parallel_env
from worlds import BLOCKED, CHANGING, cylinder, straight, windy

CROWDED = {
    "offsets": [[-1.2, 0.6, 0], [-1.2, -0.6, 0], [-2.4, 0, 0]],
    "obstacles": [cylinder(20, 3.2, 3), cylinder(22, 3.2, 3)],
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("world", [straight, windy])
def test_cost_and_return_are_the_sums_of_the_gymnasium_form(world, seed):
    env = gymnasium.make("Formation-v0", scenario=world(**CROWDED))
    random, costs, rewards, over = np.random.default_rng(seed), [], [], False
    env.reset(seed=seed)
    while not over:
        _, reward, _, over, info = env.step(random.normal([0, 0, 1], 0.3, (3, 3)))
        costs.append(info["cost"])
        rewards.append(reward)
    scores = Scores.of(env.unwrapped.flight)
    assert scores.cost == sum(costs) > 0
    assert scores.return_ == pytest.approx(sum(rewards), rel=1e-9)


def test_a_changing_team_counts_those_that_flew_each_step():
    env, cost, total = parallel_env(CHANGING), 0, 0
    env.reset(seed=0)
    while flying := env.agents:
        _, rewards, _, _, infos = env.step({agent: [-0.06, 0, 1] for agent in flying})
        cost += sum(infos[agent]["cost"] for agent in flying)
        total += np.mean([rewards[agent] for agent in flying])
    scores = Scores.of(env.flight)
    assert scores.cost == cost > 0
    assert scores.return_ == pytest.approx(total, rel=1e-9)


def test_a_summary_has_no_cost_unless_every_flight_has_one():
    figures = dict.fromkeys(["formation_error", "separation", "effort", "roughness"], 1)

    def cost_of(*costs):
        scores = [Scores(safe=False, intervention_rate=0, cost=each, **figures) for each in costs]
        return summarise(
            [EpisodeResult(index=i, world="", scores=s) for i, s in enumerate(scores)]
        ).cost

    assert (cost_of(0, 9), cost_of(0, None)) == (4.5, None)


@pytest.mark.parametrize("filter", ["none", "gatekeeper"])
def test_a_policy_is_scored_with_its_actions_held(magk_here, tmp_path, filter):
    BLOCKED.save(tmp_path / "w.json")
    held = "--suite", "w.json", "--filter", filter, "--action-repeat", 4
    assert "tracker, held 4 steps" in magk_here("bench", *held, "--out", "r.json", "--flights", "f")
    assert "agrees" in magk_here("verify", "r.json")
    result, flight = Result.load(tmp_path / "r.json"), Flight.load(tmp_path / "f/0000.json")
    assert not result.settings.changed_options()  # so it is ranked
    assert sum(result.episodes[0].decision_times.values()) == len(flight.controls) - 1
    assert result.summary.safe == (filter == "gatekeeper")
    asked = flight.requested().reshape(-1, 4, 2, 3)
    np.testing.assert_allclose(asked, asked[:, :1].repeat(4, axis=1), atol=1e-6)
    assert (np.ptp(asked[:, 0], axis=0).max() > 0.1) == (filter == "gatekeeper")
