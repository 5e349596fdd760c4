"""The emulator shows what the firmware does, here with no radio and no real time."""

import errno
import time
from contextlib import closing

import numpy as np
import pytest

from magk_env import InputError, Mission, load_scenario
from magk_env.crazyflie import FlightAbortedError
from magk_env.crazyflie.clock import Clock
from magk_env.crazyflie.emulator.autopilot import Autopilot, Build
from magk_env.crazyflie.emulator.protocol import Emulator
from magk_env.crazyflie.emulator.supervisor import State
from magk_env.crazyflie.radio.drone import Telemetry
from magk_env.crazyflie.radio.fleet import Fleet, Rates, rates_for
from magk_env.crazyflie.radio.guidance import Guidance, holding
from magk_env.crazyflie.site import Site, live_site
from magk_env.crazyflie.team import Robot

TOLD = {"ctrlMel.mass": 0.032, "ctrlMel.massThrust": 65535 / 0.48}  # the truth, for a stock drone


def hovering(fault=None, parameters=TOLD, **build):
    """Told to hover at 1 m, a little way off, for 3 s."""
    drone = Autopilot(-0.1, np.zeros(3), Build(fault=fault, **build))
    for name, value in (parameters | {"kalman.resetEstimation": 1}).items():
        drone.set_parameter(name, value)
    drone.supervisor.arm(True)
    drone.advance(0.0)
    drone.go_to(np.array([0.05, 0, 1, 0]), 1.5)
    drone.advance(3.0)
    return drone


def off(drone):
    return drone.body["position"] - [0.05, 0, 1]


def stream(drone, seconds, speed=0.0):
    """Along x, from where it believes that it is."""
    began, start = drone.time, drone.logs()["stateEstimate.x"]
    for now in np.arange(0, seconds, 0.02):
        drone.take_setpoint(np.array([[start + speed * now, 0, 1, 0], [speed, 0, 0, 0], [0] * 4]))
        drone.advance(began + now + 0.02)


def test_a_drone_put_down_sideways_diverges_unless_told_its_heading():
    assert np.linalg.norm(off(hovering("heading"))) > 0.3
    assert np.linalg.norm(off(hovering("heading", TOLD | {"kalman.initialYaw": np.pi / 2}))) < 0.02


def test_a_brushless_flies_high_on_the_factory_thrust():
    assert off(hovering("brushless", {}))[2] == pytest.approx(0.10, abs=0.015)
    told = {"ctrlMel.massThrust": 81919, "ctrlMel.mass": 0.0423}
    assert abs(off(hovering("brushless", told))[2]) < 0.01


def test_5_g_that_it_is_not_told_of_cost_3_6_cm():
    assert off(hovering("heavy"))[2] - off(hovering())[2] == pytest.approx(-0.036, abs=0.002)


def test_its_variance_grows_as_the_firmwares_does():
    """The figures are those of the firmware's own Kalman filter."""
    drone = hovering("blind")
    stream(drone, 0.02)
    for seconds, variance in [(0, 1.2e-5), (0.5, 1.7e-4), (1, 9.5e-4), (3.1, 0.05)]:
        drone.advance(3.02 + seconds)
        assert drone.logs()["kalman.varX"] == pytest.approx(variance, rel=0.2)


def test_told_to_stop_with_no_positions_it_slides_on_and_does_not_know():
    drone = hovering("blind", fault_time=6)
    stream(drone, 6, speed=0.5)
    there = drone.body["position"][0]
    stream(drone, 6)
    slid = 0.5 * (6 - (1 - np.exp(-0.3 * 6)) / 0.3)  # regaining 0.5 m/s, at a drag of 0.3 a second
    assert drone.body["position"][0] - there == pytest.approx(slid, abs=0.1)
    assert drone.logs()["stateEstimate.x"] == pytest.approx(there, abs=0.03)


def test_a_ranger_takes_a_sill_for_the_floor():
    drone = hovering("ranger", ground=lambda place: 0.63 * (place[0] > 0.5))
    stream(drone, 3, speed=0.5)
    assert drone.body["position"][2] > 1.5


def test_an_earlier_setpoint_locks_the_planner_out():
    drone = hovering("commander")
    assert not drone.starts
    drone.hand_over()
    drone.advance(4.0)
    assert drone.body["position"][2] > 0.5


def test_with_no_setpoints_it_levels_and_then_falls_and_locks():
    drone = hovering()
    drone.take_setpoint(np.array([[0.27, 0, 1, 0], [0] * 4, [0] * 4]))
    drone.advance(4.9)
    assert drone.body["axes"][2, 2] == pytest.approx(1, abs=1e-3)
    assert drone.body["position"][2] == pytest.approx(1, abs=0.03)
    assert drone.body["position"][0] > 0.4  # it has coasted past the setpoint
    drone.advance(6.0)
    drone.supervisor.arm(True)
    assert drone.body["impact"] > 4
    assert (drone.supervisor.state, drone.supervisor.is_armed) == (State.LOCKED, False)
    assert drone.land(0, 1) == errno.EBUSY


@pytest.mark.parametrize(
    ("airframe", "wait", "hands_over", "locks"),
    [
        ("stock", 0.4, False, True),
        ("stock", 0.4, True, False),
        ("stock", 2.1, False, False),
        ("brushless", 0.4, False, False),
    ],
)
def test_zero_thrust_just_after_landing_locks_a_drone_that_arms_itself(
    airframe, wait, hands_over, locks
):
    drone = hovering(parameters={}, airframe=airframe)
    drone.land(-0.05, 2)
    drone.advance(5 + wait)
    drone.supervisor.arm(False)
    drone.take_setpoint(None)
    if hands_over:
        drone.hand_over()
    drone.advance(12.0)
    assert (drone.supervisor.state is State.LOCKED) == locks


@pytest.mark.parametrize("plan_first", [False, True])
def test_the_planner_cuts_the_motors_if_it_has_control_before_it_has_a_plan(plan_first):
    drone = hovering()
    stream(drone, 0.1)
    drone.land(0, 2) if plan_first else drone.hand_over()
    drone.advance(3.6)
    assert drone.body["position"][2] == pytest.approx(1.0 * plan_first, abs=0.02)


def test_a_second_landing_is_refused_during_the_first_and_restarts_the_motors_after_it():
    drone = hovering()
    assert (drone.take_off(2, 1), drone.land(0, 2), drone.land(0, 2)) == (1, 0, 1)
    drone.advance(5.5)
    assert drone.land(0, 2) == 0
    drone.advance(6.0)
    assert drone.starts == 2


@pytest.mark.parametrize(("silence", "survives"), [(0.9, True), (1.2, False)])
def test_a_second_with_no_packet_deletes_the_log_blocks(silence, survives):
    emulator, ping = Emulator(Autopilot(-0.1, np.zeros(3), Build())), b"\xfc\x00"
    emulator.exchange(0.0, bytes([0x5D, 6, 1, 7, 0, 0]))  # block 1, with one float
    emulator.exchange(0.0, start := bytes([0x5D, 3, 1, 5]))
    assert len(emulator.exchange(silence, ping)) == 1 + survives
    assert emulator.exchange(silence, start)[0][-1] == (0 if survives else errno.ENOENT)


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
        fleet.drones[0].telemetry = Telemetry(
            time.monotonic() - age, place, 0, variance, place, 4, 0
        )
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
