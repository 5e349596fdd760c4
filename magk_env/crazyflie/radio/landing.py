"""Bringing down a team that is at rest, each drone where the way is clear."""

import time

import numpy as np

from magk_env.crazyflie.clock import smooth_step
from magk_env.crazyflie.radio.drone import Drone
from magk_env.crazyflie.radio.fleet import Fleet
from magk_env.crazyflie.radio.guidance import ON_GROUND, Guidance, holding
from magk_env.crazyflie.site import Site
from magk_env.jit import Floats

LANDED = "the team has landed"
_PATIENCE = 2.0  # s
CLIMB_RATE, SIDESTEP_RATE = 0.5, 0.25  # m/s on average


def climb_seconds(metres: float) -> float:
    return max(float(metres) / CLIMB_RATE, 0.5)


def land(fleet: Fleet, guidance: Guidance, site: Site) -> str:
    """Returns how it went. Only a drone that is seen on the ground is disarmed."""
    drones, targets = fleet.drones, guidance.reference(np.array([time.monotonic()]))[0]
    waiting = {index for index, drone in enumerate(drones) if drone not in fleet.grounded}
    places = np.array([_place(fleet, site, *each) for each in zip(drones, targets, strict=True)])
    remarks = [LANDED if waiting else "nothing took off"]
    while reachable := _in_reach(drones, guidance, waiting):
        moves = site.next_down(places, reachable)
        if not moves:
            moves = {min(reachable, key=lambda index: places[index, 2]): np.zeros(3)}
            remarks.append(f"{drones[min(moves)].name} had no clear way down")
        for index, move in moves.items():
            if move.any():
                its_alone = np.eye(len(targets))[:, [index]] * [*move, 0]
                targets = _sidestep(guidance, drones[index], targets, its_alone)
            places[index] += move
        _descend(fleet, guidance, [drones[index] for index in moves], places[list(moves), 2].max())
        places[list(moves), 2] = 0
        waiting -= moves.keys()
    # A second try, for one that missed its command or has only now been reconnected.
    if rest := [drone for drone in drones if drone not in fleet.grounded]:
        _descend(fleet, guidance, rest, max(places[:, 2].max(), targets[:, 2].max()))
    for drone in fleet.grounded:
        drone.send(drone.cf.high_level_commander.stop)
        drone.send(drone.cf.supervisor.send_arming_request, False)
    if missing := ", ".join(drone.name for drone in drones if drone not in fleet.grounded):
        remarks[0] = f"{missing} did not confirm landing and MAY STILL BE FLYING"
    return "; ".join(remarks)


def _in_reach(drones: list[Drone], guidance: Guidance, waiting: set[int]) -> list[int]:
    """If none of those waiting is, their links get a little time to come back."""
    deadline = time.monotonic() + _PATIENCE
    while not (found := [index for index in sorted(waiting) if drones[index].is_in_reach()]):
        if not waiting or time.monotonic() > deadline:
            break
        guidance.tick()
    return found


def _place(fleet: Fleet, site: Site, drone: Drone, reference: Floats) -> Floats:
    """As measured, if that can be believed."""
    position, (low, high) = drone.telemetry.position, site.room
    believed = fleet.is_localized(drone) and np.allclose(
        position, position.clip(low, high), 0, ON_GROUND
    )
    return position if believed else reference[:3]


def _sidestep(guidance: Guidance, drone: Drone, targets: Floats, move: Floats) -> Floats:
    began, seconds = time.monotonic(), max(float(np.linalg.norm(move)) / SIDESTEP_RATE, 1.0)
    guidance.reference = lambda times: (
        targets + smooth_step((times - began) / seconds)[:, None, None] * move
    )
    guidance.streamed.add(drone)
    guidance.pause(seconds + 0.5)
    guidance.reference = holding(targets + move)
    return targets + move


def _descend(fleet: Fleet, guidance: Guidance, drones: list[Drone], height: float) -> None:
    seconds = climb_seconds(height)
    guidance.streamed -= set(drones)
    told: list[object] = []  # the links that have carried the command; reconnecting makes a new one
    until, latest = time.monotonic() + seconds + 0.4, time.monotonic() + 4 * (seconds + 0.4)
    while time.monotonic() < min(until, latest):
        for drone in drones:
            if drone.is_in_reach() and drone.cf not in told:
                drone.land(seconds)
                told.append(drone.cf)
                until = time.monotonic() + seconds + 0.4
        guidance.tick()
    for drone in drones:
        if fleet.is_localized(drone) and drone.telemetry.position[2] < ON_GROUND:
            fleet.grounded.add(drone)
