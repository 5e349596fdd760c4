"""Arguments of the wrong kind are refused by name, and none is used up or taken for another."""

import gymnasium
import numpy as np
import pytest

from magk_baselines import Tracker
from magk_env import (
    InputError,
    Mission,
    dubins_path,
    fly,
    formations,
    observation_fields,
    parallel_env,
)
from magk_safety import Gatekeeper, Links, ReferenceFilter, SafetyFilter
from worlds import straight, tracked, windy

STILL, POSE = np.zeros((2, 3)), [0, 0, 0, 0, 0]


def batch(teams=2, **options):
    return gymnasium.make_vec("SafeFormation-v0", teams, scenario=straight(), **options)


def gate(**options):
    return Gatekeeper(parallel_env(straight()), **options)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: ReferenceFilter(Mission(tracked()), Tracker()).step(STILL), "its reset and act"),
        (lambda: fly(gate(lookahead=Tracker()), Tracker()), "the one that chooses the actions"),
        (lambda: gate(links=2), "links is a Links"),
        (lambda: gate(links={"lag": 2}), "a delay, a loss and partitions"),
        (lambda: gate(links={"delay": "2"}), "a delay from 0"),
        (lambda: gate(record="no"), "record is True or False"),
        (lambda: Links(partitions=[("10", "20", [0])]), "two numbers of seconds"),
        (lambda: Links(partitions=[(10, 20, "0")]), "a list of indices"),
        (lambda: Links(partitions=[(np.nan, 20, [0])]), "in order"),
        (lambda: batch(threads="2"), "threads is a whole number"),
        (lambda: batch(threads=-1), "threads is a whole number"),
        (lambda: batch(autoreset_mode="next"), "autoreset_mode is one of"),
        (lambda: batch(terminate_on_collision="false"), "terminate_on_collision is True"),
        (lambda: batch(4096, lookahead="tracker", horizon=9000), "GiB, past the limit of 2"),
        (lambda: parallel_env(terminate_on_collision="false"), "terminate_on_collision is True"),
        (lambda: parallel_env(fixed_speed="false"), "fixed_speed is True or False"),
        (lambda: parallel_env(dt=[0.5]), "dt must be"),
        (lambda: parallel_env(observation_version=[1]), "observation_version is"),
        (lambda: parallel_env(windy(), wind_scale=10**400), "wind_scale is"),
        (lambda: Mission(straight()).slots("2"), "a step is a number"),
        (lambda: SafetyFilter(Mission(straight())).release("follower_0"), "give 0 to 1"),
        (lambda: SafetyFilter(Mission(straight())).admit(0.5, POSE[:4]), "give 0 to 1"),
        (lambda: SafetyFilter(Mission(straight())).commitments()[0].states("now"), "times must"),
        (lambda: formations.grid(4, "2"), "spacing is positive"),
        (lambda: dubins_path(POSE, POSE, "wide", (-1, 1)), "turn_radius"),
        (lambda: dubins_path(POSE, POSE, 1, 0.3), "climb_limits"),
        (lambda: observation_fields({"follower_0": np.zeros(3)}), "an array of numbers"),
    ],
)
def test_a_wrong_argument_is_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_a_large_team_over_links_has_the_same_limit_on_memory():
    scenario = straight(offsets=formations.grid(256, 6.0))
    with pytest.raises(InputError, match="past the limit of 2"):
        Gatekeeper(parallel_env(scenario), "tracker", 9000, links=Links()).reset()


def test_partitions_may_come_from_iterators_and_links_from_a_table():
    def flown(links):
        return fly(gate(links=links), Tracker()).states

    cut = flown(Links(1, 0, [(5, 40, [0])]))
    once = Links(1, 0, zip([5], [40], [iter([0])], strict=True))
    assert not np.array_equal(cut, flown(Links(1)))
    for links in (once, once, {"delay": 1, "partitions": [[5, 40, np.array([0])]]}):
        assert np.array_equal(cut, flown(links))
