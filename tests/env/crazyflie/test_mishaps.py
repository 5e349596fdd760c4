"""A drone that does not come down whole is never said to have landed."""

from functools import partial

import numpy as np
import pytest

from clocks import SteppedClock
from magk_env.crazyflie.emulator.supervisor import State
from rehearsals import HOP, autopilots, live, uploaded

uploaded, live = partial(uploaded, settle=1), partial(live, settle=1)


def tumble(emulator):
    emulator.autopilot.supervisor.is_tumbled = True


def lock(emulator):
    emulator.autopilot.supervisor.state = State.LOCKED


def lose_a_motor(emulator):
    emulator.autopilot.body["most_thrust"] = 0.01


def restart(emulator):
    emulator._born = emulator.autopilot.time
    emulator.autopilot.stop()


def perch(emulator):
    """As on an obstacle, which an emulator cannot touch."""
    logs = emulator.autopilot.logs
    emulator.autopilot.logs = lambda: (
        logs() | {"stateEstimate.z": max(logs()["stateEstimate.z"], 0.4)}
    )


def struck(mishap, height, **options):
    """Once the last drone has come down to that height."""
    emulators = []

    def watch(clock, drones):
        if drones[-1].body["position"][2] <= height:
            mishap(emulators[-1])
        else:
            clock.after(0.02, partial(watch, clock, drones))

    def note(lab):
        emulators.extend(lab.rehearsal.emulators.values())

    return uploaded(HOP, on_open=note, on_course=watch, **options)


@pytest.mark.parametrize("mocap", [None, "on"])
@pytest.mark.parametrize(
    ("mishap", "height", "words"),
    [
        (tumble, 0.45, "has crashed"),
        (tumble, 0.0, "has crashed"),
        (lock, 0.45, "has locked its motors"),
        (lose_a_motor, 0.45, "has fallen"),
        (restart, 0.45, "has restarted"),
        (perch, 0.45, "has come to rest 0.4 m above the floor"),
    ],
)
def test_on_the_way_down(mishap, height, words, mocap):
    flight = struck(mishap, height, mocap=mocap)
    assert flight.message.startswith(f"follower_1 {words}")
    assert flight.message.endswith("; the others have landed")
    assert flight.landed()[:2] == [True, True]


@pytest.mark.parametrize("mode", [uploaded, live])
def test_at_any_moment_of_an_abort(mode):
    for delay in np.random.default_rng(0).uniform(1, 3.5, 3):

        def knock(clock, drones, delay=delay):
            clock.after(delay, partial(setattr, drones[0].supervisor, "is_tumbled", True))

        flight = mode(HOP, fault="geofence", on_course=knock)
        assert "leader has crashed" in flight.message
        assert "the team has landed" not in flight.message
        assert flight.landed()[1:] == [True, True]


def test_a_drone_that_is_knocked_over_while_the_question_waits_is_not_armed():
    labs, clock = [], SteppedClock()

    def knock(question):
        autopilots(labs[0])[0].supervisor.is_tumbled = True
        clock.sleep(0.3)
        return True

    flight = uploaded(HOP, clock=lambda: clock, on_open=labs.append, confirm=knock)
    assert flight.message.startswith("leader has tipped over")
    assert not any(each.starts for each in flight.drones)
