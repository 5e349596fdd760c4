"""No wrapper can undo gatekeeper's checks, and no look-ahead is silently another."""

import threading

import numpy as np
import pytest

import oracle
from hostile import Hostile
from magk_baselines import CbfFilter
from magk_env import InputError, MagkError, fly, parallel_env
from magk_safety import Filtered, Gatekeeper, Links
from worlds import BLOCKED
from wrappers import BEND, Acting, Seeing, chase, late_starter, noisy, stacked


@pytest.mark.parametrize("options", [{"scale": -0.5}, {"repeats": 3}])
@pytest.mark.parametrize("links", [None, Links(delay=1)])
def test_the_filter_checks_what_an_inner_wrapper_passes_on(options, links):
    inside = fly(Gatekeeper(Acting(parallel_env(BLOCKED), **options), links=links), Hostile())
    outside = fly(Acting(Gatekeeper(parallel_env(BLOCKED), links=links), **options), Hostile())
    assert inside.interventions
    assert oracle.judge(inside).safe
    assert np.array_equal(inside.states, outside.states)


def test_no_other_filter_may_come_after_gatekeeper():
    with pytest.raises(InputError, match="put that filter outside"):
        Gatekeeper(Filtered(parallel_env(BEND), CbfFilter)).reset()


def test_an_episode_that_gatekeeper_did_not_begin_is_not_flown():
    env = Gatekeeper(plain := parallel_env(BEND))
    env.reset()
    plain.reset()
    with pytest.raises(MagkError, match="call reset"):
        env.step(dict.fromkeys(env.agents, (0, 0, 1)))


def test_a_rollout_that_misses_a_wrapper_is_still_safe():
    assert oracle.judge(fly(Gatekeeper(Seeing(parallel_env(BLOCKED), noisy), chase), chase)).safe


def test_a_rollout_that_cannot_do_without_a_wrapper_is_refused():
    def needy(seen):
        return chase(seen.reshape(3, 104)[2])

    with pytest.raises(InputError, match=r"no wrappers.*leave out lookahead="):
        fly(Seeing(Gatekeeper(parallel_env(BEND), needy), stacked), needy)


@pytest.mark.parametrize("links", [None, Links(delay=1)])
def test_a_lookahead_that_cannot_be_copied_is_refused(links):
    class Locking:
        def reset(self, mission, seed):
            self.lock = threading.Lock()

        def act(self, team):
            return np.zeros((2, 3))

    policy = Locking()
    with pytest.raises(InputError, match=r"cannot be copied .*plan\(steps\)"):
        fly(Gatekeeper(parallel_env(BEND), policy, links=links), policy)


def test_a_rollout_may_fail_after_the_missions_end():
    class Scripted:
        def reset(self, mission, seed):
            self.script = np.tile([0.3, 0.3, 1], (mission.steps, 2, 1))

        def act(self, team):
            return self.script[team.step]

    policy = Scripted()
    assert fly(Gatekeeper(parallel_env(BEND), policy, 3), policy).figures().safe


def test_a_rollout_has_the_followers_memories():
    policy, links = late_starter(), Links()
    flight = fly(Gatekeeper(parallel_env(BEND), policy, 1, links=links), policy)
    assert (flight.controls[44:48, :, 0] == 0.1).all()
