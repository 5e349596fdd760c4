"""How the leader goes on for ever after its goal: a line or a circle, after a run if need be."""

import heapq
import math
from collections.abc import Callable
from itertools import groupby, product
from typing import NamedTuple, TypeAlias

import numpy as np

from magk_env.geometry.contact import least_clearance, meets_solid
from magk_env.geometry.index import grown
from magk_env.geometry.motion import SEGMENT, Control, Pose, flown, lay, sample_pose, trajectory
from magk_env.geometry.nearest import nearest_solid
from magk_env.geometry.obstacles import Scenery
from magk_env.geometry.vehicle import Vehicle, turn_limit
from magk_env.jit import Floats, Record, Records, kernel
from magk_env.jit.readonly import readonly
from magk_env.leader.hazards import Hazards, meeting_on
from magk_env.tracking.tube import Tube

Straying: TypeAlias = Callable[[Records], Tube]  # what followers need around a path
Room: TypeAlias = Callable[[Records], float]  # the same, as metres all round

# Each ending's turn rate, as a share of the limit.
ENDINGS = {"straight": 0.0, "circle left": 1.0, "circle right": -1.0}
AMPLE_CLEARANCE = 0.1  # turn radii; what the planner leaves
_HEADINGS = 16  # a move of the run lasts as long as a turn from one to the next
_CELL, _CELL_HEIGHT = 0.3, 0.05  # turn radii; the run is tried once from each, on each heading
_MOST_TRIED = 10_000


class Ending(NamedTuple):
    name: str
    clearance: float  # from the goal on
    segments: Records  # of the whole path


class Endings:
    """Those open to a vehicle in one world."""

    def __init__(self, vehicle: Vehicle, hazards: Hazards) -> None:
        self._vehicle, self._hazards = vehicle, hazards
        self._scenery = scenery = hazards.scenery
        corners = np.concatenate([scenery.solids["low"], scenery.solids["high"]])[:, :2]
        self._extent = [corners.min(0).tolist(), corners.max(0).tolist()] if len(corners) else []
        walled = np.isinf(corners).any()  # a line meets a wall in the end
        self._turns = {name: turn for name, turn in ENDINGS.items() if turn or not walled}

    def holding(self, start: Floats, rows: Floats, straying: Straying) -> Ending:
        """One that leaves room for a tube: all round if it can, and else by axis."""
        ending = self.after(start, rows, lambda path: straying(path).radius)
        tube = straying(ending.segments)
        room = self._room_at(sample_pose(ending.segments, ending.segments["start"][len(rows)]))
        is_dead_end = ending.clearance <= 0 and room > tube.radius  # a run has been searched for
        if ending.clearance >= tube.radius or is_dead_end:
            return ending
        among = self._hazards._replace(
            scenery=grown(self._scenery, 1.1 * tube.wide, 1.1 * tube.tall)
        )
        name, spare, segments = Endings(self._vehicle, among).after(start, rows, lambda _: 0.0)
        return Ending(name, self._clearance(segments, len(rows)), segments) if spare > 0 else ending

    def after(self, start: Floats, rows: Floats, straying: Room) -> Ending:
        """One that begins at the goal if that leaves followers room, or else after a short run."""
        best = self._clearest(start, rows, len(rows), straying)
        if best.clearance >= (needed := straying(best.segments)):
            return best
        goal = sample_pose(best.segments, best.segments["start"][-1])
        room = self._room_at(goal)
        ample = min(max(AMPLE_CLEARANCE * self._vehicle.turn_radius, 1.5 * needed), room)
        for margin in sorted({ample, min(1.1 * needed, ample)}, reverse=True):
            if margin > needed and (run := self._run(goal, margin)):
                return self._clearest(start, np.vstack([rows, run]), len(rows), straying)
        return best

    def last_time(self, ending: Record) -> float:
        """After it, an ending comes no nearer to anything."""
        return float(ending["start"] + self._seconds(ending["x"], ending["y"], ending["turn"]))

    def _seconds(self, x: float, y: float, turn: float) -> float:
        if turn:
            return math.tau / abs(turn)
        # Beyond the farthest corner, every distance grows.
        corners = product(*zip(*self._extent, strict=True)) if self._extent else ()
        reach = max((math.dist((x, y), corner) for corner in corners), default=0.0)
        return (reach + self._vehicle.turn_radius) / self._vehicle.speed_max

    def _clearest(self, start: Floats, rows: Floats, goal: int, straying: Room) -> Ending:
        """The first with ample clearance from row `goal` on, or else the clearest.

        One that meets traffic is taken only if all others meet a solid.
        """
        vehicle, (_, traffic, berth), tried = self._vehicle, self._hazards, []
        for name, turn in self._turns.items():
            ended = np.vstack([rows, [0.0, turn * turn_limit(vehicle), 0.0]])
            segments = trajectory(start, np.insert(ended, 3, vehicle.speed_max, axis=1))
            segments["end"][-1] = math.inf
            clearance = self._clearance(segments, goal)
            since = float(segments["start"][goal])
            is_free = meeting_on(vehicle, traffic, berth, readonly(segments), since)[1] < 0
            tried.append((is_free and clearance > 0, Ending(name, clearance, segments)))
            if is_free and clearance >= max(
                AMPLE_CLEARANCE * vehicle.turn_radius, straying(segments)
            ):
                break
        return max(tried, key=lambda each: (each[0], each[1].clearance))[1]

    def _room_at(self, goal: Pose) -> float:
        return 0.99 * nearest_solid(self._scenery, goal)[0]

    def _clearance(self, segments: Records, goal: int) -> float:
        end = self.last_time(segments[-1])
        return least_clearance(self._vehicle, self._scenery, readonly(segments[goal:]), end)

    def _run(self, goal: Pose, margin: float) -> list[tuple[float, float, float]]:
        """Rows that keep `margin` and lead to an ending that does; none if the search fails.

        Dijkstra's search over short moves, which prefers those that are straight and level.
        """
        vehicle, scenery, scratch = self._vehicle, self._scenery, np.zeros(1, SEGMENT)
        limit, speed = turn_limit(vehicle), vehicle.speed_max
        seconds, climbs = math.tau / _HEADINGS / limit, (0.0, vehicle.climb_max, vehicle.climb_min)
        moves = [Control(*each, speed) for each in product((0.0, limit, -limit), climbs)]

        def reached(pose: Pose, control: Control, seconds: float) -> Pose | None:
            met = _meets(vehicle, scenery, margin, pose, control, seconds, scratch)
            return None if met else flown(pose, control, seconds)

        queue: list[tuple[float, Pose, tuple[Control, ...]]] = [(0.0, goal, ())]
        seen: set[tuple[int, ...]] = set()
        while queue and len(seen) < _MOST_TRIED:
            cost, pose, run = heapq.heappop(queue)
            if (cell := self._cell(pose, goal)) in seen:
                continue
            seen.add(cell)
            for turn in (share * limit for share in self._turns.values() if run):
                if reached(pose, Control(turn, 0.0, speed), self._seconds(pose.x, pose.y, turn)):
                    return [(seconds * len([*same]), *move[:2]) for move, same in groupby(run)]
            for move in moves:
                if (end := reached(pose, move, seconds)) and self._cell(end, goal) not in seen:
                    price = 1 + 0.2 * bool(move.turn) + 0.3 * bool(move.climb)
                    heapq.heappush(queue, (cost + price, end, (*run, move)))
        return []

    def _cell(self, pose: Pose, goal: Pose) -> tuple[int, ...]:
        radius = self._vehicle.turn_radius
        return (
            round((pose.x - goal.x) / radius / _CELL),
            round((pose.y - goal.y) / radius / _CELL),
            round((pose.z - goal.z) / radius / _CELL_HEIGHT),
            round((pose.heading - goal.heading) / math.tau * _HEADINGS) % _HEADINGS,
        )


@kernel
def _meets(
    vehicle: Vehicle,
    scenery: Scenery,
    margin: float,
    pose: Pose,
    control: Control,
    seconds: float,
    scratch: Records,
) -> bool:
    """Whether holding a control leads within `margin` of a solid."""
    lay(scratch[0], 0.0, seconds, pose, control)
    return meets_solid(vehicle, scenery, scratch, 0.0, seconds, margin)
