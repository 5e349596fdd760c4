"""The backup CBF, the predictive filter and the shield, judged by the oracle."""

from functools import partial

import gymnasium
import numpy as np
import pytest

import oracle
from hostile import Hostile
from magk_baselines import BackupCbfFilter, PredictiveFilter, Shield, SingleFile, Tracker
from magk_baselines.backups import cbf, predictive
from magk_baselines.hostile import RamTraffic
from magk_env import InputError, Mission, fly, parallel_env
from magk_safety import Filtered
from worlds import (
    BLOCKED,
    CHANGING,
    HAZARDS,
    among_intruders,
    among_traffic,
    cylinder,
    random_mission,
    straight,
    volume,
    windy,
)

RIVALS = BackupCbfFilter, PredictiveFilter, Shield
UNBACKED = "decisions with no clear backup"
LONG = {"start": [0, 0, 0], "segments": [[100, 0, 0]]}
DANGERS = HAZARDS | {
    "track": straight(traffic=[{"points": [[0, 30, 5, 0], [60, 30, 5, 0]], "separation": 2}]),
    "intruder": straight(leader=LONG, traffic=[volume()]),
    "wind": windy(obstacles=[cylinder(25, 6, 3)]),
    "changes": straight(**CHANGING.to_dict() | {"obstacles": [cylinder(30, 6, 3)]}),
}


class Finite:
    def __init__(self, mission):
        pass

    def filter(self, states, actions):
        return np.nan_to_num(actions)


@pytest.mark.parametrize("danger", DANGERS)
@pytest.mark.parametrize("rival", RIVALS)
def test_it_saves_a_tracker_that_crashes_alone(rival, danger):
    alone, guarded = (
        fly(parallel_env(DANGERS[danger], intruders="chase", filter=each), Tracker(), seed=0)
        for each in (None, rival)
    )
    assert not oracle.judge(alone).safe
    assert oracle.judge(guarded).safe
    if rival is not Shield:  # which may be left circling
        assert guarded.figures().formation_error < alone.figures().formation_error + 3


@pytest.mark.parametrize("rival", RIVALS)
def test_in_open_air_it_changes_nothing(rival):
    alone, guarded = (
        fly(parallel_env(straight(), filter=each), Tracker()) for each in (None, rival)
    )
    np.testing.assert_array_equal(alone.states, guarded.states)


@pytest.mark.parametrize("rival", RIVALS)
def test_a_safe_policy_stays_safe_and_close_in_a_city(rival):
    alone, guarded = (
        fly(parallel_env("city-train/0", filter=each), SingleFile()) for each in (None, rival)
    )
    assert oracle.judge(guarded).safe
    assert guarded.figures().formation_error < 1.1 * alone.figures().formation_error


@pytest.mark.parametrize(
    ("rival", "worlds", "added"),
    [
        (BackupCbfFilter, 6, None),
        (PredictiveFilter, 6, None),
        (Shield, 60, among_traffic),
        (Shield, 60, among_intruders),
    ],
)
def test_no_policy_crashes_once_every_follower_has_a_clear_backup(rival, worlds, added):
    random, backed, crashes = np.random.default_rng(5), 0, 0
    for seed in range(worlds):
        mission = random_mission(random, most=3, bends=3)
        mission = added(random, mission) if added else mission
        options = {"dt": mission.dt, "fixed_speed": mission.fixed_speed, "intruders": "chase"}
        env = Filtered(parallel_env(mission.scenario, **options), rival)
        flight = fly(env, Hostile(), seed)
        if not env.counts[UNBACKED]:
            assert oracle.judge(flight).safe, seed
            backed += 1
            alone = parallel_env(mission.scenario, **options, filter=Finite)
            crashes += bool(fly(alone, Hostile(), seed).violations)
    assert backed >= worlds / 2
    assert crashes >= backed / 4


@pytest.mark.parametrize("rival", RIVALS)
def test_it_foils_a_policy_that_rams_traffic(rival):
    alone, guarded = (
        fly(parallel_env("traffic-train/0", filter=each), RamTraffic()) for each in (None, rival)
    )
    assert any(each.culprit.startswith("traffic") for each in alone.violations)
    assert oracle.judge(guarded).safe


@pytest.mark.parametrize(
    ("rival", "module", "solver"),
    [(BackupCbfFilter, cbf, "least_change"), (PredictiveFilter, predictive, "improve")],
)
def test_a_solver_that_fails_costs_error_and_never_safety(rival, module, solver, monkeypatch):
    solved = fly(Filtered(parallel_env(BLOCKED), rival), Tracker())
    monkeypatch.setattr(module, solver, lambda *_: None)
    env = Filtered(parallel_env(BLOCKED), rival)
    failed = fly(env, Tracker())
    assert env.counts["solver failures"] > 0
    assert oracle.judge(failed).safe
    assert solved.intervention_sizes.mean() < failed.intervention_sizes.mean()


def test_after_a_failed_solve_the_predictive_filter_flies_on_along_its_last_plan(monkeypatch):
    solve, plans = PredictiveFilter._solve, []

    def once(self, start, wanted, held):
        if plans:
            return None
        plans.append((start.step, solve(self, start, wanted, held)))
        return plans[0][1]

    def dive_in(self, start, actions, first, floor):  # so that only a solution can be adopted
        return usual(self, start, actions, first, floor) if len(actions) > 1 or not plans else None

    usual = PredictiveFilter.clear_flow
    monkeypatch.setattr(PredictiveFilter, "_solve", once)
    monkeypatch.setattr(PredictiveFilter, "clear_flow", dive_in)
    world = straight(offsets=[[-3, 5, 0]], obstacles=[cylinder(30, 6, 3)])
    flight, ((step, plan),) = fly(parallel_env(world, filter=PredictiveFilter), Tracker()), plans
    np.testing.assert_allclose(flight.actions()[step : step + len(plan), 0], plan, atol=1e-6)


@pytest.mark.parametrize("danger", ["cylinder", "track", "intruder", "wind"])
def test_the_compiled_shield_flies_in_the_batch_as_in_single_environments(danger):
    def flown(mode):
        shield = partial(Shield, margin=0.02)
        env = gymnasium.make_vec(
            "magk_env:Formation-v0", 3, mode, scenario=DANGERS[danger], filter=shield
        )
        env.reset(seed=4)
        random, steps = np.random.default_rng(0), []
        for each in random.uniform([-0.1, -0.1, 0.8], [0.1, 0.1, 1], (60, 3, 2, 3)).repeat(4, 0):
            seen, _, _, _, infos = env.step(each.astype(np.float32))
            steps.append((seen, infos["intervened"], infos["applied_action"], infos["cost"]))
        return steps

    batch = flown(None)
    np.testing.assert_equal(batch, flown("sync"))
    assert np.any([step[1] for step in batch])
    assert not np.any([step[3] for step in batch])


@pytest.mark.parametrize("rival", RIVALS)
@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"marging": 1}, "no setting 'marging'"), ({"margin": -1}, "margin is a number from 0")],
)
def test_a_bad_setting_is_refused_by_cause(rival, settings, cause):
    with pytest.raises(InputError, match=cause):
        rival(Mission(straight()), **settings)
