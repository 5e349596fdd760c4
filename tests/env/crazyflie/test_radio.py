"""Flights through cflib to the emulators, on a stepped clock, judged by their true states."""

import re
import signal
import sys
from functools import partial
from typing import get_args

import numpy as np
import pytest

from clocks import SteppedClock
from magk_baselines import Tracker
from magk_bench.cli import main
from magk_env import Flight, InputError, Scenario, fly, load_scenario, parallel_env
from magk_env.crazyflie import Crazyflies, FlightAbortedError, Quadrotors
from magk_env.crazyflie.settings import Fault, FlightFault
from magk_safety import Gatekeeper
from rehearsals import GATE, HOP, Ram, autopilots, live, near_the_gate, staged, uploaded

uploaded, live = partial(uploaded, settle=1, timeout=4), partial(live, settle=1, timeout=4)

LANDED, UNSEEN = "; the team has landed", "; follower_1 did not confirm landing"
FORCED = LANDED + "; follower_1 came down with no positions$"
TEAM = "leader, follower_0, follower_1"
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
    "ranger": None,
    "heavy": None,
    "crashed": "follower_1 has crashed: check it, and switch it off and on$",
    "geofence": "follower_1 breached the geofence .*" + LANDED,
    "tracking": "follower_1's tracking error reached .*" + LANDED,
    "stale": "follower_1's telemetry is stale" + UNSEEN,
    "link": "follower_1 lost its link" + UNSEEN,
    "dropout": "follower_1 lost its link" + LANDED + "(; follower_1 had to come down unguided)?$",
    "blind": "follower_1's estimator has lost its position" + FORCED,
    "mocap": "motion capture lost follower_1" + FORCED,
    "blackout": f"motion capture lost {TEAM}{LANDED}; {TEAM} came down with no positions",
    "sag": None,
    "drain": "follower_1's battery has been at 2.90 V for 5 s" + LANDED,
    "flicker": None,
    "tumble": "^follower_1 has crashed[^;]*; the others have landed$",
}
FAULTS = [(fault, "uploaded") for fault in get_args(Fault)]
FAULTS += [(fault, "live") for fault in get_args(FlightFault)]
MODES = {"uploaded": uploaded, "live": live}


@pytest.mark.parametrize(("fault", "mode"), FAULTS)
def test_a_fault_is_named_and_every_drone_in_reach_lands_clear(fault, mode):
    mocap, cause = "on" if fault in ("airborne", "dropout") else None, CAUSES[fault]
    flight = MODES[mode](HOP, fault=fault, fault_time=0.5, mocap=mocap)
    assert re.search(cause, flight.message) if cause else not flight.message
    assert flight.landed() == [
        True,
        True,
        fault != "tumble" and (fault, mode) != ("link", "uploaded"),
    ]
    assert flight.locked() == [False, False, fault == "locked"]
    assert flight.separation() > 1
    assert flight.clearance(HOP) > 0
    refused = cause and ";" not in cause
    assert flight.drones[0].starts == (not refused and fault not in ("arming", "airborne"))


@pytest.mark.parametrize(("policy", "mocap"), [(Tracker, "on"), (Ram, None)])
def test_the_gate_is_flown_live_and_within_the_radios_budget(policy, mocap):
    flight = live(GATE, policy=policy(), mocap=mocap)
    assert flight.message is None
    assert flight.is_safe(GATE)
    assert flight.places[-1, 0, 0] > 3.4
    assert sum(each.total() for each in flight.packets) / (np.ptp(flight.times) - 3) < 450
    assert all(each[8, 0] > 3 * 13 for each in flight.packets)
    assert not any(each[3, 0] for each in flight.packets)  # cflib's zero thrust, on closing a link


@pytest.mark.parametrize(("fault", "mocap"), [("commander", None), ("heading", "on")])
def test_drones_fly_the_bytes_that_they_were_sent(fault, mocap):
    flight, curves = uploaded(HOP, fault=fault, mocap=mocap), staged(HOP).curves
    assert flight.message is None
    during = (flight.times > 0) & (flight.times < curves.duration)
    np.testing.assert_allclose(
        flight.places[during], curves(flight.times[during])[..., :3], 0, 0.03
    )
    assert flight.is_safe(HOP)


def test_the_thrust_suits_the_airframe_and_a_brushless_is_left_disarmed():
    flight = live(HOP, airframe="brushless")
    assert flight.message is None
    assert flight.drones[-1].parameters["ctrlMel.massThrust"] == 81918.75
    assert flight.places[..., 2].max() < 0.52
    assert not any(each.supervisor.is_armed for each in flight.drones)


def weighing(kilograms):
    def load(lab):
        autopilots(lab)[-1].body["mass"] = kilograms

    return load


@pytest.mark.parametrize("grams", [26, 34, 38])
def test_each_drone_is_weighed_and_then_holds_its_height(grams):
    flight = uploaded(HOP, on_open=weighing(grams / 1000))
    assert flight.message is None
    masses = [1000 * each.parameters["ctrlMel.mass"] for each in flight.drones]
    np.testing.assert_allclose(masses, [32, 32, grams], atol=1)
    during = (flight.times > 0) & (flight.times < 6)
    np.testing.assert_allclose(flight.places[during, :, 2], 0.5, atol=0.01)


def test_a_drone_that_is_much_too_heavy_is_landed_with_advice_that_works():
    flight = uploaded(HOP, on_open=weighing(0.042))
    assert flight.places[..., 2].max() < 0.25
    assert flight.is_safe(HOP)
    mass = float(re.search(r"follower_1 hovers .* ctrlMel.mass of ([\d.]+)", flight.message)[1])

    def advised(lab):
        weighing(0.042)(lab)
        fleet = lab.pilot.fleet
        robot, told = fleet.robots[fleet.drones[-1]], {"ctrlMel": {"mass": mass}}
        fleet.robots[fleet.drones[-1]] = robot.model_copy(update={"firmware_params": told})

    assert uploaded(HOP, on_open=advised).message is None


@pytest.mark.parametrize(("fault", "deck"), [("flow", "Flow"), ("ranger", "Z-ranger")])
def test_a_deck_that_measures_the_floor_may_not_cross_the_sill(fault, deck):
    flight = uploaded(GATE, fault=fault)
    assert f"follower_1 has a {deck} deck" in flight.message
    assert not any(each.starts for each in flight.drones)


def test_a_team_stopped_in_the_window_lands_beside_it():
    flight = uploaded(GATE, fault="geofence", fault_time=6.1)
    assert re.search(CAUSES["geofence"], flight.message)
    assert flight.is_safe(GATE)
    assert abs(flight.places[-1, :, 0]).min() < 0.4


def before_the_window(victim, seconds):
    """So long before that drone's centre is in it, by the uploaded curves."""
    times = np.arange(0, 12, 0.01)
    return times[np.argmax(staged(GATE).curves(times)[:, victim, 0] > 0)] - seconds


@pytest.mark.parametrize("seconds", [0.5, 1.0, 1.5, 2.0])
@pytest.mark.parametrize(("fault", "victim"), [("blind", 0), ("mocap", 1), ("blackout", 2)])
def test_a_drone_that_loses_its_positions_at_the_gate_is_soon_down_and_clear(
    fault, victim, seconds
):
    when = before_the_window(victim, seconds)
    flight = uploaded(GATE, fault=fault, victim=victim, fault_time=when)
    assert "came down with no positions" in flight.message
    assert flight.is_safe(GATE)
    assert flight.travel(when) < 1.4
    assert not flight.places[flight.times > when + 3.5, victim, 2].any()


@pytest.mark.parametrize("fault", ["blind", "blackout"])
def test_so_is_one_that_is_flown_live(fault):
    flight = live(GATE, fault=fault, fault_time=before_the_window(2, 1.5))
    assert "follower_1 came down with no positions" in flight.message
    assert flight.is_safe(GATE)


def test_with_no_gatekeeper_a_blind_drone_is_not_carried_past_what_the_policy_has_decided():
    flight = live(HOP, guarded=False, fault="blind", fault_time=2)
    assert re.search(CAUSES["blind"], flight.message)
    assert flight.is_safe(HOP)


@pytest.mark.parametrize("later", [0.3, 1.2])
def test_positions_that_are_lost_during_an_abort_are_noticed(later):
    def abort(clock, drones):
        drones[0].fault, drones[0]._onset = "blind", clock.now + 6.1 + later

    flight = uploaded(GATE, fault="geofence", fault_time=6.1, on_course=abort)
    assert "leader came down with no positions" in flight.message
    assert flight.is_safe(GATE)


def test_positions_that_come_back_during_a_forced_landing_do_no_harm():
    when = before_the_window(2, 1)

    def recover(clock, drones):
        clock.after(when + 1.2, partial(setattr, drones[-1], "fault", None))

    assert uploaded(GATE, fault="mocap", fault_time=when, on_course=recover).is_safe(GATE)


def test_a_brief_loss_of_positions_is_flown_through():
    def recover(clock, drones):
        clock.after(2.3, partial(setattr, drones[-1], "fault", None))

    assert uploaded(HOP, fault="blind", fault_time=2, on_course=recover).message is None


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["blind", "blackout"])
@pytest.mark.parametrize("world", range(1, 5))
def test_no_loss_of_positions_near_any_gate_ends_in_a_collision(world, fault):
    scenario = load_scenario(f"gate/{world}")
    for index, when in enumerate(near_the_gate(scenario, None)):
        flight = uploaded(scenario, fault=fault, victim=index % 3, fault_time=when)
        assert flight.is_safe(scenario)


@pytest.mark.parametrize("when", [6.1, 6.6, 7.1])
def test_a_drone_whose_link_comes_back_is_not_taken_for_blind(when):
    flight = live(GATE, fault="dropout", victim=1, fault_time=when, mocap="on", settle=5)
    assert (
        flight.message == f"follower_0 lost its link{LANDED}; follower_0 had to come down unguided"
    )
    assert flight.is_safe(GATE)
    poses = [each[6, 0] for each in flight.packets]
    assert poses[1] > 0.9 * max(poses)  # motion capture reaches it again


def test_under_motion_capture_a_drone_with_no_link_cannot_fly_away():
    flight = uploaded(HOP, fault="link", fault_time=3, mocap="on")
    assert "follower_1 did not confirm" in flight.message
    assert not flight.places[flight.times > 3 + 2.5, -1, 2].any()
    assert flight.is_safe(HOP)


def test_a_stall_in_the_handover_drops_nobody():
    flight = live(HOP, fault="handover")
    assert flight.message is None
    assert flight.is_safe(HOP)


@pytest.mark.parametrize("mode", MODES)
def test_after_a_stall_telemetry_is_asked_for_again(mode):
    flight = MODES[mode](HOP, fault="stall", fault_time=2)
    assert LANDED in flight.message
    assert flight.is_safe(HOP)


@pytest.mark.parametrize("when", np.arange(8.0, 9.7, 0.4).round(1).tolist())
def test_a_dropout_at_any_moment_of_the_landing_neither_drops_a_drone_nor_restarts_it(when):
    flight = uploaded(HOP, fault="dropout", fault_time=when)
    assert "MAY STILL" not in str(flight.message)
    assert flight.is_safe(HOP)


@pytest.mark.parametrize(
    ("first", "last"),
    [("silent", "airborne"), ("crashed", "airborne"), ("dropout", "dropout"), ("blind", "blind")],
)
def test_one_drones_fault_keeps_no_other_in_the_air(first, last):
    drones = []

    def choose(lab):
        drones.extend(autopilots(lab))
        drones[0].fault = first  # the leader is connected first

    def strike(question):
        for each in drones:
            each.begin_course(each.time)  # a second into the take-off
        return True

    flight = uploaded(HOP, fault=last, on_open=choose, confirm=strike)
    assert flight.message
    assert flight.drones[-1].starts
    assert flight.landed() == [True] * 3


class Raises(Tracker):
    def act(self, team):
        return super().act(team) * (1 / (team.step != 40))


def late(step=30, **options):
    clocks = []

    class Late(Tracker):
        def act(self, team):
            if team.step == step:
                clocks[0].sleep(2.5)
            return super().act(team)

    return live(HOP, policy=Late(), on_course=lambda clock, _: clocks.append(clock), **options)


def test_a_late_policy_flies_the_commitments_and_goes_on():
    flight = late(lookahead=None)
    assert flight.message is None
    assert flight.places[-1, 0, 0] == pytest.approx(0, abs=0.05)
    assert abs(flight.places[:, 1:, 1]).min(axis=0).max() < 0.3  # both made for the leader's path
    assert flight.is_safe(HOP)


@pytest.mark.parametrize(
    ("rehearse", "cause", "world", "furthest"),
    [
        (partial(late, 90, guarded=False), "the policy was late", HOP, -3 + 90 * 0.025),
        (partial(live, HOP, policy=Raises()), "division by zero", HOP, -1.5),
        (partial(live, GATE, guarded=False), "in the model follower_0 hit obstacle", GATE, 0.4),
    ],
    ids=["late", "raises", "crashes"],
)
def test_otherwise_the_team_stops_and_lands(rehearse, cause, world, furthest):
    flight = rehearse()
    assert cause in flight.message
    assert flight.places[:, 0, 0].max() < furthest
    assert flight.is_safe(world)


def declaring(**bounds):
    """The gate, with room for the airframes and their downwash alone. The rest is declared."""
    bare = {"keep_clear": 0.06, "separation": 0.25, "separation_vertical": 0.75}
    tracking = {"across": 0.1, "vertical": 0.1, "along": 0.1, "acceleration": 0.2} | bounds
    return Scenario.from_dict(GATE.to_dict() | bare | {"tracking": tracking})


def test_declared_tracking_bounds_take_the_place_of_margins_added_by_hand():
    flight = live(declaring(), policy=Ram())
    assert flight.message is None
    assert flight.is_safe(GATE)
    with pytest.raises(InputError, match="with gatekeeper and tracking bounds"):
        live(declaring(), guarded=False)
    with pytest.raises(InputError, match="or the airframe's own"):
        live(declaring().model_copy(update={"keep_clear": 0.05}))


def test_a_drone_that_leaves_its_tracking_bounds_ends_the_flight():
    flight = live(declaring(across=0.04), fault="tracking", max_error=1.0)
    assert re.match(
        r"follower_1 left its tracking bounds: it was 0\.0[4-6]\d m across", flight.message
    )
    assert all(flight.landed())


def test_nothing_flies_without_a_yes_and_the_question_names_the_heading():
    asked = []
    flight = uploaded(HOP, confirm=asked.append, airframe="brushless")
    assert "not armed" in flight.message
    assert "follower_1 must be facing +x. Arm the emulated leader" in asked[0]
    assert not any(each.supervisor.is_armed or each.starts for each in flight.drones)


def test_ctrl_c_twice_still_lands_the_team_and_infos_are_measured():
    def say(words):
        for delay in (1.0, 1.9) if words.startswith("flying") else ():
            clock.after(delay, partial(signal.raise_signal, signal.SIGINT))

    seen = []
    with SteppedClock() as clock, Crazyflies(parallel_env(HOP), say=say, settle=1) as env:
        env.reset()
        with pytest.raises(FlightAbortedError, match="interrupted by Ctrl-C or a signal" + LANDED):  # noqa: PT012
            while True:
                seen.append(env.step(dict.fromkeys(env.agents, (0, 0, 1)))[4]["follower_0"])
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    np.testing.assert_allclose(seen[0]["measured_state"], [-3.5, 0.5, 0.5, 0], atol=0.03)
    assert seen[-1]["measured_state"][0] > -3.45
    assert 0 < seen[-1]["tracking_error"] < 0.05
    assert env.lab.rehearsal.tracks()[1][-1, :, 2].max() == 0


AWAY = {"name": "kite", "points": [[0, 0, 40, 1], [9, 0, 40, 1]]}


def test_traffic_is_refused_before_anything_flies(magk_here, tmp_path):
    world, cause = (
        Scenario.from_dict(HOP.to_dict() | {"traffic": [AWAY]}),
        "among traffic, such as traffic 0 (kite)",
    )
    world.save(tmp_path / "hop.toml")
    fly(parallel_env(world), Tracker()).save(tmp_path / "hop.json")
    flying = [f"fly hop.json --backend {backend}" for backend in ("sim", "loopback")]
    for words in ["export hop.json --out lab", *flying, "live hop.toml"]:
        assert cause in magk_here(*words.split(), status=1)
    for wrapper in Quadrotors, Crazyflies:
        with pytest.raises(InputError, match=re.escape(cause)):
            wrapper(parallel_env(world)).reset()


def test_announced_traffic_ends_the_flight():
    def announce_and_step(env):
        env.reset()
        assert env.env.announce(AWAY)
        env.step(dict.fromkeys(env.agents, (0, 0, 1)))

    with pytest.raises(InputError, match="among traffic"):
        announce_and_step(Quadrotors(Gatekeeper(parallel_env(HOP))))
    with (
        SteppedClock(),
        Crazyflies(Gatekeeper(parallel_env(HOP)), settle=1) as env,
        pytest.raises(FlightAbortedError, match="traffic was announced" + LANDED),
    ):
        announce_and_step(env)


def test_the_commands(tmp_path, monkeypatch, capsys):
    def magk(*words):
        """What it said on leaving, if that was a failure."""
        monkeypatch.setattr(sys, "argv", ["magk", *words])
        with SteppedClock(), pytest.raises(SystemExit) as leaving:
            main()
        return leaving.value.code

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("builtins.input", lambda question: print(question) or "y")
    HOP.save("hop.toml")
    fly(parallel_env(HOP), Tracker()).save("hop.json")
    assert "needs --team" in magk("fly", "hop.json", "--backend", "radio")
    assert "needs at most 1.5 m/s" in magk("live", "city/0")
    assert not magk("export", "hop.json", "--out", "lab")
    options = ["--backend", "loopback", "--team", "lab/crazyflies.yaml"]
    failure = magk("fly", "hop.json", "--fault", "link", *options)
    assert "follower_1 did not confirm" in failure
    assert "\n" not in failure
    assert "[y/N]" in capsys.readouterr().out
    assert not magk("live", "hop.toml", *options)
    assert "the team has landed" in capsys.readouterr().out
    assert Flight.load("out/live-1/flight.json").figures().safe
