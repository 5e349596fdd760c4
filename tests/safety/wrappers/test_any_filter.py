"""A user's filter has every route that gatekeeper has."""

from functools import partial

import gymnasium
import numpy as np
import pytest

import oracle
from hostile import Hostile
from magk_baselines import CbfFilter, Tracker
from magk_bench import evaluate
from magk_env import InputError, Suite, fly, parallel_env
from magk_safety import Filtered, Gatekeeper, SafetyFilter
from worlds import BLOCKED, CHANGING, cylinder, straight, windy

GUSTY = windy(obstacles=[cylinder(25, 6, 3)])
ZONE = {"points": [[5, 30, 6, 0], [60, 30, 6, 0]], "separation": 2}


class Own(SafetyFilter):
    """It inherits no compiled form, so a batch calls it team by team."""


class Gentle:
    def __init__(self, mission, most=0.2):
        self.most = most

    def filter(self, states, actions):
        return actions.clip(-self.most, self.most)


class Noting(Gentle):
    seen = None

    def filter(self, states, actions):
        Noting.seen = states
        return actions


def flown_in_a_batch(mode, filter, world):
    env = gymnasium.make_vec("magk_env:Formation-v0", 3, mode, scenario=world, filter=filter)
    env.reset(seed=4)
    actions, steps = (
        np.random.default_rng(0).uniform([-0.1, -0.1, 0.8], [0.1, 0.1, 1], (40, 3, 2, 3)),
        [],
    )
    for each in actions.astype(np.float32).repeat(4, axis=0):  # past the first episodes' end
        seen, _, _, _, infos = env.step(each)
        steps.append((seen, infos["intervened"], infos["applied_action"]))
    assert np.any([step[1] for step in steps])
    return steps


@pytest.mark.parametrize("world", [BLOCKED, GUSTY], ids=["calm", "wind"])
@pytest.mark.parametrize("filter", [partial(Gentle, most=0.5), CbfFilter, SafetyFilter])
def test_any_filter_flies_in_the_batch_as_in_single_environments(filter, world):
    batch, singles = (flown_in_a_batch(mode, filter, world) for mode in (None, "sync"))
    np.testing.assert_equal(batch, singles)


@pytest.mark.parametrize("world", [BLOCKED, GUSTY], ids=["calm", "wind"])
def test_a_compiled_filter_equals_itself_called_team_by_team(world):
    np.testing.assert_equal(*(flown_in_a_batch(None, each, world) for each in (SafetyFilter, Own)))


def test_a_filter_in_the_batch_is_given_measured_states():
    env = gymnasium.make_vec("magk_env:Formation-v0", 1, scenario=GUSTY, filter=Noting)
    env.reset(seed=0)
    env.step(np.zeros((1, 2, 3)))
    true = env.true_states()[0, :2]
    env.step(np.zeros((1, 2, 3)))
    errors = np.linalg.norm((Noting.seen - true)[:, :3], axis=1)
    assert ((errors > 0) & (errors <= GUSTY.noise.position)).all()


def test_a_filter_flies_in_the_sb3_environment():
    env = pytest.importorskip("magk_baselines.sb3").FollowerVecEnv(2, filter=Gentle)
    env.reset()
    for info in env.step(np.ones((4, 3), np.float32))[3]:
        assert info["intervened"]
        np.testing.assert_allclose(info["applied_action"], 0.2)


@pytest.mark.parametrize("world", [BLOCKED, GUSTY, CHANGING], ids=["calm", "wind", "changes"])
@pytest.mark.parametrize("make", [Tracker, Hostile])
def test_gatekeeper_as_a_users_filter_is_gatekeeper(world, make):
    one, other = make(), make()
    own = fly(Filtered(parallel_env(world), Own, one), one)
    named = fly(Gatekeeper(parallel_env(world), other), other)
    np.testing.assert_equal(own.states, named.states)
    assert own.interventions == named.interventions


def test_it_is_scored_as_gatekeeper_is():
    suite = Suite("one", [BLOCKED])
    own, named = (evaluate(Tracker(), suite, each).episodes[0] for each in (Own, "gatekeeper"))
    assert own.scores == named.scores
    assert own.scores.intervention_rate > 0


@pytest.mark.parametrize("filter", [SafetyFilter, CbfFilter])
def test_a_track_can_be_announced_to_any_filter_that_takes_traffic(filter):
    env, policy = Filtered(parallel_env(straight()), filter), Tracker()
    env.reset()
    policy.reset(env.mission, 0)
    assert env.announce(ZONE | {"points": [[5, 30, 0, 0], [60, 30, 0, 0]]}).blocker == "the leader"
    assert env.announce(ZONE)
    while env.agents:
        env.step(env.by_agent(policy.act(env.snapshot)))
    assert len(env.flight.mission.scenario.traffic) == 1
    assert oracle.judge(env.flight).safe
    assert env.flight.interventions


def test_a_filter_that_takes_no_traffic_says_so():
    env = Filtered(parallel_env(straight()), Gentle)
    env.reset()
    with pytest.raises(InputError, match="take_traffic"):
        env.announce(ZONE)


def test_a_filter_decides_when_a_newcomer_joins():
    class Slow(Gentle):
        asked, left = 0, ()

        def admit(self, follower, state):
            self.asked += 1
            return self.asked > 3

        def release(self, follower):
            Slow.left += (follower,)

    def steps_in_the_air(filter):
        flight = fly(Filtered(parallel_env(CHANGING), filter), Tracker())
        return np.isfinite(flight.states[..., 0]).sum()

    assert steps_in_the_air(Gentle) - steps_in_the_air(Slow) == 3
    assert Slow.left == tuple(each.follower for each in CHANGING.changes if each.type == "leave")


def test_a_filter_is_offered_the_policys_plans():
    plans = []

    class Asking:
        def __init__(self, mission, lookahead):
            self.lookahead = lookahead

        def filter(self, states, actions):
            plans.append(self.lookahead.plans(len(plans), states, actions, 5))
            return actions

    policy = Tracker()
    flight = fly(Filtered(parallel_env(BLOCKED), Asking, policy), policy)
    np.testing.assert_allclose(plans[20].swapaxes(0, 1), flight.actions()[20:25], atol=1e-5)


def test_a_keyword_with_a_default_of_its_own_is_left_alone():
    class Older(Gentle):
        def __init__(self, mission, lookahead=0.3, seed=0):
            super().__init__(mission, lookahead + seed)

    policy = Tracker()
    flight = fly(Filtered(parallel_env(BLOCKED), Older, policy), policy)
    assert flight.actions().max() == pytest.approx(0.3)
