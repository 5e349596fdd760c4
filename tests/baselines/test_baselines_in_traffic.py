"""The baselines among traffic, with no gatekeeper to lean on."""

import numpy as np
import pytest

from magk_baselines import CbfFilter, CbfQp, Nmpc, Planner, Tracker
from magk_baselines.cbf.barriers import Barrier, traffic_rows
from magk_baselines.hindsight import Hindsight
from magk_env import Mission, Toolkit, fly, parallel_env
from magk_safety import Filtered
from worlds import straight, windy

# Each is at the follower's slot at 23 s, exactly so in calm air.
TRACKS = {
    "crossing": [[8, 20, 30.5, 0], [38, 20, -14.5, 0]],
    "head-on": [[3, 40, 8, 0], [40, 3, 8, 0]],
    "overtaking": [[8, -10, 8, 0], [38, 50, 8, 0]],
    "hovering": [[20, 20, 8, 0], [30, 20, 8, 0]],
}


def among(kind, world=straight):
    leader = {"start": [0, 0, 0], "segments": [[40, 0, 0]]}
    track = {"name": kind, "points": TRACKS[kind], "separation": 2}
    return world(offsets=[[-3, 8, 0]], leader=leader, traffic=[track])


def least_gap(flight):
    """Metres outside the track's separation, along the straight lines between states."""
    (track,), times = flight.mission.scenario.traffic, np.linspace(0, flight.times[-1], 2000)
    points = np.array(track.points)
    ours = [np.interp(times, flight.times, axis) for axis in flight.states[:, 0, :3].T]
    theirs = [np.interp(times, points[:, 0], axis, np.nan, np.nan) for axis in points.T[1:]]
    return np.nanmin(np.linalg.norm(np.subtract(ours, theirs), axis=0)) - track.separation


def error(flight):
    return flight.figures().formation_error


@pytest.mark.parametrize("kind", TRACKS)
@pytest.mark.parametrize("make", [CbfQp, Nmpc, Planner])
def test_a_baseline_steps_aside_and_stays_near_its_slot(make, kind):
    flight = fly(parallel_env(among(kind)), make())
    assert least_gap(flight) > 0
    assert not flight.violations
    assert error(flight) < 2.5  # of 8 m on the leader's path


@pytest.mark.parametrize("kind", TRACKS)
def test_the_cbf_filter_saves_a_blind_policy_and_names_the_track(kind):
    assert least_gap(fly(parallel_env(among(kind)), Tracker())) < -1.5
    flight = fly(Filtered(parallel_env(among(kind)), CbfFilter), Tracker())
    assert least_gap(flight) > 0
    assert flight.interventions[0].reason == f"traffic 0 ({kind})"


@pytest.mark.parametrize("make", [CbfQp, Nmpc, Planner])
def test_a_baseline_allows_for_traffic_in_wind(make):
    env = parallel_env(among("head-on", windy), weather="gusts")
    assert least_gap(fly(env, Tracker())) < 0 < least_gap(fly(env, make()))


def test_hindsight_passes_traffic_more_closely_than_the_planner():
    best, online = (fly(parallel_env(among("head-on")), each) for each in (Hindsight(), Planner()))
    assert 0 < least_gap(best) < 0.1
    assert error(best) < 0.95 * error(online)


def test_a_tracks_row_matches_the_rate_of_its_barrier_in_flight():
    start, velocity = np.array([0, 30, 0]), np.array([0.8, -0.5, 0.2])
    track = {"points": [[0, *start.tolist()], [10, *(start + 10 * velocity).tolist()]]}
    kit = Toolkit(Mission(straight(separation_vertical=2.0, traffic=[track])))
    random, ahead = np.random.default_rng(0), np.linspace(0, 8, 20_001)[:, None]

    def value(state, control, time):
        (_, climb, speed), heading = control, state[3]
        ours = speed * np.array([np.cos(heading), np.sin(heading), np.tan(climb)]) * np.cos(climb)
        offsets = state[:3] + ours * ahead - start - velocity * (time + ahead)
        return (np.linalg.norm(offsets * [1, 1, 0.5], axis=1).min() - 1) / 10 - 0.1

    for _ in range(20):
        state, control = random.normal([0, 30, 0, 0], 4), kit.controls(random.uniform(-1, 1, 3))
        later, now = kit.rollout(state, [control], 1e-3)[0], value(state, control, 1)
        rate = (value(later, control, 1.001) - now) / 1e-4
        (row,), _ = traffic_rows(kit, Barrier(0.8, 2.0, 0.1), state, control, 1.0)
        assert row[3] == pytest.approx(rate + 2 * now, abs=5e-3)
