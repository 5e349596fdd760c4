"""Flights on emulated Crazyflies, judged by their true states: python tests/rehearsals.py

It flies the gate live with two policies, and every fault, in about 15 minutes of real time. Words
after the command, such as Tracker or dropout, choose among the flights.
"""

import re
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import product
from typing import NamedTuple, get_args

import numpy as np

import oracle
from magk_baselines import Tracker
from magk_bench.adversaries import ram_aircraft, ram_obstacle
from magk_env import fly, load_scenario, parallel_env
from magk_env.crazyflie import Crazyflies, FlightAbortedError
from magk_env.crazyflie.export.staging import Placement, stage
from magk_env.crazyflie.lab import opened
from magk_env.crazyflie.settings import Fault, LabSettings
from magk_safety import Gatekeeper

LAGGING = (
    "stale|capture lost|lost its position|tracking error|late|not answer|not settle|not confirm"
)


class Outcome(NamedTuple):
    message: str | None
    drones: list  # their autopilots, the leader first
    places: np.ndarray  # true, as (times, drones, 3)
    worst_error: float  # as the pilot measured it
    packets: list

    def clearance(self, scenario):
        """Of the airframes from the obstacles and the walls, the floor apart."""
        table = scenario.to_dict()
        table["bounds"][0][2] = -9
        return oracle.clearances(table | {"keep_clear": 0.06}, self.places).min()

    def separation(self):
        """In downwash ellipsoids."""
        places = self.places / [0.25, 0.25, 0.75]
        return np.linalg.norm(places - np.roll(places, 1, axis=1), axis=-1).min()

    def landed(self):
        return [not each.dropped and each.body["position"][2] < 0.01 for each in self.drones]


def outcome_of(lab, message):
    emulators = lab.rehearsal.emulators.values()
    drones, packets = [each.autopilot for each in emulators], [each.packets for each in emulators]
    return Outcome(message, drones, lab.rehearsal.places(), lab.pilot.guidance.worst_error, packets)


@cache
def staged(world):
    policy = Tracker()
    return stage(fly(Gatekeeper(parallel_env(world), policy), policy), Placement())


def uploaded(world, confirm=lambda question: True, say=len, **settings):
    (curves, site, _), message = staged(world), None
    with opened(site, curves(0.0), LabSettings(**settings), say, live=False) as lab:
        try:
            lab.pilot.prepare(confirm, curves)
            lab.pilot.fly_uploaded(curves)
        except FlightAbortedError as error:
            message = str(error)
    return outcome_of(lab, message)


def live(world, policy=None, guarded=True, lookahead="tracker", say=len, **settings):
    env, message = parallel_env(world), None
    with Crazyflies(Gatekeeper(env, lookahead) if guarded else env, say=say, **settings) as drones:
        try:
            fly(drones, policy or Tracker())
        except (FlightAbortedError, ZeroDivisionError) as error:
            message = str(error)
    return outcome_of(drones.lab, message)


class Ram(Tracker):
    """At the nearest aircraft and the nearest obstacle, two seconds each."""

    def act(self, team):
        return (ram_aircraft, ram_obstacle)[team.step // 40 % 2](team, None)


def side_by_side(flights, most):
    """They pass in real time, so one cut short while the process fell behind is flown again."""
    stalls, over = [], threading.Event()

    def listen():
        last = time.monotonic()
        while not over.wait(0.02):
            stalls.extend([last] * (time.monotonic() - last > 0.12))
            last = time.monotonic()

    def undisturbed(flight):
        for _ in range(3):
            before, began, used = len(stalls), time.monotonic(), time.process_time()
            outcome = flight()
            crowded = time.process_time() - used > 0.6 * (time.monotonic() - began)
            if not (crowded or len(stalls) > before) or not re.search(
                LAGGING, outcome.message or ""
            ):
                break
        return outcome

    threading.Thread(target=listen, daemon=True).start()
    try:
        with ThreadPoolExecutor(most) as pool:
            futures = {}
            for name, flight in flights.items():
                futures[name] = pool.submit(undisturbed, flight)
                time.sleep(0.3)
            for name, future in futures.items():
                yield name, future.result()
    finally:
        over.set()


def warm_up(*worlds):
    for world in worlds:
        staged(world)
        fly(Gatekeeper(parallel_env(world), "tracker"), Tracker()).violations  # noqa: B018
    live(worlds[0], fault="locked")


def report(name, outcome):
    clearance = outcome.clearance(load_scenario(name[0]))
    print(
        *name,
        f"| error {outcome.worst_error:.3f} m, clear {clearance:.3f} m,",
        f"apart {outcome.separation():.2f}, landed {sum(outcome.landed())} |",
        outcome.message or "flown",
        flush=True,
    )


def main(words):
    def is_chosen(name):
        return not words or {*words} & {*name}

    worlds = [f"gate/{index}" for index in range(5)]
    warm_up(*worlds)
    # Alone, since teams that share a process delay one another's setpoints.
    for make, world in product([Tracker, Ram], worlds):
        if is_chosen(name := (world, make.__name__)):
            report(name, live(world, make(), mocap="on"))
    faulty = {}
    for fault, mode, mocap in product(get_args(Fault), [uploaded, live], [None, "on"]):
        # Six seconds in, the team is about to pass the window.
        options = {"fault": fault, "mocap": mocap, "fault_time": 6, "timeout": 3}
        if is_chosen(name := ("gate/0", fault, mode.__name__, mocap)):
            faulty[name] = partial(mode, "gate/0", **options)
    for name, outcome in side_by_side(faulty, 3):
        report(name, outcome)


if __name__ == "__main__":
    main(sys.argv[1:])
