"""NMPC: each follower optimises its own coming path against the others' predicted ones."""

import math
from typing import NamedTuple

import numpy as np

from magk_baselines.relaxation import Softness, new_counts, solve_or_relax
from magk_baselines.wind import WindEstimate, gust_room, in_still_air
from magk_env.compiled import Floats, Record, Records, kernel
from magk_env.geometry.motion import (
    SEGMENT,
    Control,
    Pose,
    advance,
    blow,
    distance,
    lay,
    pose_at,
    read_pose,
)
from magk_env.geometry.nearest import NONE_YET, index_of, nearest_solid, nearest_solids, ranked
from magk_env.geometry.obstacles import outline_of
from magk_env.geometry.vehicle import to_control, turn_limit, write_action
from magk_env.mission import Mission, Snapshot
from magk_env.sim.world import World, slot_of
from magk_safety.tracker import pursue

_FAR = 100.0  # turn radii; stands in for infinity


class NmpcSettings(NamedTuple):
    """Lengths in turn radii, times in turn radii / top speed. scripts/tune.py chose them."""

    intervals: int = 14
    interval: float = 0.3
    margin: float = 0.016
    aircraft_margin: float = 0.05
    effort: float = 0.002
    gust: float = 0.5  # in wind, the margins grow by its drift until this far ahead


class Nmpc:
    """Solves at every step, one follower after another, from its last solution.

    The nodes stay fixed in time and the first interval shrinks, so the last solution stays
    feasible until a new node enters the horizon. If no relaxation converges either, the follower
    keeps to that last solution. In wind, the model holds the present estimate of it.
    """

    def __init__(self, settings: NmpcSettings | None = None) -> None:
        self._settings = settings or NmpcSettings()

    def reset(self, mission: Mission, seed: int) -> None:
        self._mission, self._world, intervals = mission, mission.world, self._settings.intervals
        vehicle = self._world.vehicle
        self._stride = max(round(self._settings.interval / turn_limit(vehicle) / mission.dt), 1)
        self._step, self._wind = 0, WindEstimate(mission)
        # One action an interval; NaN where the tracker is to supply the first guess.
        self._actions = np.full((mission.followers, intervals, 3), np.nan)
        self._paths = np.zeros((mission.followers, intervals), SEGMENT)
        slowest = min(
            vehicle.speed_min / vehicle.speed_max, 1 - 1e-4
        )  # the solver needs an interior
        low = [*[-np.inf] * 4, 0, 0, -1, min(vehicle.climb_min, -1e-4), slowest]
        high = [*[np.inf] * 6, 1, vehicle.climb_max, 1]
        self._bounds = np.tile(low, (intervals + 1, 1)), np.tile(high, (intervals + 1, 1))
        self.counts = new_counts()
        from magk_baselines.nmpc_problem import solver  # CasADi loads only when it is used

        solver(intervals, self._settings.effort)

    def act(self, team: Snapshot) -> Floats:
        if team.step // self._stride > self._step // self._stride:
            self._actions = np.roll(self._actions, -1, axis=1)
            self._actions[:, -1] = np.nan
        self._step, self._world = team.step, self._mission.world_at(team.step)
        self._states = team.states.copy()
        self._wind.update(team)
        for follower, state in enumerate(team.states):
            self._predict(follower, state)
        for follower, state in enumerate(team.states):
            if not math.isnan(state[0]):
                self._optimise(follower, state)
                self._predict(follower, state)
        return self._actions[:, 0].copy()

    def plan(self, steps: int) -> Floats:
        if self._mission.disturbed:
            now, courses = self._actions[:, 0], list(self._paths)
            return in_still_air(self._world, self._step, self._states, now, courses, steps)
        each_step = np.repeat(self._actions, self._stride, axis=1)
        return each_step[:, self._step % self._stride + 1 :][:, :steps]

    def _predict(self, follower: int, state: Floats) -> None:
        actions, path = self._actions[follower], self._paths[follower]
        wind = self._wind.winds[follower]
        _predict(self._world, follower, self._step, self._stride, state, wind, actions, path)

    def _optimise(self, follower: int, state: Floats) -> None:
        from magk_baselines.nmpc_problem import NODE, STAGE, solve_stages

        world, settings = self._world, self._settings
        nodes, guess = np.zeros(settings.intervals, NODE), np.zeros((settings.intervals + 1, STAGE))
        ahead = (self._paths[follower]["end"] - self._step * world.dt) * turn_limit(world.vehicle)
        room = gust_room(world, np.minimum(ahead, settings.gust)) / world.vehicle.turn_radius
        margins = np.column_stack([settings.margin + room, settings.aircraft_margin + 2 * room])
        _describe(world, follower, self._paths, margins, nodes, guess)
        wind = self._wind.winds[follower] / world.vehicle.speed_max

        def solve(soft: Softness) -> Floats | None:
            parameters = np.concatenate(
                [[state[3], world.spacing.stretch, *soft], wind, nodes.view(float)]
            )
            return solve_stages(guess, *self._bounds, parameters, settings.effort)

        stages = solve_or_relax(solve, self.counts)
        if stages is not None:
            _read_actions(world, stages, self._actions[follower])


@kernel
def _predict(
    world: World,
    follower: int,
    step: int,
    stride: int,
    state: Floats,
    wind: Floats,
    actions: Floats,
    path: Records,
) -> None:
    pose = read_pose(state)
    for index in range(len(actions)):
        steps, time = stride - step % stride, step * world.dt
        if math.isnan(actions[index, 0]):
            write_action(actions[index], world.vehicle, pursue(world, follower, time, pose))
        lay(path[index], time, steps * world.dt, pose, to_control(world.vehicle, actions[index]))
        blow(path[index], wind)
        pose = advance(path[index], steps * world.dt)
        step += steps


@kernel
def _describe(
    world: World,
    follower: int,
    paths: Records,
    margins: Floats,
    nodes: Records,
    guess: Floats,
) -> None:
    """Fill in the problem's nodes and its first guess from the follower's predicted path.

    `margins` are to solids and to aircraft, at each node.
    """
    path, vehicle = paths[follower], world.vehicle
    origin, scale = (path[0].x, path[0].y, path[0].z), 1 / vehicle.turn_radius
    longest = (path[-1].end - path[-1].start) * turn_limit(vehicle)
    guess[0, 3], guess[-1, 8] = path[0].heading, 1.0
    for index in range(len(nodes)):
        node, segment, (margin, aircraft_margin) = nodes[index], path[index], margins[index]
        me, leader = pose_at(path, segment.end), pose_at(world.path, segment.end)
        node.duration = (segment.end - segment.start) * turn_limit(vehicle)
        _write_place(node.slot, _open_slot(world, follower, leader), origin, scale)
        _write_place(guess[index + 1], me, origin, scale)
        guess[index + 1, 3], guess[index, 6] = me.heading, segment.turn / turn_limit(vehicle)
        guess[index, 7], guess[index, 8] = segment.climb, segment.speed / vehicle.speed_max

        nearest = nearest_solids(world.scenery, me, scale)
        for place in range(len(node.solids)):
            number = index_of(nearest[place])
            _write_solid(node.solids[place], world, number, me, origin, margin, longest)

        nearest = NONE_YET
        for other in range(len(paths)):
            them = leader if other == follower else pose_at(paths[other], segment.end)
            nearest = ranked(nearest, other, scale * distance(me, them))
        for place in range(len(node.aircraft)):
            row, other = node.aircraft[place], index_of(nearest[place])
            them = leader if other in (follower, -1) else pose_at(paths[other], segment.end)
            _write_place(row, them, origin, scale)
            row[3] = world.spacing.radius * scale + aircraft_margin if other >= 0 else -1.0


@kernel
def _write_place(row: Floats, pose: Pose, origin: tuple[float, float, float], scale: float) -> None:
    row[0], row[1], row[2] = (
        (pose.x - origin[0]) * scale,
        (pose.y - origin[1]) * scale,
        (pose.z - origin[2]) * scale,
    )


@kernel
def _write_solid(
    row: Floats,
    world: World,
    number: int,
    me: Pose,
    origin: tuple[float, float, float],
    margin: float,
    interval: float,
) -> None:
    """With no solid (number -1), a distant point."""
    for column in range(6):
        row[column] = _FAR
    row[8], row[9] = 1.0, 0.0
    if number < 0:
        return
    solid, scale = world.scenery.solids[number], 1 / world.vehicle.turn_radius
    for axis in range(3):
        row[axis], row[3 + axis] = solid.low[axis] - origin[axis], solid.high[axis] - origin[axis]
    if solid.sides[1]:
        _square_up(row, world.scenery.sides[outline_of(solid)], me, origin)
    for column in range(6):
        row[column] = min(max(row[column] * scale, -_FAR), _FAR)
    # Only nodes are constrained, so they keep far enough for the line between two to clear.
    bend = _sharpest_bend(solid) * scale
    if bend < math.inf:
        margin = math.hypot(bend + margin, interval / 2) - bend
    row[6], row[7] = solid.disc * scale, solid.ball * scale + margin


@kernel
def _square_up(row: Floats, sides: Records, me: Pose, origin: tuple[float, float, float]) -> None:
    """Stand in for a prism with the least box around it that shares the side facing `me`."""
    furthest = -math.inf
    for side in sides:
        outside = (me.x - side.x) * side.sin - (me.y - side.y) * side.cos
        if outside > furthest:
            furthest, row[8], row[9] = outside, side.cos, side.sin
    row[0], row[1], row[3], row[4] = math.inf, math.inf, -math.inf, -math.inf
    for side in sides:
        x, y = side.x - origin[0], side.y - origin[1]
        for axis, value in enumerate((x * row[8] + y * row[9], y * row[8] - x * row[9])):
            row[axis], row[3 + axis] = min(row[axis], value), max(row[3 + axis], value)


@kernel
def _sharpest_bend(solid: Record) -> float:
    """The least radius of curvature of a solid's surface."""
    if math.isinf(solid.high[0] - solid.low[0]):
        return math.inf  # a wall
    return float(solid.ball + (solid.disc if math.isinf(solid.high[2]) else 0.0))


@kernel
def _open_slot(world: World, follower: int, leader: Pose) -> Pose:
    """The slot, drawn towards the leader while it is in a solid: that side is known to be open."""
    slot = slot_of(leader, world.offsets[follower])
    for tenths in range(10):
        x, y, z = slot.x - leader.x, slot.y - leader.y, slot.z - leader.z
        share = 1 - tenths / 10
        place = Pose(
            leader.x + share * x, leader.y + share * y, leader.z + share * z, 0.0, 1.0, 0.0
        )
        if nearest_solid(world.scenery, place)[0] > 0:
            return place
    return leader


@kernel
def _read_actions(world: World, stages: Floats, actions: Floats) -> None:
    vehicle = world.vehicle
    for index in range(len(actions)):
        turn, climb, speed = stages[index, 6], stages[index, 7], stages[index, 8]
        control = Control(turn * turn_limit(vehicle), climb, speed * vehicle.speed_max)
        write_action(actions[index], vehicle, control)
