"""Flights through cflib to the emulators. They pass in real time, so several run at once."""

import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing
from functools import partial
from typing import get_args

import numpy as np
import pytest
from cflib.crtp.udpdriver import UdpDriver

from magk_baselines import Tracker
from magk_env import Flight, Scenario, fly, load_scenario, parallel_env
from magk_env.crazyflie import Crazyflies, FlightAbortedError
from magk_env.crazyflie.emulator.autopilot import Autopilot
from magk_env.crazyflie.emulator.protocol import Emulator
from magk_env.crazyflie.lab import opened
from magk_env.crazyflie.radio.drone import Drone
from magk_env.crazyflie.radio.mocap import captured
from magk_env.crazyflie.settings import Fault, FlightFault, LabSettings
from rehearsals import Ram, live, outcome_of, side_by_side, staged, uploaded, warm_up

# cflib's threads race to close a link that a test has broken, and may raise or leave a socket open.
pytestmark = [
    pytest.mark.timeout(900),  # the first test waits for every flight
    pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning"),
    pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning"),
    pytest.mark.filterwarnings("ignore::ResourceWarning"),
]

GATE = load_scenario("gate/0")
LEADER = {"start": [-3, 0, 0.5], "segments": [[6, 0, 0]]}
HOP = Scenario.from_dict(GATE.to_dict() | {"leader": LEADER, "obstacles": []})
# A busy test machine stalls the emulators too, so most flights are allowed more error.
QUICK = {"settle": 0.8, "timeout": 4, "max_error": 0.2}

LANDED, UNSEEN = "; the team has landed", "; follower_1 did not confirm landing"
CAUSES = {
    "silent": "follower_1 did not answer",
    "battery": "follower_1's battery is at 3.40 V",
    "estimator": "follower_1 has an estimator that does not settle",
    "misplaced": "follower_1 is 0.40 m from its start position",
    "upload": "follower_1 refused the upload",
    "arming": "follower_1 would not arm; nothing took off",
    "airborne": "follower_1 was already flying" + LANDED,
    "heading": "follower_1's tracking error .* check its heading.*" + LANDED,
    "commander": None,
    "locked": "follower_1 has locked its motors",
    "brushless": "follower_1's tracking error .* its airframe.*" + LANDED,
    "loco": None,
    "flow": None,
    "geofence": "follower_1 breached the geofence .*" + LANDED,
    "tracking": "follower_1's tracking error reached .*" + LANDED,
    "stale": "follower_1's telemetry is stale" + UNSEEN,
    "link": "follower_1 lost its link" + UNSEEN,
    "dropout": "follower_1 lost its link" + LANDED,
    "blind": "follower_1's estimator has lost its position" + UNSEEN,
    "mocap": "motion capture lost follower_1" + UNSEEN,
    "sag": None,
    "drain": "follower_1's battery has been at 2.90 V for 5 s" + LANDED,
}
FAULTS = [(fault, uploaded) for fault in CAUSES] + [
    (fault, live) for fault in get_args(FlightFault)
]


def with_fault(fault, mode):
    strict = {"max_error": None} if fault in ("heading", "brushless") else {}
    mocap = "on" if fault in ("airborne", "dropout") else None
    return mode(HOP, fault=fault, fault_time=0.5, mocap=mocap, **QUICK | strict)


class Stalls(Tracker):
    def act(self, team):
        time.sleep(2.5 * (team.step == 30))
        return super().act(team)


class Raises(Tracker):
    def act(self, team):
        return super().act(team) * (1 / (team.step != 40))


def with_two_faults(first, last):
    """Of the leader, which is connected first, and of the last drone."""
    curves, site, _ = staged(HOP)

    def say(words):
        for each in lab.rehearsal.emulators.values() if words == "taking off" else ():
            each.autopilot._onset = time.monotonic() + 0.5

    with opened(site, curves(0.0), LabSettings(fault=last, **QUICK), say, live=False) as lab:
        leader = lab.rehearsal.emulators["leader"].autopilot
        leader.fault = first
        with pytest.raises(FlightAbortedError) as abort:  # noqa: PT012
            lab.pilot.prepare(bool, curves)
            lab.pilot.fly_uploaded(curves)
    return outcome_of(lab, str(abort.value))


FLIGHTS = {
    "silent and airborne": partial(with_two_faults, "silent", "airborne"),
    "dropouts at take-off": partial(with_two_faults, "dropout", "dropout"),
    "tracker": partial(live, GATE, mocap="on", **QUICK),
    "ram": partial(live, GATE, Ram(), **QUICK),
    "window": partial(uploaded, GATE, fault="geofence", fault_time=6.1, **QUICK),
    "stalls": partial(live, HOP, Stalls(), lookahead=None, **QUICK),
    "stalls alone": partial(live, HOP, Stalls(), guarded=False, **QUICK),
    "raises": partial(live, HOP, Raises(), **QUICK),
    "crashes alone": partial(live, GATE, guarded=False, **QUICK),
    "told its heading": partial(uploaded, HOP, fault="heading", mocap="on", **QUICK),
    "told its airframe": partial(live, HOP, fault="brushless", airframe="brushless", **QUICK),
    "flow at the gate": partial(live, GATE, fault="flow", **QUICK),
} | {f"{fault} {mode.__name__}": partial(with_fault, fault, mode) for fault, mode in FAULTS}


@pytest.fixture(scope="module")
def outcomes(request):
    """Of the flights that the chosen tests name."""
    warm_up(GATE, HOP)
    specs = [getattr(item, "callspec", None) for item in request.session.items]
    named = {spec.params.get("flight") for spec in specs if spec}
    return dict(side_by_side({name: FLIGHTS[name] for name in sorted(named - {None})}, 3))


@pytest.fixture
def flight(request, outcomes):
    return outcomes[request.param]


def flying(*names):
    return pytest.mark.parametrize("flight", names, indirect=True)


def test_every_fault_is_rehearsed():
    assert set(CAUSES) == set(get_args(Fault))


@flying(*(f"{fault} {mode.__name__}" for fault, mode in FAULTS))
def test_a_fault_is_named_and_every_drone_in_reach_lands_clear(flight):
    fault = flight.drones[-1].fault
    assert re.search(CAUSES[fault], flight.message) if CAUSES[fault] else not flight.message
    assert flight.landed() == [True, True, fault != "link"]
    assert flight.separation() > 1
    assert flight.clearance(HOP) > 0
    refused = CAUSES[fault] and ";" not in CAUSES[fault]
    assert flight.drones[0].flew == (not refused and fault not in ("arming", "airborne"))
    if fault in ("airborne", "dropout"):  # blind, it would have drifted further
        assert abs(flight.drones[-1].body["error"]).max() < 0.02


@flying("tracker", "ram")
def test_the_gate_is_flown_live_and_within_the_radios_budget(flight):
    assert flight.message is None
    assert flight.landed() == [True] * 3
    assert flight.clearance(GATE) > 0
    assert flight.separation() > 1
    assert flight.places[-1, 0, 0] > 3.4
    seconds = len(flight.places) * 0.005
    assert sum(each.total() for each in flight.packets) / seconds + 3 * 20 < 500
    assert all(each[7, 0] > 25 * 13 for each in flight.packets)


@flying("commander uploaded", "told its heading")
def test_drones_fly_the_bytes_that_they_were_sent(flight):
    curves = staged(HOP).curves
    assert flight.message is None
    np.testing.assert_allclose(flight.places[-1], curves(99.0)[:, :3] * [1, 1, 0], atol=0.03)
    assert not any(each.armed for each in flight.drones)


@flying("told its airframe")
def test_the_thrust_suits_the_airframe_and_the_mass_is_left_alone(flight):
    parameters = flight.drones[-1].parameters
    assert (parameters["ctrlMel.massThrust"], parameters["ctrlMel.mass"]) == (81918.75, 0.04)
    assert flight.places[:, -1, 2].max() < 0.54


@flying("flow at the gate")
def test_a_flow_deck_may_not_cross_the_sill(flight):
    assert "follower_1 has a Flow deck" in str(flight.message)


@flying("window")
def test_a_team_stopped_in_the_window_lands_beside_it(flight):
    assert re.search(CAUSES["geofence"], flight.message)
    assert flight.landed() == [True] * 3
    assert flight.clearance(GATE) > 0
    assert flight.separation() > 1
    assert abs(flight.places[-1, :, 0]).min() < 0.4


@flying("silent and airborne", "dropouts at take-off")
def test_one_drones_fault_keeps_no_other_in_the_air(flight):
    assert flight.drones[-1].flew
    assert flight.landed() == [True] * 3


@flying("stalls")
def test_a_late_policy_flies_the_commitments_and_goes_on(flight):
    assert flight.message is None
    assert flight.places[-1, 0, 0] == pytest.approx(0, abs=0.05)
    assert abs(flight.places[:, 1:, 1]).min(axis=0).max() < 0.3  # both made for the leader's path
    assert flight.landed() == [True] * 3
    assert flight.separation() > 1


@flying("stalls alone", "raises", "crashes alone")
def test_otherwise_the_team_stops_and_lands(flight, request):
    cause, world, furthest = {
        "stalls alone": ("the policy was late", HOP, -2.2),
        "raises": ("division by zero", HOP, -1.5),
        "crashes alone": ("stopped short, since in the model follower_0 hit obstacle", GATE, 0.4),
    }[request.node.callspec.id]
    assert cause in flight.message
    assert flight.places[:, 0, 0].max() < furthest
    assert flight.landed() == [True] * 3
    assert flight.clearance(world) > 0


def test_nothing_is_armed_without_a_yes_and_the_question_names_the_heading():
    asked = []
    outcome = uploaded(HOP, confirm=asked.append, **QUICK)
    assert "not armed" in outcome.message
    assert "follower_1 must be facing +x. Arm the emulated leader" in asked[0]
    assert not any(each.armed or each.flew for each in outcome.drones)


def test_a_policy_that_spins_starves_nothing():
    class Spins(Tracker):
        def act(self, team):
            until = time.monotonic() + 3 * (team.step == 20)
            while time.monotonic() < until:
                pass
            return super().act(team) * (1 / (team.step < 100))

    outcome = live(HOP, Spins(), mocap="on", **QUICK)
    assert outcome.message == "division by zero"
    assert outcome.landed() == [True] * 3


def test_ctrl_c_twice_still_lands_the_team_and_infos_are_measured():
    def say(words):
        for delay in (1.0, 1.9) if words.startswith("flying") else ():
            threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT)).start()

    seen = []
    with Crazyflies(parallel_env(HOP), say=say, **QUICK) as env:
        env.reset()
        with pytest.raises(FlightAbortedError, match="interrupted by Ctrl-C or a signal" + LANDED):  # noqa: PT012
            while True:
                seen.append(env.step(dict.fromkeys(env.agents, (0, 0, 1)))[4]["follower_0"])
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    np.testing.assert_allclose(seen[0]["measured_state"], [-3.5, 0.5, 0.5, 0], atol=0.03)
    assert seen[-1]["measured_state"][0] > -3.45
    assert 0 < seen[-1]["tracking_error"] < 0.2
    assert env.lab.rehearsal.places()[-1, :, 2].max() == 0


def test_a_lost_link_is_known_before_cflib_has_closed_it(tmp_path, monkeypatch):
    monkeypatch.setattr("cflib.crtp.CLASSES", [UdpDriver])
    with socket.socket(type=socket.SOCK_DGRAM) as mute:
        mute.bind(("127.0.0.1", 0))
        drone = Drone("leader", f"udp://127.0.0.1:{mute.getsockname()[1]}", str(tmp_path), 10)
        drone.connect()
        mute.recv(64)
        drone.connected, link, known = True, drone.cf.link, []
        close, link.close = link.close, lambda: known.append(drone.fault)
        link.link_error_callback("a send failed")
        close()
        drone.disconnect(on_ground=False)
    assert known == ["lost its link"]


VENDOR = """
import ctypes, time, types

def connect(kind, options):
    if options["hostname"] == "unreachable":
        ctypes.PyDLL(None).sleep(60)  # with Python's lock held, as the real one does
    print("a vendor's chatter")
    turn = types.SimpleNamespace(x=0, y=0, z=1, w=0)
    bodies = {"leader": types.SimpleNamespace(position=[1, 2, float("nan")], rotation=turn)}
    return types.SimpleNamespace(waitForNextFrame=lambda: time.sleep(0.01), rigidBodies=bodies)
"""


def test_motion_capture_that_hangs_holds_nothing_up(tmp_path, monkeypatch):
    (tmp_path / "motioncapture.py").write_text(VENDOR)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with captured("vicon:stand-in", 5) as frames:
        np.testing.assert_equal(next(frames), {"leader": [1, 2, np.nan, 0, 0, 1, 0]})
    ended = []

    def read():
        with pytest.raises((ConnectionError, ValueError)):
            next(frames)
        ended.append(True)

    with captured("vicon:unreachable", 5) as frames:
        reader = threading.Thread(target=read)
        reader.start()
        time.sleep(0.5)
        assert not ended
    reader.join(30)
    assert ended


def test_the_commands(magk, tmp_path):
    HOP.save(tmp_path / "hop.toml")
    fly(parallel_env(HOP), Tracker()).save(tmp_path / "hop.json")
    assert "needs --team" in magk("fly", "hop.json", "--backend", "radio", status=1)
    assert "needs at most 1.5 m/s" in magk("live", "city/0", status=1)
    magk("export", "hop.json", "--out", "lab")
    options = ["--backend", "loopback", "--team", "lab/crazyflies.yaml", "--max-error", "0.2"]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    runs = [
        subprocess.Popen(
            [sys.executable, "-m", "magk_bench", *words, *options], cwd=tmp_path, text=True, **pipes
        )
        for words in (["fly", "hop.json", "--fault", "link"], ["live", "hop.toml"])
    ]
    for run in runs:
        run.stdin.write("y\n")
        run.stdin.flush()
    (asked, failure), (said, quiet) = (run.communicate(timeout=200) for run in runs)
    assert [run.returncode for run in runs] == [1, 0], quiet
    assert "[y/N]" in asked
    assert failure.count("\n") == 1
    assert "follower_1 did not confirm" in failure
    assert "the team has landed" in said
    assert Flight.load(tmp_path / "out/flight.json").figures().safe


def test_an_emulator_with_no_link_refuses_packets_and_keeps_its_port():
    pilot = Autopilot(time.monotonic(), np.zeros(3), "link", 0.0, False)
    pilot._onset = -np.inf
    with closing(Emulator(pilot)) as emulator, socket.socket(type=socket.SOCK_DGRAM) as link:
        began, address = pilot._time, ("127.0.0.1", int(emulator.uri.rpartition(":")[2]))
        while pilot._time == began:
            time.sleep(0.01)
        with pytest.raises(OSError, match="in use"):
            link.bind(address)
        link.settimeout(5)
        link.connect(address)
        link.send(b"\xff")
        with pytest.raises(ConnectionError):
            link.recv(64)
