"""Flights on emulated Crazyflies, judged by their true states: python tests/rehearsals.py

It prints the faults of docs/measurements/studies.md. Words after the command choose among them:
`clean`, `ground`, or a fault in flight such as `mocap`. With `each` it prints every flight too.
With `real` it flies in real time over UDP instead of on a stepped clock, and with `train` it flies
worlds of `gate-train`, which are the ones to tune on.
"""

import sys
from functools import cache, partial
from itertools import product
from typing import NamedTuple, get_args
from unittest.mock import patch

import numpy as np
from cflib.crazyflie.commander import Commander
from cflib.crazyflie.high_level_commander import HighLevelCommander

import oracle
from clocks import RealClock, SteppedClock
from magk_baselines import Tracker
from magk_baselines.hostile import ram_aircraft, ram_obstacles
from magk_env import Scenario, fly, load_scenario, parallel_env
from magk_env.crazyflie import Crazyflies, FlightAbortedError
from magk_env.crazyflie.emulator.supervisor import State
from magk_env.crazyflie.export.staging import Placement, stage
from magk_env.crazyflie.lab import opened
from magk_env.crazyflie.settings import FlightFault, GroundFault, LabSettings
from magk_safety import Gatekeeper

FALL = 1.4  # m/s at the floor, as after falling 0.1 m
STALL, GAP = 1.2, 0.5  # s for which the pilot's process stops: in flight, and in a hand-over
BLINDING = {"blind": ["on board"], "mocap": ["motion capture"], "blackout": ["motion capture"]}
EVERYWHERE = {*BLINDING, "link", "stall"}  # the faults that are tried in every world

GATE = load_scenario("gate/0")
LEADER = {"start": [-3, 0, 0.5], "segments": [[6, 0, 0]]}
HOP = Scenario.from_dict(GATE.to_dict() | {"leader": LEADER, "obstacles": []})


class Outcome(NamedTuple):
    """As things stand 3 s after the links were closed."""

    message: str | None
    drones: list  # their autopilots, the leader first
    places: np.ndarray  # true, as (times, drones, 3)
    times: np.ndarray  # of those, in seconds from the start of the course
    worst_error: float  # as the pilot measured it
    packets: list

    def clearance(self, scenario):
        """Of the airframes from the obstacles and the walls, the floor apart."""
        table = scenario.to_dict()
        table["bounds"][0][2] = -9
        return oracle.clearances(table | {"keep_clear": 0.06}, self.places).min()

    def offsets(self):
        return self.places - np.roll(self.places, 1, axis=1)

    def separation(self):
        """In downwash ellipsoids."""
        return np.linalg.norm(self.offsets() / [0.25, 0.25, 0.75], axis=-1).min()

    def gap(self):
        """Metres between the nearest two airframes."""
        return np.linalg.norm(self.offsets(), axis=-1).min() - 0.12

    def impact(self):
        return max(each.body["impact"] for each in self.drones)

    def is_safe(self, scenario):
        """Nothing was touched, no drone was in another's downwash, and all can fly again."""
        is_clear = self.clearance(scenario) > 0 and self.separation() > 1
        return is_clear and all(self.landed()) and not any(self.locked())

    def landed(self):
        """Gently, and with motors that stopped once and stayed stopped."""
        return [
            bool(each.body["impact"] < FALL and each.body["position"][2] == 0)
            and not (each.body["thrust"] or each.starts > 1)
            for each in self.drones
        ]

    def locked(self):
        return [each.supervisor.state is State.LOCKED for each in self.drones]

    def travel(self, since):
        """The most metres over the floor from where a drone was at that time to where it ended."""
        there = self.places[self.times.searchsorted(since)]
        return np.linalg.norm((self.places[-1] - there)[:, :2], axis=-1).max()


def autopilots(lab):
    return [each.autopilot for each in lab.rehearsal.emulators.values()]


def interrupt_handover(clock):
    """Stall between the two packets that begin the first landing, whichever goes first."""
    stalls = [GAP]

    def stalling(send):
        return lambda *given, **named: [send(*given, **named), stalls and clock.stall(stalls.pop())]

    for owner, name in [(Commander, "send_notify_setpoint_stop"), (HighLevelCommander, "land")]:
        clock.enter_context(patch.object(owner, name, stalling(getattr(owner, name))))


def rehearse(flight, world, clock=SteppedClock, victim=-1, on_course=None, **settings):
    """The `victim` has the fault. `on_course` is given the clock and the autopilots at the start.

    Beside the emulators' faults, the pilot's process can `stall`, or stop in a `handover`, and the
    link can be lost during the `takeoff`.
    """
    began, fault = [], settings.get("fault")
    if fault in ("stall", "handover", "takeoff"):
        del settings["fault"]

    def say(lab, words):
        drones = autopilots(lab)
        if words == "taking off" and fault == "takeoff":
            began.append(clock.monotonic())
            drones[victim].fault = "link"
            drones[victim].begin_course(clock.monotonic())
        if words.startswith("flying"):
            began.append(clock.monotonic())
            drones[victim].fault, drones[-1].fault = drones[-1].fault, drones[victim].fault
            if fault == "stall":
                clock.after(settings["fault_time"], partial(clock.stall, STALL))
            if fault == "handover":
                interrupt_handover(clock)
            if on_course:
                on_course(clock, drones)

    with clock() as clock:
        lab, message = flight(world, say, **settings)
        end = clock.monotonic() + 3
    drones, packets = autopilots(lab), [each.packets for each in lab.rehearsal.emulators.values()]
    for drone in drones:
        drone.advance(end)
    times, places = lab.rehearsal.tracks()
    times -= min(began, default=end)
    return Outcome(message, drones, places, times, lab.pilot.guidance.worst_error, packets)


@cache
def staged(world):
    policy = Tracker()
    return stage(fly(Gatekeeper(parallel_env(world), policy), policy), Placement())


def _uploaded(world, say, confirm=lambda question: True, on_open=id, **settings):
    curves, site, _ = staged(world)
    with opened(
        site, curves(0.0), LabSettings(**settings), lambda words: say(lab, words), False
    ) as lab:
        on_open(lab)
        try:
            lab.pilot.prepare(confirm, curves)
            lab.pilot.fly_uploaded(curves)
        except FlightAbortedError as error:
            return lab, str(error)
    return lab, None


def _live(world, say, policy=None, guarded=True, lookahead="tracker", **settings):
    env = parallel_env(world)
    env = Gatekeeper(env, lookahead) if guarded else env
    with Crazyflies(env, say=lambda words: say(drones.lab, words), **settings) as drones:
        try:
            fly(drones, policy or Tracker())
        except (FlightAbortedError, ZeroDivisionError) as error:
            return drones.lab, str(error)
    return drones.lab, None


def uploaded(world, **options):
    return rehearse(_uploaded, world, **options)


def live(world, **options):
    return rehearse(_live, world, **options)


class Ram(Tracker):
    """At the nearest aircraft and the nearest obstacle, two seconds each."""

    def act(self, team):
        return (ram_aircraft, ram_obstacles)[team.step // 40 % 2](team, None)


def figures(flights):
    """The worst of each, over pairs of a flight's options and its outcome."""
    since = [options.get("fault_time") for options, _ in flights]
    clear = [outcome.clearance(load_scenario(each["world"])) for each, outcome in flights]
    outcomes = [outcome for _, outcome in flights]
    words = [
        f"{len(flights)} flights",
        f"{sum(not each.message for each in outcomes)} to the end",
        f"{sum(each < 0 for each in clear)} touch something",
        f"clear {min(clear):.3f} m",
        f"apart {min(each.separation() for each in outcomes):.2f} ellipsoids",
        f"and {min(each.gap() for each in outcomes):.2f} m",
        f"impact {max(each.impact() for each in outcomes):.1f} m/s",
        f"{sum(not all(each.landed()) for each in outcomes)} not landed",
        f"{sum(any(each.locked()) for each in outcomes)} locked",
    ]
    if None in since:
        words.append(f"error {max(each.worst_error for each in outcomes):.3f} m")
    else:
        words.append(f"travel {max(map(Outcome.travel, outcomes, since)):.2f} m")
    return ", ".join(words)


def near_the_gate(world, mode):
    """Every half second, from before the leader is in the window until the last drone is past."""
    curves = staged(world).curves
    times = np.arange(0, curves.duration, 0.05)
    crossings = times[np.argmax(curves(times)[..., 0] > 0, axis=0)] - 0.5 * (mode is live)
    return np.arange(crossings.min() - 2, crossings.max() + 0.5, 0.5).round(2).tolist()


def main(words):
    clock = RealClock if "real" in words else SteppedClock
    chosen = {*words} - {"each", "real", "train"}

    def table(name, rows):
        if chosen and name[0] not in chosen:
            return
        flights = []
        for mode, options in rows:
            flights.append((options, outcome := mode(clock=clock, **options)))
            if "each" in words:
                print(" ", mode.__name__, options, figures(flights[-1:]), "|", outcome.message)
        print(f"{' '.join(name)}: {figures(flights)}", flush=True)

    suite = "gate-train" if "train" in words else "gate"
    worlds, modes = [f"{suite}/{index}" for index in range(5)], [uploaded, live]
    sources = {"on board": None, "motion capture": "on"}
    rows = product(worlds, [Tracker, Ram])
    table(
        ["clean"],
        [(live, {"world": world, "policy": make(), "mocap": "on"}) for world, make in rows],
    )
    rows = product([*get_args(GroundFault), "handover"], modes, sources.values())
    table(
        ["ground"],
        [
            (mode, {"world": worlds[0], "fault": fault, "mocap": mocap})
            for fault, mode, mocap in rows
        ],
    )
    for fault, mode in product([*get_args(FlightFault), "stall"], modes):
        # Each drone takes its turn to be the victim. In the first world, each loses its link.
        cases = [
            {"world": world, "fault_time": time}
            for world in (worlds if fault in EVERYWHERE else worlds[:1])
            for time in near_the_gate(world, mode)
        ]
        for source in BLINDING.get(fault, sources):
            options = {"fault": fault, "mocap": sources[source]}
            rows = [
                (mode, options | case | {"victim": victim})
                for index, case in enumerate(cases)
                for victim in range(3)
                if victim == index % 3
                or (fault in ("link", "dropout") and case["world"] == worlds[0])
            ]
            table([fault, mode.__name__, source], rows)
    for mode, source in product(modes, sources):
        options = {"world": worlds[0], "fault": "takeoff", "mocap": sources[source]}
        rows = [
            (mode, options | {"fault_time": 0.25 + index / 2, "victim": index % 3})
            for index in range(10)
        ]
        table(["takeoff", mode.__name__, source], rows)


if __name__ == "__main__":
    main(sys.argv[1:])
