"""What a stepped clock cannot show: the pilot's threads, over UDP and in real time."""

import socket
import sys
import threading
import time
from contextlib import closing

import numpy as np
import pytest
from cflib.crtp.udpdriver import UdpDriver

from clocks import RealClock
from magk_baselines import Tracker
from magk_env.crazyflie.emulator.autopilot import Autopilot, Build
from magk_env.crazyflie.emulator.protocol import Emulator
from magk_env.crazyflie.emulator.server import Server
from magk_env.crazyflie.radio.drone import Drone
from magk_env.crazyflie.radio.mocap import captured
from magk_env.errors import MissingExtraError
from rehearsals import GATE, HOP, STALL, Ram, interrupt_handover, live, uploaded

# cflib's threads race to close a link that a test has broken, and may raise or leave a socket open.
pytestmark = [
    pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning"),
    pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning"),
    pytest.mark.filterwarnings("ignore::ResourceWarning"),
]

DISTURBED = 0.1  # s of lag, in which a drone flies its whole margin


def in_real_time(check, mode, world, **options):
    """A failure is excused only if the machine is seen to have held that very flight up."""
    mode(world, settle=1, **options)  # stepped, which compiles all that it needs
    for _ in range(3):
        clock = RealClock()
        flight = mode(world, clock=lambda clock=clock: clock, settle=0.8, max_error=0.2, **options)
        try:
            return check(flight)
        except AssertionError:
            if clock.lag < DISTURBED:
                raise
    return pytest.skip(f"the machine held up three flights, the last by {clock.lag:.2f} s")


def test_a_heavy_team_lands_unlocked_after_stalls_in_flight_and_in_the_handover():
    def stall(clock, drones):
        clock.after(0.3, lambda: clock.stall(STALL))
        interrupt_handover(clock)

    def check(flight):
        assert "; the team has landed" in flight.message
        assert flight.is_safe(HOP)
        assert flight.drones[-1].parameters["ctrlMel.mass"] == pytest.approx(0.037, abs=0.0015)

    in_real_time(check, uploaded, HOP, fault="heavy", on_course=stall)


def test_a_policy_that_spins_starves_nothing_and_a_blind_drone_is_soon_down():
    class Spins(Tracker):
        def act(self, team):
            until = time.monotonic() + 2.2 * (team.step == 20 and clocks[-1] is RealClock)
            while time.monotonic() < until:
                pass
            return super().act(team)

    def check(flight):
        assert flight.message.startswith("follower_1's estimator has lost its position")
        assert flight.is_safe(HOP)
        assert not flight.places[flight.times > 3 + 2, -1, 2].any()

    clocks = []
    options = {"mocap": "on", "on_course": lambda clock, _: clocks.append(type(clock))}
    in_real_time(check, live, HOP, policy=Spins(), fault="blind", fault_time=3, **options)


def test_a_ranger_is_refused():
    def check(flight):
        assert "has a Z-ranger deck" in flight.message

    in_real_time(check, uploaded, GATE, fault="ranger")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mode", "options", "ending"),
    [
        (live, {"mocap": "on"}, None),
        (live, {"policy": Ram()}, None),
        (live, {"fault": "mocap", "fault_time": 7}, "follower_1 came down with no positions"),
        (uploaded, {"fault": "mocap", "fault_time": 6, "victim": 1}, "came down with no positions"),
        (live, {"fault": "dropout", "fault_time": 1, "mocap": "on"}, "the team has landed"),
        (uploaded, {"fault": "dropout", "fault_time": 7}, "the team has landed"),
    ],
)
def test_the_gate(mode, options, ending):
    def check(flight):
        assert ending in flight.message if ending else not flight.message
        assert flight.is_safe(GATE)

    in_real_time(check, mode, GATE, **options)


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
        drone.disconnect()
    assert known == ["lost its link"]


VENDOR = """
import ctypes, time, types

def connect(kind, options):
    if options["hostname"] == "unreachable":
        ctypes.PyDLL(None).sleep(60)  # with Python's lock held, as the real one does
    print("a vendor's chatter")
    turn = types.SimpleNamespace(x=0, y=0, z=1, w=0)
    body = types.SimpleNamespace(position=[0, 2, float("nan")], rotation=turn)

    def wait():
        if options["hostname"] == "flood":
            body.position[0] += 1
        else:
            body.position[0] = 1
            time.sleep(0.01)

    return types.SimpleNamespace(waitForNextFrame=wait, rigidBodies={"leader": body, "wand": body})
"""


@pytest.fixture
def vendor(tmp_path, monkeypatch):
    """A stand-in for the package motioncapture, which need not be installed."""
    (tmp_path / "motioncapture.py").write_text(VENDOR)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.syspath_prepend(tmp_path)


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "motioncapture", None)
    with (
        pytest.raises(MissingExtraError, match="needs the package motioncapture"),
        captured("vicon:stand-in", ["leader"], 5),
    ):
        pass


def test_the_real_package_is_reached():
    pytest.importorskip("motioncapture")
    with (
        captured("nonsense:127.0.0.1", ["leader"], 5) as frames,
        pytest.raises(ConnectionError, match=r"(?i)unknown"),
    ):
        next(frames)


@pytest.mark.usefixtures("vendor")
def test_frames_that_nobody_reads_keep_their_times_and_none_waits_in_the_vendors_queue():
    with captured("vicon:flood", ["leader"], 5) as frames:
        next(frames)
        time.sleep(1)
        woke, numbers = time.monotonic(), []
        while (frame := next(frames)).time < woke:
            numbers.append(frame.bodies["leader"][0])
    assert len(numbers) > 10
    assert np.diff([*numbers, frame.bodies["leader"][0]]).max() > 10  # those that found it full


@pytest.mark.usefixtures("vendor")
def test_motion_capture_that_hangs_holds_nothing_up():
    with captured("vicon:stand-in", ["leader"], 5) as frames:
        np.testing.assert_equal(next(frames).bodies, {"leader": [1, 2, np.nan, 0, 0, 1, 0]})
    ended = []

    def read():
        with pytest.raises((ConnectionError, ValueError)):
            next(frames)
        ended.append(True)

    with captured("vicon:unreachable", ["leader"], 5) as frames:
        reader = threading.Thread(target=read)
        reader.start()
        time.sleep(0.5)
        assert not ended
    reader.join(30)
    assert ended


def test_an_emulator_with_no_link_refuses_packets_and_keeps_its_port():
    pilot = Autopilot(time.monotonic(), np.zeros(3), Build(fault="link"))
    pilot._onset, began = -np.inf, pilot.time
    with closing(Server(Emulator(pilot))) as server, socket.socket(type=socket.SOCK_DGRAM) as link:
        address = "127.0.0.1", int(server.uri.rpartition(":")[2])
        while pilot.time == began:
            time.sleep(0.01)
        with pytest.raises(OSError, match="in use"):
            link.bind(address)
        link.settimeout(5)
        link.connect(address)
        link.send(b"\xff")
        with pytest.raises(ConnectionError):
            link.recv(64)
