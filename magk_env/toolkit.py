"""What a controller or a filter needs to know of its world, for whole arrays at a time."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from magk_env.errors import InputError
from magk_env.geometry.motion import Control, Pose, flown, pose_at, read_pose, write_pose
from magk_env.geometry.nearest import FIRST_KEY, NONE_YET, index_of, nearest_solids
from magk_env.geometry.obstacles import surface
from magk_env.geometry.traffic import nearest_legs, sighting
from magk_env.geometry.vehicle import to_control, turn_limit, write_action
from magk_env.jit import Floats, Integers, call, kernel
from magk_env.mission import Mission, Reports, Snapshot, as_numbers, check_mission
from magk_env.reports import HeldReports
from magk_env.sim.world import World, slot_of


class Traffic(NamedTuple):
    """Arrays (..., count) and (..., count, 3). Past the last track present they hold -1 and NaN."""

    tracks: Integers  # their numbers in the scenario
    places: Floats
    velocities: Floats  # m/s
    separations: Floats  # the half axes of the ellipsoid to keep out of


class Toolkit:
    """A mission's limits, motion, obstacles and traffic. Arrays may have any leading shape.

    Units are metres, seconds and radians. A control is (turn rate, climb, speed). Obstacles are
    numbered as in the scenario, with its walls after them, and are grown by its `keep_clear`.

    Attributes:
        lowest: The least of each part of a control.
        highest: The greatest of each.
        turn_radius: In level flight at top speed.
        separation: What two aircraft must keep, as the half axes of an ellipsoid along x, y and z.
        wind: The bounds on it, horizontal and vertical.
        noise: The bounds on the error of a measured position and heading.
        track_count: How many tracks of traffic the scenario has.
    """

    def __init__(self, mission: Mission) -> None:
        check_mission(mission)
        self._mission, self._world = mission, mission.world
        vehicle, (radius, stretch, *_), bounds = mission.world[:3]
        self.lowest = np.array([-turn_limit(vehicle), vehicle.climb_min, vehicle.speed_min])
        self.highest = np.array([turn_limit(vehicle), vehicle.climb_max, vehicle.speed_max])
        self.turn_radius = vehicle.turn_radius
        self.separation = np.array([radius, radius, radius / stretch])
        self.wind = bounds.horizontal, bounds.vertical
        self.noise = bounds.position, bounds.heading
        self.track_count, self._held = len(mission.scenario.traffic), HeldReports()

    def update(self, team: Snapshot) -> None:
        """Take in any announced tracks, and predict those that stray from their last motion."""
        if team.reports:
            self._mission, self._world = team.reports.mission, team.reports.predicted(self._world)
            self.track_count = len(self._mission.scenario.traffic)

    def report(self, track: int, time: float, place: ArrayLike, error: float = 0.0) -> None:
        """For a filter, in place of `update`: take in one report, as `SafetyFilter` does."""
        self._held.take(self._mission, math.inf, track, time, place, error)
        self._world = Reports(self._mission, self._held.fixes).predicted(self._world)

    @property
    def world(self) -> World:
        """For the functions of `magk_env.kernels`. A track that strays goes on as it last moved."""
        return self._world

    @property
    def worst_world(self) -> World:
        """Likewise, but such a track is in all the places that its reports to `report` allow."""
        return self._held.seen_in(self._mission.world)

    def controls(self, actions: ArrayLike) -> Floats:
        """The controls that these actions fly."""
        actions = _shaped(actions, 3, "actions")
        call(_to_controls, None, self._world, actions.reshape(-1, 3))
        return actions

    def actions(self, controls: ArrayLike) -> Floats:
        """The actions that fly these controls, or come nearest."""
        controls = _shaped(controls, 3, "controls")
        call(_to_actions, None, self._world, controls.reshape(-1, 3))
        return controls

    def rollout(self, states: ArrayLike, controls: ArrayLike, seconds: ArrayLike) -> Floats:
        """The exact states (..., n, 4) after each of `controls` (..., n, 3), in still air.

        Each is held for `seconds`, one number or n. Headings are not wrapped.
        """
        states, controls = _shaped(states, 4, "states"), _shaped(controls, 3, "controls")
        if controls.ndim < 2:
            raise InputError(f"controls must have shape (..., n, 3), not {controls.shape}")
        shape, count = _common(states.shape[:-1], controls.shape[:-2]), controls.shape[-2]
        seconds = as_numbers(seconds, "seconds")
        seconds = _spread(seconds, _common(seconds.shape, (count,))).ravel()
        if len(seconds) != count:
            raise InputError(f"seconds must be one number or {count}")
        path, rows = np.empty((*shape, count, 4)), int(np.prod(shape))
        starts = _spread(states, (*shape, 4)).reshape(rows, 4)
        held = _spread(controls, (*shape, count, 3)).reshape(rows, count, 3)
        call(_roll_out, None, starts, held, seconds, path.reshape(rows, count, 4))
        return path

    def slots(self, times: ArrayLike, step: int = 0) -> Floats:
        """The slots (..., followers, 4) at any times, in the formation that is flown at `step`."""
        times, followers = as_numbers(times, "times"), self._mission.followers
        slots = np.empty((*times.shape, followers, 4))
        world = self._mission.world_at(step)
        call(_write_slots, None, world, times.ravel(), slots.reshape(-1, followers, 4))
        return slots

    def nearest(self, places: ArrayLike, count: int = 1) -> Integers:
        """The numbers (..., count) of the obstacles nearest to each place; -1 past the last."""
        if not (isinstance(count, int | np.integer) and 0 < count <= 1000):
            raise InputError(f"count is a whole number from 1 to 1,000, not {count!r:.40}")
        places = _shaped(places, 3, "places")
        numbers = np.empty((*places.shape[:-1], count), np.int64)
        call(_rank, None, self._world, places.reshape(-1, 3), numbers.reshape(-1, count))
        return numbers

    def distances(
        self, places: ArrayLike, obstacles: ArrayLike | None = None
    ) -> tuple[Floats, Floats]:
        """Signed distances (...), negative inside, and their gradients (..., 3).

        They are to `obstacles`, numbers that are broadcast against the places, or else to the
        nearest. To -1, the distance is infinite and the gradient 0. Every obstacle is convex, so
        all of it lies behind the plane that a distance and its gradient give.
        """
        places = _shaped(places, 3, "places")
        numbers = self.nearest(places)[..., 0] if obstacles is None else np.asarray(obstacles)
        count = len(self._world.solids)
        if numbers.dtype.kind not in "iu" or ((numbers < -1) | (numbers >= count)).any():
            raise InputError(f"obstacles are whole numbers from -1 to {count - 1}")
        shape = _common(places.shape[:-1], numbers.shape)
        places, gaps = _spread(places, (*shape, 3)), np.empty(shape)
        numbers = _spread(numbers.astype(np.int64), shape).ravel()
        call(_measure, None, self._world, places.reshape(-1, 3), numbers, gaps.reshape(-1))
        return gaps, places

    def traffic(self, places: ArrayLike, times: ArrayLike, count: int = 1) -> Traffic:
        """The `count` tracks that are nearest to each place at its time, of at most 6.

        They are ranked by distance less their horizontal separation. `times` are broadcast against
        the places. The answer has their numbers as `tracks`, and their `places`, `velocities` and
        `separations`, the half axes to keep out of. Past the last one present these are -1 and NaN.
        """
        if not (isinstance(count, int | np.integer) and 0 < count <= len(NONE_YET)):
            raise InputError(
                f"count is a whole number from 1 to {len(NONE_YET)}, not {count!r:.40}"
            )
        places, times = _shaped(places, 3, "places"), as_numbers(times, "times")
        shape = _common(places.shape[:-1], times.shape)
        places, times = _spread(places, (*shape, 3)).reshape(-1, 3), _spread(times, shape).ravel()
        tracks, rows = np.empty((*shape, count), np.int64), np.empty((*shape, count, 3, 3))
        found = tracks.reshape(-1, count), rows.reshape(-1, count, 3, 3)
        call(_find_traffic, None, self._world, places, times, *found)
        return Traffic(tracks, *np.moveaxis(rows, -2, 0))

    def track_name(self, track: int) -> str:
        """Such as "traffic 2 (medevac)"."""
        if track not in range(self.track_count):
            raise InputError(f"there is no track {track!r:.40}")
        return self._mission.scenario.track_name(int(track))

    def name(self, obstacle: int) -> str:
        """Such as "obstacle 7 (cylinder)" or "the wall at high z"."""
        if obstacle not in range(len(self._world.solids)):
            raise InputError(f"there is no obstacle {obstacle!r:.40}")
        return self._mission.scenario.solid_name(int(obstacle))


def _shaped(values: ArrayLike, width: int, what: str) -> Floats:
    array = as_numbers(values, what)
    if array.shape[-1:] != (width,):
        raise InputError(f"{what} must have shape (..., {width}), not {array.shape}")
    return array


def _common(one: tuple[int, ...], other: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return one if one == other else np.broadcast_shapes(one, other)
    except ValueError:
        raise InputError(f"the leading shapes {one} and {other} do not broadcast") from None


def _spread(array: Any, shape: tuple[int, ...]) -> Any:
    """A new array of that shape."""
    spread = np.empty(shape, array.dtype)
    spread[...] = array
    return spread


@kernel
def _to_controls(world: World, rows: Floats) -> None:
    for row in rows:
        row[0], row[1], row[2] = to_control(world.vehicle, row)


@kernel
def _to_actions(world: World, rows: Floats) -> None:
    for row in rows:
        write_action(row, world.vehicle, Control(row[0], row[1], row[2]))


@kernel
def _roll_out(starts: Floats, controls: Floats, seconds: Floats, paths: Floats) -> None:
    for index, path in enumerate(paths):
        pose = read_pose(starts[index])
        for count, row in enumerate(controls[index]):
            pose = flown(pose, Control(row[0], row[1], row[2]), seconds[count])
            path[count, 0], path[count, 1], path[count, 2], path[count, 3] = pose[:4]


@kernel
def _write_slots(world: World, times: Floats, slots: Floats) -> None:
    for index, time in enumerate(times):
        leader = pose_at(world.path, time)
        for follower, offset in enumerate(world.offsets):
            write_pose(slots[index, follower], slot_of(leader, offset))


@kernel
def _rank(world: World, places: Floats, numbers: Integers) -> None:
    for index, row in enumerate(numbers):
        pose = Pose(places[index, 0], places[index, 1], places[index, 2], 0.0, 1.0, 0.0)
        key, scale = FIRST_KEY, 1 / world.vehicle.turn_radius
        for first in range(0, len(row), len(NONE_YET)):
            ranking = nearest_solids(world.scenery, pose, scale, np.inf, key)
            for rank in range(min(len(ranking), len(row) - first)):
                row[first + rank], key = index_of(ranking[rank]), ranking[rank]


@kernel
def _find_traffic(
    world: World, places: Floats, times: Floats, tracks: Integers, rows: Floats
) -> None:
    rows[:] = np.nan
    for index, time in enumerate(times):
        pose = Pose(places[index, 0], places[index, 1], places[index, 2], 0.0, 1.0, 0.0)
        ranking = nearest_legs(
            world.traffic, world.fixes, pose, time, 1 / world.vehicle.turn_radius, 0.0
        )
        for rank, row in enumerate(rows[index]):
            tracks[index, rank] = -1
            if index_of(ranking[rank]) >= 0:
                leg = world.traffic[index_of(ranking[rank])]
                tracks[index, rank] = leg.track
                place, (row[1, 0], row[1, 1], row[1, 2]), doubt = sighting(leg, world.fixes, time)
                row[0, 0], row[0, 1], row[0, 2] = place[:3]
                row[2, 0] = row[2, 1] = leg.radius + doubt
                row[2, 2] = leg.radius / leg.stretch + doubt


@kernel
def _measure(world: World, places: Floats, numbers: Integers, gaps: Floats) -> None:
    """Each place gives way to its gradient."""
    for index, place in enumerate(places):
        if numbers[index] < 0:
            gaps[index], place[0], place[1], place[2] = np.inf, 0.0, 0.0, 0.0
        else:
            pose = Pose(place[0], place[1], place[2], 0.0, 1.0, 0.0)
            near = surface(world.scenery, world.scenery.solids[numbers[index]], pose)
            gaps[index], place[0], place[1], place[2] = near
