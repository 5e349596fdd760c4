"""What a researcher can ask of a filter, and of a flight behind one."""

import numpy as np
import pytest

from magk_baselines import Tracker
from magk_env import Flight, Mission, fly, parallel_env
from magk_safety import Filtered, Gatekeeper, SafetyFilter
from worlds import BLOCKED, cylinder, windy


@pytest.mark.parametrize("world", [BLOCKED, windy(obstacles=[cylinder(30, 7, 3)])])
@pytest.mark.parametrize("rolls_out", [False, True])
def test_a_probe_foretells_the_answer_and_changes_nothing(world, rolls_out):
    mission, policy, random = Mission(world), Tracker(), np.random.default_rng(0)
    policy.reset(mission, 0)
    asked, unasked = (SafetyFilter(mission, policy if rolls_out else None) for _ in range(2))
    states, answers = mission.slots(), []
    for step in range(70):
        actions = policy.act(mission.snapshot(step, states))
        asked.accepts(states, random.uniform(-1, 1, (2, 3)))
        answers += asked.accepts(states, actions)
        flown = unasked.filter(states, actions)
        assert np.array_equal(asked.filter(states, actions), flown)
        assert answers[-2:] == [reason is None for reason in unasked.reasons()]
        states = mission.advance(states, flown)
    assert {*answers} == {True, False}


def test_a_flight_keeps_what_was_asked_for(tmp_path):
    class Noted(Tracker):
        def act(self, team):
            asked.append(2 * super().act(team) * (np.nan if team.step == 9 else 1))
            return asked[-1]

    asked = []
    fly(Gatekeeper(parallel_env(BLOCKED)), Noted()).save(tmp_path / "flight.json")
    flight = Flight.load(tmp_path / "flight.json")
    np.testing.assert_allclose(flight.requested(), np.clip(asked, -1, 1), atol=1e-6)
    assert np.nanmax(abs(flight.requested() - flight.actions())) > 0.5


@pytest.mark.parametrize(("change", "rate"), [(5e-5, 0), (2e-4, 1)])
def test_a_solvers_rounding_is_no_intervention(change, rate):
    class Rounding:
        def __init__(self, mission):
            pass

        def filter(self, states, actions):
            return actions + change

    flight = fly(Filtered(parallel_env(BLOCKED), Rounding), lambda _: [0, 0, 0])
    assert flight.figures().intervention_rate == rate
