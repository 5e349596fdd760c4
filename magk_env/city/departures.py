"""Choosing headings that can be flown at a route's ends, and a formation that fits at its start."""

import math
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from magk_env.files.numbers import Point
from magk_env.files.scenario import Scenario, WindTable
from magk_env.formations import wedge
from magk_env.geometry.contact import all_round, first_contact
from magk_env.geometry.motion import read_pose, trajectory
from magk_env.geometry.nearest import nearest_solid
from magk_env.jit import Floats
from magk_env.leader.ending import Endings
from magk_env.leader.hazards import Hazards
from magk_env.leader.routing import leader_limits, with_leader
from magk_env.sim.world import slot_of

BREEZE = WindTable(horizontal=1.5, vertical=0.3)  # m/s, about the most that the default team holds

_HEADINGS = range(-178, 181, 2)  # degrees
_DISTINCT = 40  # degrees between headings that are both worth trying
_CHOICES = 3  # headings at each end
_RUNWAY = 4  # turn radii


class Departures:
    """The ways to begin and end one scenario's route, judged by the room that a breeze needs."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._scenery, leader = scenario, scenario.scenery(), scenario.leader
        self._route = np.array([leader.start, *(leader.via or ()), leader.goal])
        windy = scenario.model_copy(update={"wind": BREEZE})
        self._vehicle, tube = leader_limits(windy, None)
        self._tube = tube.radius if tube else 0.0

    def headings(self) -> Iterator[Scenario]:
        """The scenario with each pair of headings, the most promising first."""
        starts = _ranked(self._route[:2], self._start_cost)
        goals = sorted(_ranked(self._route[-2:], self._goal_cost), key=self._has_no_ending)
        for start, goal in sorted(product(range(_CHOICES), repeat=2), key=sum):
            yield with_leader(
                self._scenario, start_heading_deg=starts[start], goal_heading_deg=goals[goal]
            )

    def formations(self, headed: Scenario) -> Iterator[tuple[Point, ...]]:
        """The offsets of a wedge if each slot has a clear run, and then the scenario's own."""
        leader, heading = read_pose(headed.leader.start_state()), headed.leader.start_heading_deg
        offsets = wedge(len(headed.offsets), 1.6 * headed.separation)
        slots = (np.array(slot_of(leader, offset)[:3]) for offset in np.array(offsets))
        if not any(self._blocked(slot, heading, _RUNWAY / 2, self._tube) for slot in slots):
            yield tuple((forward, left, up) for forward, left, up in offsets)
        yield self._scenario.offsets

    def _start_cost(self, heading: float) -> float:
        start, tail = self._route[0], -self._scenario.offsets[-1][0] / self._vehicle.turn_radius
        has_no_room_behind = self._blocked(start, heading + 180, tail) > 0
        return 2 * has_no_room_behind + self._blocked(start, heading, _RUNWAY)

    def _goal_cost(self, heading: float) -> float:
        before = self._blocked(self._route[-1], heading + 180, _RUNWAY)
        return before + self._blocked(self._route[-1], heading, _RUNWAY / 2)

    def _blocked(
        self, place: Floats, heading: float, radii: float, margin: float | None = None
    ) -> float:
        """The share of a straight run of so many turn radii that lies past its first obstacle.

        By default it keeps an ample margin, or what room there is at `place`.
        """
        vehicle, state = self._vehicle, np.append(place, math.radians(heading))
        if margin is None:
            margin = min(1.5 * self._tube, 0.9 * nearest_solid(self._scenery, read_pose(state))[0])
        seconds = radii * vehicle.turn_radius / vehicle.speed_max
        run = trajectory(state, np.array([[seconds, 0, 0, vehicle.speed_max]]))
        time = first_contact(vehicle, self._scenery, run, 0.0, seconds, all_round(margin))[0]
        return max(1 - time / seconds, 0.0)

    def _has_no_ending(self, heading: float) -> bool:
        goal, tube = np.append(self._route[-1], math.radians(heading)), self._tube
        ending = Endings(self._vehicle, Hazards(self._scenery)).after(
            goal, np.zeros((0, 3)), lambda _: tube
        )
        return ending.clearance < tube


def _ranked(leg: Floats, cost: Callable[[float], float]) -> list[float]:
    """The best few distinct headings, by `cost` and a little by their turn from the course."""
    course = math.degrees(math.atan2(*(leg[1] - leg[0])[1::-1]))

    def turn(heading: float, other: float) -> float:
        return abs(math.remainder(heading - other, 360))

    chosen: list[float] = []
    for heading in sorted(_HEADINGS, key=lambda each: cost(each) + turn(each, course) / 720):
        if all(turn(heading, other) >= _DISTINCT for other in chosen):
            chosen.append(float(heading))
    return chosen[:_CHOICES]
