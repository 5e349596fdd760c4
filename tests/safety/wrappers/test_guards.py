"""Wrappers around gatekeeper cannot undo its checks or mislead its rollouts."""

import numpy as np
import pytest

from magk_env import MagkError, fly, parallel_env
from magk_safety import Gatekeeper, Links, NoGuaranteeError
from wrappers import BEND, Acting, Seeing, chase, late_starter, noisy, stacked


@pytest.mark.parametrize("links", [None, Links(delay=1)])
@pytest.mark.parametrize(
    ("inner", "outer", "cause"),
    [
        (lambda env: Seeing(env, noisy), Acting, "observations"),
        (Acting, lambda env: Seeing(env, stacked), "observations"),
        (Acting, lambda env: Acting(env, scale=0.5), "actions"),
        (Acting, lambda env: Acting(env, repeats=2), "actions"),
    ],
)
def test_a_rollout_that_would_skip_a_wrapper_gives_way_to_the_tracker(inner, outer, cause, links):
    def flown(lookahead):
        return fly(outer(Gatekeeper(inner(parallel_env(BEND)), lookahead, 3, links=links)), chase)

    with pytest.warns(UserWarning, match=f"with the tracker.* its {cause}") as said:
        flight = flown(chase)
    assert len(said) == 1
    if "repeats" not in str(said[0].message):
        assert np.array_equal(flight.states, flown("tracker").states)
    assert flight.figures().safe


def test_a_rollout_that_fails_gives_way_to_the_tracker():
    class Scripted:
        def reset(self, mission, seed):
            self.script = np.tile([0.3, 0.3, 1], (mission.steps, 2, 1))

        def act(self, team):
            return self.script[team.step]

    policy = Scripted()
    with pytest.warns(UserWarning, match="its copy failed .IndexError"):
        assert fly(Gatekeeper(parallel_env(BEND), policy, 3), policy).figures().safe


@pytest.mark.parametrize(
    ("options", "cause", "steps"),
    [({"scale": 0.5}, "changes", 0), ({"repeats": 2}, "repeats", 1), ({"repeats": 0}, "holds", 0)],
)
def test_a_meddling_inner_wrapper_is_stopped_before_anything_unchecked_flies(options, cause, steps):
    env = Gatekeeper(Acting(parallel_env(BEND), **options))
    env.reset()
    actions = dict.fromkeys(env.agents, (0.2, 0, 1))
    with pytest.raises(NoGuaranteeError, match=f"inside Gatekeeper {cause}"):
        env.step(actions)
    assert len(env.unwrapped.flight.controls) == steps
    with pytest.raises(MagkError, match="call reset"):
        env.step(actions)


def test_a_rollout_has_the_followers_memories():
    policy, links = late_starter(), Links()
    flight = fly(Gatekeeper(parallel_env(BEND), policy, 1, links=links), policy)
    assert (flight.controls[44:48, :, 0] == 0.1).all()
