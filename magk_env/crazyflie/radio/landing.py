"""Stopping a team and bringing it down, each drone where the way is clear."""

import math
import time
from collections.abc import Callable, Iterable

import numpy as np

from magk_env.crazyflie.clock import smooth_step
from magk_env.crazyflie.radio.drone import Drone, is_fresh
from magk_env.crazyflie.radio.feed import Stretch
from magk_env.crazyflie.radio.fleet import Fleet
from magk_env.crazyflie.radio.forced import Descent, plan_descents
from magk_env.crazyflie.radio.guidance import ON_GROUND, Guidance, holding
from magk_env.crazyflie.site import Site
from magk_env.jit import Floats

LANDED = "the team has landed"
CLIMB_RATE, SIDESTEP_RATE = 0.5, 0.25  # m/s on average
_PATIENCE = 2.0  # s for a link to come back
_SPIN_DOWN = 2.3  # s; the firmware counts a drone as flying for 2 s after its last thrust
_TOUCHDOWN = 0.3  # m by which a setpoint has sunk past a drone that the floor is holding up


def climb_seconds(metres: float) -> float:
    return max(float(metres) / CLIMB_RATE, 0.5)


class Landing:
    """The end of one flight, for the drones `aloft`. `braking` is the seconds that a stop takes.

    Whenever one of them turns out to have no positions, it goes down first and at once.
    """

    def __init__(
        self, fleet: Fleet, guidance: Guidance, site: Site, aloft: Iterable[Drone], braking: float
    ) -> None:
        self._fleet, self._guidance, self._site, self._braking = fleet, guidance, site, braking
        self._waiting = set(aloft)  # those that are not yet on their way down
        self._flown = [drone for drone in fleet.drones if drone in self._waiting]
        self._remarks: list[str] = []
        self._ends: dict[Drone, Floats] = {}  # where those that were sent down should lie

    def take_over(self, held: dict[Drone, Stretch]) -> None:
        """From a feed. One that is out of reach, or already on its way down, keeps to its own."""
        for drone in self._flown:
            stretch = held[drone]
            if drone.is_in_reach() and time.monotonic() < stretch.expires:
                self._guidance.streamed.add(drone)
            else:
                self._guidance.routes[drone], self._ends[drone] = stretch.route, stretch.end
                self._waiting.discard(drone)
        if alone := [drone.name for drone in self._flown if drone in self._ends]:
            self._remarks.append(f"{', '.join(alone)} had to come down unguided")

    def tick(self) -> None:
        self._guidance.tick()
        for drone in self._flown:
            if drone.telemetry.is_disabled() and drone not in self._fleet.grounded:
                self._write_off(drone)
        self._force_down(math.inf, team_stops=False)
        for drone in list(self._guidance.routes):
            self._watch_descent(drone)

    def pause(self, seconds: float, until: Callable[[], object] = bool) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline and not until():
            self.tick()

    def stop(self, horizon: float) -> None:
        """Come to rest on the course, of which `horizon` more seconds could be flown."""
        guidance, when = self._guidance, self._force_down(horizon, team_stops=True)
        guidance.reference = Descent(when).follow(guidance.reference, self._braking)
        guidance.streamed |= self._waiting
        self.pause(when + self._braking + 0.5 - time.monotonic())

    def land(self) -> str:
        """From rest. Returns how it went."""
        fleet = self._fleet
        for drone in fleet.grounded:
            drone.stop_motors()
        # Again for one that missed its command, or was out of reach.
        for _ in range(2 * bool(self._flown)):
            self._take_turns()
            self._confirm()
            if not self._waiting:
                break
        self.pause(0.1)  # closing a link drops what it has not yet sent
        mishaps = [f"{each.name} {each.mishap}" for each in self._flown if each.mishap]
        return "; ".join([*mishaps, *self._verdict(len(mishaps)), *self._remarks])

    def _verdict(self, mishaps: int) -> list[str]:
        fleet = self._fleet
        if missing := ", ".join(each.name for each in fleet.drones if each not in fleet.grounded):
            return [f"{missing} did not confirm landing and MAY STILL BE FLYING"]
        if mishaps:
            return ["the others have landed"] * (mishaps < len(self._flown))
        return [LANDED if self._flown else "nothing took off"]

    def _take_turns(self) -> None:
        drones, guidance = self._fleet.drones, self._guidance
        while True:
            self.tick()
            self.pause(math.inf, until=lambda: not guidance.routes)
            self.pause(_PATIENCE, until=lambda: self._in_reach() or not self._waiting)
            if guidance.routes:
                continue
            if not (reachable := self._in_reach()):
                return
            places = self._places()
            if not (moves := self._site.next_down(places, reachable)):
                moves = {min(reachable, key=lambda index: places[index, 2]): np.zeros(3)}
                self._remarks.append(f"{drones[min(moves)].name} had no clear way down")
            for index, move in moves.items():
                if move.any():
                    self._sidestep(index, move)
            ends = {drones[index]: places[index] + move for index, move in moves.items()}
            if ends := {drone: end for drone, end in ends.items() if drone in self._waiting}:
                self._descend(ends)

    def _in_reach(self) -> list[int]:
        drones = enumerate(self._fleet.drones)
        return [index for index, drone in drones if drone in self._waiting and drone.is_in_reach()]

    def _targets(self) -> Floats:
        return np.asarray(self._guidance.reference(np.array([time.monotonic()]))[0])

    def _places(self) -> Floats:
        """As measured where that can be believed, and otherwise as commanded."""
        places, (low, high) = self._targets()[:, :3], self._site.room
        for index, drone in enumerate(self._fleet.drones):
            position = drone.telemetry.position
            is_inside = np.allclose(position, position.clip(low, high), 0, ON_GROUND)
            if self._fleet.is_localized(drone) and is_inside:
                places[index] = position
            elif drone not in self._waiting:
                places[index] = self._ends.get(drone, places[index])
        return places

    def _sidestep(self, index: int, move: Floats) -> None:
        guidance, targets, began = self._guidance, self._targets(), time.monotonic()
        seconds = max(float(np.linalg.norm(move)) / SIDESTEP_RATE, 1.0)
        moves = np.eye(len(targets))[:, [index]] * [*move, 0]
        guidance.reference = lambda times: (
            targets + smooth_step((times - began) / seconds)[:, None, None] * moves
        )
        guidance.streamed.add(self._fleet.drones[index])
        self.pause(seconds + 0.5)
        guidance.reference = holding(targets + moves)

    def _descend(self, tops: dict[Drone, Floats]) -> None:
        """Under each drone's own planner, which needs no link once it has begun."""
        seconds = climb_seconds(max(top[2] for top in tops.values()))
        self._guidance.streamed -= tops.keys()
        self._waiting -= tops.keys()
        self._ends |= {drone: top * [1, 1, 0] for drone, top in tops.items()}
        told: dict[Drone, object] = {}  # the link that carried the command; a lost one is replaced
        until, latest = time.monotonic() + seconds + 0.4, time.monotonic() + 4 * (seconds + 0.4)
        while time.monotonic() < min(until, latest):
            for drone in tops:
                # Told again once it is down, a drone would start its motors.
                is_due = drone not in told or self._height(drone) >= ON_GROUND
                if is_due and drone.is_in_reach() and told.get(drone) is not drone.cf:
                    drone.land(seconds)
                    told[drone], until = drone.cf, time.monotonic() + seconds + 0.4
            self.tick()
        self._waiting |= tops.keys() - told.keys()
        for drone in tops:
            if self._height(drone) < ON_GROUND:
                self._ground(drone)

    def _height(self, drone: Drone) -> float:
        """NaN if it is not known."""
        return float(drone.telemetry.position[2]) if self._fleet.is_localized(drone) else math.nan

    def _force_down(self, horizon: float, team_stops: bool) -> float:
        """Plan the way down for any that has lost its positions. Returns when the rest stop."""
        drones, guidance, now = self._fleet.drones, self._guidance, time.monotonic()
        blind = self._fleet.blind([drones[index] for index in self._in_reach()])
        gone = list(map(drones.index, guidance.routes))
        if not blind and not (gone and team_stops):
            return now
        indices, course = list(map(drones.index, blind)), guidance.routed()
        plan = plan_descents(
            self._site, course, now, indices, self._braking, horizon, team_stops, gone
        )
        for index, drone in zip(indices, blind, strict=True):
            guidance.routes[drone] = plan.descents[index].follow(course, self._braking)
            self._ends[drone] = plan.ends[index]
        if names := ", ".join(each.name for each in blind):
            self._remarks.append(f"{names} came down with no positions")
        guidance.streamed |= set(blind)
        self._waiting -= set(blind)
        return plan.stops

    def _watch_descent(self, drone: Drone) -> None:
        """It is down once it stops following its setpoint, or that has sunk by the whole room."""
        guidance, (when, position, *_) = self._guidance, drone.telemetry
        route = guidance.routes[drone](np.array([when, time.monotonic()]))
        then, now = route[:, self._fleet.drones.index(drone), 2]
        has_touched = is_fresh(when) and then + _TOUCHDOWN < position[2] < _TOUCHDOWN
        if has_touched or now < -self._site.room[1, 2]:
            del guidance.routes[drone]
            guidance.streamed.discard(drone)
            if drone.is_in_reach():
                self._ground(drone)

    def _write_off(self, drone: Drone) -> None:
        """Its motors have stopped for good, so the others need not wait for it."""
        self._ends[drone] = self._places()[self._fleet.drones.index(drone)] * [1, 1, 0]
        self._guidance.routes.pop(drone, None)
        self._guidance.streamed.discard(drone)
        self._ground(drone)

    def _ground(self, drone: Drone) -> None:
        self._fleet.grounded.add(drone)
        self._waiting.discard(drone)
        drone.stop_motors()

    def _confirm(self) -> None:
        """The last word is each drone's own, on whether its motors have stopped."""
        self.pause(_SPIN_DOWN)
        for drone in self._ends.keys() | self._waiting:
            if not is_fresh(drone.telemetry.time) or drone in self._guidance.routes:
                continue
            if drone.telemetry.is_flying():
                self._fleet.grounded.discard(drone)
                self._waiting.add(drone)
                continue
            if (height := self._height(drone)) > _TOUCHDOWN:
                drone.mishap = drone.mishap or f"has come to rest {height:.1f} m above the floor"
            if drone not in self._fleet.grounded:
                self._ground(drone)
