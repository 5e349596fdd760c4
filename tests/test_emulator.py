"""The emulator shows what the firmware does, here with no radio and no real time."""

import time
from contextlib import closing

import numpy as np
import pytest

from magk_env import InputError, Mission, load_scenario
from magk_env.crazyflie import FlightAbortedError
from magk_env.crazyflie.clock import Clock
from magk_env.crazyflie.emulator.autopilot import Autopilot
from magk_env.crazyflie.radio.drone import Telemetry
from magk_env.crazyflie.radio.fleet import Fleet, Rates, rates_for
from magk_env.crazyflie.radio.guidance import Guidance, holding
from magk_env.crazyflie.site import Site, live_site
from magk_env.crazyflie.team import Robot


def hovering(fault=None, tracked=False, **parameters):
    """Told to hover at 1 m, a little way off, for 3 s."""
    drone = Autopilot(0.0, np.zeros(3), fault, 0.0, tracked)
    for name, value in (parameters | {"kalman.resetEstimation": 1}).items():
        drone.set_parameter(name, value)
    drone.arm(True)
    drone.go_to(np.array([0.05, 0, 1, 0]), 1.5)
    drone.advance(3.0)
    return drone


def off(drone):
    return drone.body["position"] - [0.05, 0, 1]


def test_a_drone_put_down_sideways_diverges_unless_told_its_heading():
    assert np.linalg.norm(off(hovering("heading"))) > 0.3
    assert np.linalg.norm(off(hovering("heading", **{"kalman.initialYaw": np.pi / 2}))) < 0.02


def test_a_brushless_flies_12_cm_high_on_the_factory_thrust():
    assert off(hovering("brushless"))[2] == pytest.approx(0.11, abs=0.015)
    assert abs(off(hovering("brushless", **{"ctrlMel.massThrust": 81919}))[2]) < 0.01


def test_with_no_positions_it_drifts_2_m_in_15_s():
    drone = hovering(tracked=True)
    drone.advance(15.3)
    assert np.linalg.norm(off(drone)) == pytest.approx(2, abs=0.1)
    assert drone.logs()["stateEstimate.y"] == pytest.approx(0, abs=0.02)


def test_an_earlier_setpoint_locks_the_planner_out():
    drone = hovering("commander")
    assert not drone.flew
    drone.hand_over()
    drone.advance(4.0)
    assert drone.body["position"][2] > 0.5


def test_with_no_setpoints_it_levels_and_then_falls_and_locks():
    drone = hovering()
    drone.take_setpoint(np.array([[9.0, 0, 1, 0], [0] * 4, [0] * 4]) * [0.03, 1, 1, 1])
    drone.advance(4.9)
    assert drone.body["axes"][2, 2] == pytest.approx(1)
    assert drone.body["position"][2] == pytest.approx(1, abs=0.03)
    assert drone.body["position"][0] > 0.4  # it has coasted past the setpoint
    drone.advance(6.0)
    drone.arm(True)
    assert (drone.dropped, drone.locked, drone.armed) == (True, True, False)


def test_a_fall_matches_its_closed_form():
    drone = hovering()
    height = drone.body["position"][2]
    drone.stop()
    drone.advance(3.3)
    fallen = 9.81 / 0.3 * (0.3 - (1 - np.exp(-0.3 * 0.3)) / 0.3)  # with a drag of 0.3 a second
    assert drone.body["position"][2] == pytest.approx(height - fallen, abs=0.01)


def test_the_clock_starts_and_stops_smoothly_from_any_rate():
    for when in (0.4, 3.0):
        clock, times = Clock(0.0, 1.0), np.linspace(-1, 6, 7001)
        clock.brake(when, 1.0)
        rates = np.gradient(clock(times), times)
        assert rates[0] == rates[-1] == 0 <= rates.min() + 1e-9 < rates.max() < 1 + 1e-6
        assert abs(np.diff(rates)).max() < 0.003
        assert clock(9.0) - clock(when) <= 0.5 + 1e-6


def test_each_drone_of_a_crowded_team_gets_a_clear_way_down():
    mission, random = Mission(load_scenario("gate/0")), np.random.default_rng(0)
    site, window = live_site(mission, mission.start())[0], mission.leader.states([5.6])[0, :3]
    assert site.margin == pytest.approx(0.05)
    for _ in range(6):  # one in the window, and one straight above another
        x, y = random.uniform([0.45, -0.3], [0.9, 0.3])
        places = np.array([window, [x, y, 0.6], [x + random.uniform(-0.1, 0.1), y, 2.0]])
        waiting, landed = {0, 1, 2}, []
        while waiting:
            ((drone, move),) = site.next_down(places, waiting).items()
            top = places[drone] + move
            way = np.vstack([np.linspace(places[drone], top), np.linspace(top, top * [1, 1, 0])])
            others = np.delete(places, drone, axis=0)
            assert (
                np.linalg.norm((way[:, None] - others) / [0.25, 0.25, 0.75], axis=-1).min() > 1.39
            )
            assert abs(top[0]) > 0.05 + 0.06 + 0.049  # clear of the wall under the window
            places[drone], waiting = way[-1], waiting - {drone}
            landed.append(drone)
        assert landed.index(1) < landed.index(2)


@pytest.mark.parametrize("tracked", [False, True])
@pytest.mark.parametrize("live", [False, True])
def test_no_radio_is_asked_for_more_than_it_carries(tracked, live):
    def team(count, radios=1):
        return [Robot(uri=f"radio://{index % radios}/80/2M/{index}") for index in range(count)]

    most = 450 // (20 + 10 * tracked + (25 if live else 10))
    for count in range(1, most + 1):
        rates = rates_for(team(count), tracked, live)
        assert count * (10 + sum(rates)) <= 450.001
        assert rates == rates_for(team(2 * count, 2), tracked, live)
    with pytest.raises(InputError, match=f"one radio can serve {most} drones"):
        rates_for(team(most + 1), tracked, live)


@pytest.mark.parametrize(
    ("age", "variance", "cause"), [(9, 0, "telemetry is stale"), (0, 1, "has lost its position")]
)
def test_the_watch_says_why_a_position_is_not_trusted(age, variance, cause):
    site, place = Site(np.array([[0.0, 0, 0], [2, 2, 2]]), [], 0.1), np.ones(3)
    with closing(Fleet({"leader": Robot()}, None, Rates(10, 0, 10), 1)) as fleet:
        guidance = Guidance(fleet, site, holding(np.ones((1, 4))), 0.1)
        fleet.drones[0].telemetry = Telemetry(time.monotonic() - age, place, 0, variance, place, 4)
        with pytest.raises(FlightAbortedError, match=cause):
            guidance.watch(fleet.drones)


@pytest.mark.parametrize(
    ("world", "changes", "cause"),
    [
        ("city/0", {}, "at most 1.5 m/s"),
        ("gate/0", {"bounds": None}, "walls"),
        ("gate/0", {"keep_clear": 0.07}, "a keep_clear of 0.1,"),
        (
            "gate/0",
            {"offsets": ((0.0, 0.0, 1.36),), "bounds": ((-5, -5, 0), (5, 5, 5))},
            "cannot take off",
        ),
    ],
)
def test_a_world_that_drones_cannot_fly_live_is_refused(world, changes, cause):
    mission = Mission(load_scenario(world).model_copy(update=changes))
    with pytest.raises(InputError, match=cause):
        live_site(mission, mission.start())
