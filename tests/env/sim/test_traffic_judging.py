"""Traffic in the plain environment, against dense resampling."""

import gymnasium
import numpy as np
import pytest

import oracle
from magk_baselines import Random, Tracker
from magk_env import Flight, InputError, Mission, Scenario, fly, parallel_env, with_wind
from magk_env.files.traffic import MAX_TRACK_POINTS, MAX_TRACKS
from worlds import among_traffic, cylinder, random_mission, straight, windy


def crossing(time, x, speed=1.0, **more):
    """Straight up through follower_0's lane."""
    return {"points": [[time - 5, x, 5, -5 * speed], [time + 5, x, 5, 5 * speed]], **more}


@pytest.mark.parametrize("seed", range(12))
def test_figures_and_violations_agree_with_dense_samples(seed):
    random = np.random.default_rng(seed)
    mission = among_traffic(random, random_mission(random, most=3, bends=3))
    env = parallel_env(mission.scenario, dt=mission.dt, fixed_speed=mission.fixed_speed)
    flight = fly(env, Tracker() if seed % 2 else Random(), seed)
    verdict, table = oracle.judge(flight), mission.scenario.to_dict()
    assert flight.figures().separation <= verdict.separation + 1e-5
    for index, track in enumerate(table.get("traffic", ())):
        shares = oracle.from_traffic(
            table | {"traffic": [track]}, verdict.places[1:], verdict.times
        )
        for follower, own in enumerate(shares):
            found = [
                each
                for each in flight.violations
                if (each.follower, each.culprit) == (follower, f"traffic {index}")
            ]
            for time in verdict.times[own < 1 - 1e-6]:
                assert any(each.time <= time <= each.until + 1e-9 for each in found)
            for each in found:
                place = [
                    np.interp(each.time, verdict.times, x) for x in verdict.places[1 + follower].T
                ]
                share = oracle.from_traffic(
                    table | {"traffic": [track]}, np.array(place), each.time
                )
                assert share < 1.01


@pytest.mark.parametrize("speed", [0.1, 1.0, 1e4])
def test_a_track_is_met_between_steps_at_any_speed(speed, tmp_path):
    """The follower flies x = t - 3, so the gap is √((t - 23.2)² (1 + speed²)) in closed form."""
    scenario = straight(traffic=[crossing(23.2, 20.2, speed, name="medevac", separation=0.25)])
    env, costs = parallel_env(scenario), []
    env.reset()
    while env.agents:
        costs.append(env.step(dict.fromkeys(env.agents, (0, 0, 1)))[4]["follower_0"]["cost"])
    env.flight.save(tmp_path / "flight.json")
    flight, reach = Flight.load(tmp_path / "flight.json"), 0.25 / np.hypot(1, speed)
    (violation,) = flight.violations
    assert (violation.culprit, violation.follower) == ("traffic 0 (medevac)", 0)
    assert violation.time == pytest.approx(23.2 - reach, abs=1e-6)
    assert np.flatnonzero(costs).tolist() == [*range(int((23.2 - reach) / 0.5), 47)]
    assert not flight.figures().safe
    assert flight.figures().separation == pytest.approx(0, abs=1e-3)


def test_a_track_is_absent_before_its_first_point_and_after_its_last():
    def separation(since, until):
        zone = {"points": [[since, 27, 5, 0], [until, 27, 5, 0]], "separation": 2}
        flight = fly(parallel_env(straight(traffic=[zone])), lambda _: [0, 0, 1])
        return flight.figures().separation

    assert [separation(0, 27), separation(33, 60)] == pytest.approx([1.5, 1.5], abs=1e-4)
    assert separation(0, 29) == pytest.approx(0.5, abs=1e-4)


def test_two_tracks_that_are_met_at_once_are_both_named():
    flight = fly(parallel_env(straight(traffic=[crossing(23, 20)] * 2)), lambda _: [0, 0, 1])
    assert [each.culprit for each in flight.violations] == ["traffic 0", "traffic 1"]


@pytest.mark.parametrize("world", [straight, windy])
def test_the_batch_judges_as_a_single_environment_does_and_a_reward_sees_the_gap(world):
    scenario, gaps = world(traffic=[crossing(23, 18, 0.1, separation=3)]), []

    def reward(step):
        gaps.append(step.separation[0])
        return step.reward

    forms = [
        gymnasium.make_vec("Formation-v0", 1, mode, scenario=scenario, reward=reward)
        for mode in ("vector_entry_point", "sync")
    ]
    infos = [env.reset(seed=0) for env in forms]
    infos = [[env.step(np.array([[[0, 0, 0.5]] * 2]))[4] for env in forms] for _ in range(70)]
    costs = np.array([[each["cost"] for each in pair] for pair in infos])
    assert costs[:, 0].tolist() == costs[:, 1].tolist()
    assert costs.any()
    assert gaps[::2] == gaps[1::2]
    assert min(gaps) < 1


def test_the_adversary_blows_towards_a_track():
    zone = {"points": [[0, -3, 9, 0], [5, -3, 9, 0]], "separation": 3}
    flight = fly(parallel_env(windy(traffic=[zone]), weather="adversary"), Tracker())
    np.testing.assert_allclose(flight.wind[0, 0], [0, 0.1, 0], atol=1e-12)


HEAD_ON = {"name": "taxi", "points": [[0, 90, 0, 0], [90, 0, 0, 0]], "separation": 3}


def test_a_given_path_that_is_not_clear_is_refused_with_the_track_and_the_time():
    with pytest.raises(InputError, match=r"leader comes too near traffic 0 \(taxi\) at 43\.5 s"):
        Mission(straight(traffic=[HEAD_ON]))


@pytest.mark.parametrize(
    "changes",
    [
        {"traffic": [HEAD_ON]},
        {
            "traffic": [HEAD_ON],
            "vehicle": {"turn_radius": 10, "climb_deg": [0, 0], "speed": [1, 1]},
        },
        {"traffic": [{"points": [[0, 80, 0, 0], [95, 80, 0, 0]], "separation": 3}]},
        {"traffic": [HEAD_ON], "via": [[25, 0, 0], [60, 0, 0]], "obstacles": [cylinder(45, 8, 4)]},
    ],
    ids=["head-on", "level", "the goal is closed for a while", "on a later leg"],
)
def test_the_leader_is_planned_clear(changes):
    leader = {"start": [0, 0, 0], "goal": [80, 0, 0], "via": changes.get("via")}
    changes = {key: value for key, value in changes.items() if key != "via"}
    mission = Mission(straight(leader=leader, **changes))
    table, times = mission.scenario.to_dict(), np.linspace(0, mission.leader.duration, 5000)
    assert oracle.from_traffic(table, oracle.leader_at(table, times)[0], times).min() > 1.3


def test_a_leader_in_wind_is_planned_clear_too():
    """It is slower then, and would meet a track that it missed in calm air."""
    late = {"points": [[56, 50, 0, 0], [66, 50, 0, 0]], "separation": 3}
    vehicle = windy().to_dict()["vehicle"]
    mission = Mission(
        with_wind(
            straight(
                vehicle=vehicle,
                traffic=[late],
            ),
            0.1,
        )
    )
    table, times = mission.scenario.to_dict(), np.linspace(0, mission.leader.duration, 5000)
    assert oracle.from_traffic(table, oracle.leader_at(table, times)[0], times).min() > 1


def test_a_route_that_traffic_closes_is_refused_with_the_track():
    zone = {"name": "stadium", "points": [[0, 40, 0, 0], [1e6, 40, 0, 0]], "separation": 5}
    with pytest.raises(InputError, match=r"no path .* traffic 0 \(stadium\) at 35 s"):
        Mission(straight(leader={"start": [0, 0, 0], "goal": [40, 0, 0]}, traffic=[zone]))


def test_the_ending_turns_away_from_traffic():
    zone = {"points": [[0, 99, 0, 0], [1e7, 99, 0, 0]], "separation": 5}
    assert Mission(straight(traffic=[zone])).leader.ending == "circle left"


@pytest.mark.parametrize(
    ("traffic", "cause"),
    [
        ([{"points": [[0, 0, 0, 9]]}], r"traffic\[0\]\.points: .*at least 2"),
        ([{"points": [[0, 0, 9], [1, 0, 9]]}], r"traffic\[0\]\.points\[0\]\[3\] is missing"),
        ([{"points": [[5, 0, 0, 9], [5, 1, 0, 9]]}], r"points\[1\] is at 5 s and follows one at 5"),
        ([HEAD_ON | {"separation": 0}], r"traffic\[0\]\.separation"),
        ([{"points": HEAD_ON["points"], "radius": 3}], "did you mean 'separation'"),
        ([HEAD_ON] * (MAX_TRACKS + 1), "at most 10000"),
        ([{"points": [[t, 0, 0, 9] for t in range(MAX_TRACK_POINTS // 2 + 1)]}] * 2, "100,000"),
    ],
)
def test_bad_traffic_is_named(traffic, cause):
    with pytest.raises(InputError, match=cause):
        straight(traffic=traffic)


def test_traffic_survives_a_file(tmp_path):
    scenario = straight(traffic=[HEAD_ON, crossing(9, 3)])
    scenario.save(tmp_path / "world.toml")
    assert "[[traffic]]" in (tmp_path / "world.toml").read_text()
    assert Scenario.load(tmp_path / "world.toml") == scenario
    assert "traffic" not in straight().to_dict()
