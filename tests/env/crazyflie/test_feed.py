"""Drones that stop hearing from the pilot, or hear from it late, judged by their true states."""

import math
import queue
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from cflib.crtp import radiodriver
from scipy.interpolate import CubicHermiteSpline

from clocks import SteppedClock
from magk_baselines import Tracker
from magk_env import InputError, Scenario, fly, load_scenario, parallel_env
from magk_env.crazyflie.emulator.autopilot import Autopilot
from magk_env.crazyflie.emulator.planner import Plan, decompress
from magk_env.crazyflie.export.files import write_export
from magk_env.crazyflie.export.staging import Placement, stage
from magk_env.crazyflie.lab import opened
from magk_env.crazyflie.radio.feed import _knots, check_room, compress
from magk_env.crazyflie.settings import LabSettings
from rehearsals import GATE, HOP, live, near_the_gate, staged, uploaded

FED = [(live, None), (live, "on"), (uploaded, "on")]


@pytest.mark.parametrize("seed", range(20))
def test_a_stretch_fits_its_packets_and_is_flown_as_it_was_meant(seed):
    random = np.random.default_rng(seed)
    times = _knots(5.0, 5.0 + random.uniform(0.7, 1), random.uniform(7, 10))
    start = random.uniform([-28, -28, 1, -99], [28, 28, 28, 99])
    rates = random.uniform(-0.5, 0.5, (len(times), 4))
    states = start + np.cumsum(rates, axis=0) / 2
    stored = compress(times, states, rates)
    pieces, size = decompress(stored)
    assert size == len(stored) <= 8 * 24
    plan, dense = Plan(5.0, pieces), np.linspace(times[0], times[-1], 99)
    flown = np.array([plan.setpoint(time)[0] for time in dense])
    np.testing.assert_allclose(
        flown[:, :3], CubicHermiteSpline(times, states, rates)(dense)[:, :3], 0, 0.002
    )
    assert abs(math.remainder(plan.setpoint(times[2])[0, 3] - states[2, 3], math.tau)) < 0.002
    np.testing.assert_allclose(
        plan.setpoint(times[-1] + 9)[0, :3], states[-1, :3] - [0, 0, 9], 0, 0.003
    )


@pytest.mark.parametrize(("mode", "mocap"), FED)
@pytest.mark.parametrize("fault", ["link", "stall"])
@pytest.mark.parametrize(("victim", "moment"), [(0, 2), (1, 4), (2, 6)])
def test_at_the_window_nobody_falls_or_touches_it(mode, mocap, fault, victim, moment):
    when = near_the_gate(GATE, mode)[moment]
    flight = mode(GATE, fault=fault, victim=victim, fault_time=when, mocap=mocap, settle=1)
    assert "had to come down unguided" in flight.message
    assert flight.is_safe(GATE)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_nor_at_any_other_moment_in_any_other_room(seed):
    random = np.random.default_rng(seed)
    world, (mode, mocap) = load_scenario(f"gate-train/{10 + seed}"), FED[seed % 3]
    options = {"fault_time": random.uniform(4, 10), "victim": random.integers(3), "settle": 1}
    assert mode(world, fault=["link", "stall"][seed % 2], mocap=mocap, **options).is_safe(world)


def test_nor_does_a_team_whose_pilot_stalls_for_longer_than_any_watchdog():
    def stall(clock, drones):
        clock.after(6, partial(clock.stall, 20))

    flight = live(GATE, mocap="on", on_course=stall, settle=1)
    assert "the team has landed" in flight.message
    assert flight.is_safe(GATE)


def test_a_short_stall_is_flown_through():
    def stall(clock, drones):
        clock.after(2, partial(clock.stall, 0.15))

    assert live(HOP, on_course=stall, settle=1).message is None


@pytest.mark.parametrize("mode", [live, uploaded])
@pytest.mark.parametrize("when", [0.1, 0.7, 2.5, 5.0])
def test_with_no_link_and_no_positions_at_take_off_a_drone_comes_down_and_stays_down(mode, when):
    flight = mode(HOP, fault="takeoff", fault_time=when, mocap="on", settle=1)
    victim = flight.drones[-1]
    victim.advance(victim.time + 60)
    assert "follower_1 lost its link" in flight.message
    assert flight.is_safe(HOP)
    assert flight.travel(0) < 0.1


def test_a_memory_that_cannot_be_written_is_found_before_arming():
    flight = uploaded(HOP, fault="upload", mocap="on", settle=1)
    assert flight.message == "follower_1 refused the upload of its trajectory"


@pytest.mark.parametrize("mode", [live, uploaded])
def test_a_room_with_no_way_down_is_refused(mode):
    table = {"type": "box", "low": [-2, -2.5, 0], "high": [2, 2.5, 0.6]}
    leader = {"start": [-3, 0, 1], "segments": [[12.8, 0, 0]]}
    world = Scenario.from_dict(GATE.to_dict() | {"leader": leader, "obstacles": [table]})
    with pytest.raises(InputError, match=r"too tight: if leader lost its link near \(-[12]\.\d"):
        mode(world, mocap="on")


def test_a_flight_that_ends_at_a_wall_passes_when_it_is_flown_more_slowly():
    def check(speed):
        curves, site, _ = stage(flight, Placement(room=(4.6, 3, 2.4), speed=speed))
        check_room(site, curves, curves.duration, 1.0)

    flight = fly(parallel_env(HOP), Tracker())
    with pytest.raises(InputError, match="Fly more slowly"):
        check(0.5)
    check(0.25)


def team_file(folder, query="", rate="2M", **parameters):
    path = write_export(staged(HOP).curves, folder)[-1]
    table = yaml.safe_load(path.read_text())
    table["all"]["firmware_params"] |= parameters
    for robot in table["robots"].values():
        robot["uri"] = robot["uri"].replace("2M", rate) + query
    path.write_text(yaml.safe_dump(table))
    return path


@pytest.mark.parametrize("fault", ["stall", "dropout", "flicker"])
def test_no_pose_reaches_a_drone_much_later_than_it_was_true(tmp_path, monkeypatch, fault):
    def take_pose(drone, position, take=Autopilot.take_pose):
        errors.append(math.dist(position, drone.body["position"]))
        take(drone, position)

    errors, team = [], team_file(tmp_path, locSrv={"extPosStdDev": 1e-3})
    monkeypatch.setattr(Autopilot, "take_pose", take_pose)
    flight = uploaded(HOP, fault=fault, fault_time=3, mocap="on", team=team, settle=1)
    assert flight.drones[0].parameters["locSrv.extPosStdDev"] == pytest.approx(1e-3)
    assert max(errors) < 0.5 * 0.15
    assert flight.is_safe(HOP)


def test_cflibs_own_driver_gives_up_a_broken_link_in_time():
    """Its thread, with a stand-in for the dongle, on which nothing is ever acknowledged."""
    attempts, errors = [], []

    def send(packet):
        attempts.append(packet)
        return SimpleNamespace(ack=False, data=())

    def give_up(why):
        errors.append(len(attempts))
        thread._sp = True

    curves, site, _ = staged(HOP)
    usual, dongle = radiodriver._nr_of_retries, SimpleNamespace(send_packet=send)
    with SteppedClock(), opened(site, curves(0.0), LabSettings(), id, True):
        queues = queue.Queue(), queue.Queue()
        thread = radiodriver._RadioDriverThread(dongle, *queues, None, give_up, dongle, None)
    thread.run()
    assert (errors[0] - 10) * 3 / 500 == pytest.approx(0.15, abs=0.01)  # 10 come before any packet
    assert radiodriver._nr_of_retries == usual


@pytest.mark.parametrize("link", [{"query": "?rate_limit=100"}, {"rate": "250K"}])
def test_a_slow_link_is_sent_less_and_still_flies(tmp_path, link):
    flight = live(HOP, mocap="on", team=team_file(tmp_path, **link), settle=1)
    assert flight.message is None
    assert flight.worst_error < 0.03
    assert flight.is_safe(HOP)


def test_the_largest_team_of_one_radio_is_fed_at_its_slower_pace():
    offsets = [[-0.6 * (1 + index // 2), 0.5 - index % 2, 0] for index in range(7)]
    leader = {"start": [-1.5, 0, 0.5], "segments": [[4, 0, 0]]}
    world = Scenario.from_dict(HOP.to_dict() | {"offsets": offsets, "leader": leader})
    flight = live(world, guarded=False, mocap="on", settle=1)
    assert flight.message is None
    assert flight.is_safe(world)


def test_a_parameter_that_a_drone_lacks_is_named_and_one_for_its_flight_is_refused(tmp_path):
    def fly_with(name, **parameters):
        def pretend(lab):
            lab.pilot._settings = lab.pilot._settings.model_copy(update={"backend": "radio"})
            lab.pilot.say = said.append

        team = team_file(tmp_path / name, **parameters)
        return uploaded(HOP, team=team, on_open=pretend, confirm=lambda _: False, settle=1).message

    said = []
    assert "not armed" in fly_with("lights", ring={"effect": 7})
    assert any("not set" in words and "ring.effect" in words for words in said)
    assert "has no parameter ctrlMel.mas:" in fly_with("slip", ctrlMel={"mas": 0.04})
    assert "has no parameter stabiliser" in fly_with("british", stabiliser={"controller": 1})
