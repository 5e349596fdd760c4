"""The emulator shows what the firmware does, here with no radio and no real time."""

import errno
import struct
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
from magk_env.crazyflie.team import Robot, Turn

CHOSEN = {"stabilizer.estimator": 2, "stabilizer.controller": 2}
TOLD = {"ctrlMel.mass": 0.032, "ctrlMel.massThrust": 65535 / 0.48}  # the truth, for a stock drone


def hovering(fault=None, parameters=TOLD, **build):
    """Told to hover at 1 m, a little way off, for 3 s."""
    drone = Autopilot(-0.1, np.zeros(3), Build(fault=fault, **build))
    for name, value in (CHOSEN | parameters | {"kalman.resetEstimation": 1}).items():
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
    drone.begin_course(began)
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


@pytest.mark.parametrize(("controller", "lag"), [(1, 0.5 / 2), (2, 0)])
def test_the_pid_ignores_the_velocity_of_a_setpoint_and_lags_by_it_over_its_gain(controller, lag):
    drone = hovering(parameters=TOLD | {"stabilizer.controller": controller})
    start = drone.body["position"][0]
    stream(drone, 6, speed=0.5)
    assert start + 3 - drone.body["position"][0] == pytest.approx(lag, abs=0.025)


def test_a_labs_own_gain_is_flown():
    stiff = TOLD | {"ctrlMel.ki_z": 0.0, "ctrlMel.kp_z": 2.5}
    sag = off(hovering("heavy", stiff))[2] - off(hovering(None, stiff))[2]
    assert sag == pytest.approx(-0.005 * 9.81 / 2.5, abs=0.001)


def test_only_the_kalman_estimator_takes_positions():
    assert hovering(parameters={"stabilizer.estimator": 1}).logs()["kalman.varX"] > 1


@pytest.mark.parametrize("deviation", [1e-2, 1e-3])
def test_an_old_pose_is_believed_as_far_as_its_parameter_says(deviation):
    drone = hovering(parameters=TOLD | {"locSrv.extPosStdDev": deviation})
    before = drone.logs()
    drone.take_pose(drone.body["position"] - [0.6, 0, 0])
    gain = before["kalman.varX"] / (before["kalman.varX"] + deviation**2)
    moved = drone.logs()["stateEstimate.x"] - before["stateEstimate.x"]
    assert moved == pytest.approx(-0.6 * gain, abs=0.005)


FLYING, TUMBLED, LOCKED, CRASHED = 1 << 4, 1 << 5, 1 << 6, 1 << 7
RECOVER, WATCHDOG = b"\x9d\x02", b"\x9d\x04"


def flags(drone):
    return drone.logs()["supervisor.info"] & (FLYING | TUMBLED | LOCKED | CRASHED)


def test_a_tumble_is_a_crash_and_no_lock_and_it_ends_only_upright_and_when_asked():
    emulator = Emulator(drone := hovering("tumble"))
    drone.begin_course(3.0)
    emulator.exchange(4.0, RECOVER)
    assert (flags(drone), drone.body["position"][2]) == (TUMBLED | CRASHED, 0)
    drone.fault, drone.supervisor.is_tumbled = None, False
    drone.advance(5.0)
    assert (flags(drone), drone.take_off(1, 1)) == (CRASHED, errno.EBUSY)
    emulator.exchange(5.0, RECOVER)
    drone.advance(6.0)
    assert (flags(drone), drone.starts, drone.take_off(1, 1)) == (0, 1, 0)


def test_a_tumble_with_no_setpoints_locks_it():
    drone = hovering("tumble", fault_time=1)
    stream(drone, 0.1)
    drone.advance(4.2)
    assert flags(drone) == TUMBLED | LOCKED


@pytest.mark.parametrize("lands", [False, True])
def test_the_emergency_stop_once_fed_locks_a_drone_a_second_after_its_last_meal(lands):
    emulator = Emulator(drone := hovering())
    if lands:
        drone.land(-0.05, 2)
    for now in np.arange(3, 12.1, 0.9):
        emulator.exchange(now, WATCHDOG)
    drone.advance(12.95)
    assert flags(drone) == FLYING * (not lands)
    drone.advance(13.05)
    assert (flags(drone), drone.body["thrust"]) == (LOCKED, 0)


def echoes(emulator, times):
    """For a packet sent at each of those times: when it was answered, and when it was sent."""
    answers = [(now, emulator.exchange(now, b"\xfc" + struct.pack("d", now))) for now in times]
    return np.array(
        [(now, *struct.unpack("d", each[1:])) for now, sent in answers for each in sent]
    )


@pytest.mark.parametrize(("retries", "oldest"), [(100, 0.4), (25, 0)])
def test_packets_are_held_through_a_dropout_unless_cflib_gives_up(monkeypatch, retries, oldest):
    monkeypatch.setattr("cflib.crtp.radiodriver._nr_of_retries", retries)
    emulator = Emulator(drone := hovering("dropout"), Turn(0.006, 0.006))
    drone.begin_course(3.1)
    arrived, sent = echoes(emulator, np.arange(3, 4.5, 0.02)).T
    assert (arrived - sent).max() == pytest.approx(oldest, abs=0.025)
    assert (len(sent) == 75) == bool(oldest)


def test_a_slow_link_falls_behind():
    emulator = Emulator(hovering(), Turn(0.002, 1 / 80))
    assert len(echoes(emulator, 3 + np.arange(220) / 110)) == pytest.approx(160, abs=2)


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

    most = 450 // (20 + 10 * tracked + (25 if live or tracked else 10))
    for count in range(1, most + 1):
        rates = rates_for(team(count), tracked, live)
        assert count * (10 + sum(rates)) <= 450.001
        assert rates == rates_for(team(2 * count, 2), tracked, live)
    with pytest.raises(InputError, match=f"one radio can serve {most} drones"):
        rates_for(team(most + 1), tracked, live)


@pytest.mark.parametrize(
    ("count", "ending", "exchange", "wait"),
    [(1, "2M/1?rate_limit=100", 0.002, 0.01), (3, "250K/1", 0.0043, 0), (3, "1M/1", 0.0023, 0)],
)
def test_nor_is_a_slow_link(count, ending, exchange, wait):
    rates = rates_for([Robot(uri=f"radio://0/80/{ending}")] * count, True, True)
    assert 10 + sum(rates) < 1 / (count * exchange + wait)


@pytest.mark.parametrize(
    ("count", "ending", "cure"),
    [(1, "2M/1?safelink=1&rate_limit=50", "delete its rate_limit=50"), (4, "250K/1", "from 250K")],
)
def test_a_link_that_is_too_slow_is_refused_by_its_cause(count, ending, cure):
    with pytest.raises(InputError, match=f"this flight needs 55: .*{cure}"):
        rates_for([Robot(uri=f"radio://0/80/{ending}")] * count, True, True)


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
