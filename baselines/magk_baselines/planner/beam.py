"""Beam search over motion primitives, for one follower.

Each level holds one primitive for a few steps. Children are ranked by the error so far plus an
estimate of the error to come; the best that are clear survive, one to a cell of a grid of poses.
Lengths are in turn radii and times in turn radii / top speed.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from magk_env.geometry.contact import CONSTANT, NEVER, meets_solid
from magk_env.geometry.motion import SEGMENT, Control, Pose, distance, lay, pose_at, read_pose, wrap
from magk_env.geometry.spacing import aircraft_contact, widened
from magk_env.geometry.track import alone
from magk_env.geometry.traffic import BARE, Berth, traffic_contact
from magk_env.geometry.vehicle import climb_for, to_control, turn_limit, write_action
from magk_env.jit import Floats, Integers, Record, Records, inline, kernel
from magk_env.sim.world import World, leader_speed, slot_of
from magk_safety.core.commitments import Board, committed, is_other

NODE = np.dtype(
    [
        *((name, float) for name in Pose._fields),
        ("cost", float),
        ("parent", int),
        ("action", float, 3),
    ]
)
TURNS = (-1.0, -0.6, -0.25, 0.0, 0.25, 0.6, 1.0)
CELL, CELL_HEADING = 0.05, 0.1
CLIMB_LEAD = 0.4  # how far ahead the slot's height is taken
AIM, AIM_WEIGHT = 0.6, 0.5  # flying straight on for this long shows how well a child is aimed
APPROACH, RETRIES = 2.0, 2  # before a dead end, and the searches after one
CHECKPOINTS = (0.5, 1.5, 3.0)  # later times at which the slot should still be within reach


class Search(NamedTuple):
    """What one search avoids. Rows that the follower itself owns are ignored."""

    world: World
    follower: int
    margin: float  # m
    plans: Board  # avoided for as long as each lasts
    commitments: Board  # avoided until `heed`; later joins are seldom flown
    heed: float


class _Level(NamedTuple):
    """One depth of the search, at which each parent holds each primitive."""

    first: int  # steps
    last: int
    in_file: bool  # whether it makes for the leader's path, and not for the slot
    parents: Records


class _Scratch(NamedTuple):
    children: Records  # of each parent, by each primitive
    ranks: Floats  # of the children; the least is best
    cells: Integers  # a hash set of those that hold a survivor
    segment: Records


def primitives(world: World) -> Floats:
    """Rows of (turn, climb, speed) actions, where a NaN climb makes for the slot's height."""
    vehicle = world.vehicle
    speeds = [1.0, -1.0] if vehicle.speed_min < vehicle.speed_max else [1.0]
    if vehicle.speed_min < leader_speed(world) < vehicle.speed_max:
        speeds.append(
            np.interp(leader_speed(world), [vehicle.speed_min, vehicle.speed_max], [-1, 1])
        )
    rows = [(turn, math.nan, speed) for turn in TURNS for speed in speeds]
    if np.isfinite(world.solids["high"][:, 2]).any():  # there are things to fly over or under
        rows += [(turn, climb, 1.0) for turn in (-1.0, 0.0, 1.0) for climb in (-1.0, 1.0)]
    return np.array(rows)


def beam_search(search: Search, state: Floats, steps: list[int], width: int) -> Floats:
    """The best action from each of `steps` to the next; fewer if every way is blocked.

    A beam that hugs the slot can miss a narrow opening. So after a dead end it searches again,
    making for the leader's path, which is known to be open, on the approach to that place.
    """
    in_file = np.zeros(len(steps), bool)
    unit = 1 / turn_limit(search.world.vehicle) / search.world.dt
    best = _search(search, state, steps, width, in_file)
    for _ in range(RETRIES):
        if len(best) == len(steps) - 1:
            break
        ahead = (np.array(steps) - steps[len(best)]) / unit
        in_file |= (ahead > -APPROACH) & (ahead < 1)
        actions = _search(search, state, steps, width, in_file)
        if len(actions) <= len(best):
            break
        best = actions
    return best


def _search(
    search: Search, state: Floats, steps: list[int], width: int, in_file: NDArray[np.bool_]
) -> Floats:
    moves = primitives(search.world)
    levels = [np.zeros(1, NODE)]
    levels[0][0] = *read_pose(state), 0.0, -1, (0.0, 0.0, 0.0)
    scratch = _Scratch(
        np.empty(width * len(moves), NODE),
        np.empty(width * len(moves)),
        np.empty(1 << (8 * width).bit_length(), int),
        np.empty(1, SEGMENT),
    )
    for (first, last), filing in zip(pairwise(steps), in_file.tolist(), strict=False):
        level, count = _Level(first, last, filing, levels[-1]), len(levels[-1]) * len(moves)
        _expand(search, level, moves, scratch)
        kept, order = np.empty(width, NODE), np.argsort(scratch.ranks[:count])
        scratch.cells.fill(0)
        count = _select(search, level, scratch, order, kept)
        if count == 0:
            break
        levels.append(kept[:count])
    actions, index = np.empty((len(levels) - 1, 3)), 0
    for depth in reversed(range(len(actions))):
        node = levels[depth + 1][index]
        actions[depth], index = node["action"], node["parent"]
    return actions


@inline
def _pose(node: Record) -> Pose:
    return Pose(node.x, node.y, node.z, node.heading, node.cos, node.sin)


@inline
def _slot(search: Search, in_file: bool, time: float) -> Pose:
    if in_file:
        behind = search.world.offsets[search.follower, 0] / leader_speed(search.world)
        return pose_at(search.world.path, time + behind)
    return slot_of(pose_at(search.world.path, time), search.world.offsets[search.follower])


@kernel
def _expand(search: Search, level: _Level, moves: Floats, scratch: _Scratch) -> None:
    """Fill in the children and their ranks."""
    (first, last, in_file, parents), (children, ranks, _, segment) = level, scratch
    world, vehicle = search.world, search.world.vehicle
    unit, speed = 1 / turn_limit(vehicle), vehicle.speed_max
    seconds, time = (last - first) * world.dt, last * world.dt
    left = max(world.steps - last, 0) * world.dt  # error after the mission does not count
    aim = min(AIM * unit, left)
    ahead = (
        min(CHECKPOINTS[0] * unit, left),
        min(CHECKPOINTS[1] * unit, left),
        min(CHECKPOINTS[2] * unit, left),
    )
    slot, aimed = _slot(search, in_file, time), _slot(search, in_file, time + aim)
    later = (
        _slot(search, in_file, time + ahead[0]),
        _slot(search, in_file, time + ahead[1]),
        _slot(search, in_file, time + ahead[2]),
    )
    height = _slot(search, in_file, time + CLIMB_LEAD * unit).z
    for index in range(len(parents)):
        parent = parents[index]
        climb = climb_for(height - parent.z, speed * (seconds + CLIMB_LEAD * unit))
        for move in range(len(moves)):
            place = index * len(moves) + move
            child, action = children[place], children[place].action
            write_action(action, vehicle, Control(0.0, climb, speed))
            action[0], action[2] = moves[move, 0], moves[move, 2]
            if not math.isnan(moves[move, 1]):
                action[1] = moves[move, 1]
            pose = lay(segment[0], 0.0, seconds, _pose(parent), to_control(vehicle, action))
            child.x, child.y, child.z, child.heading, child.cos, child.sin = pose
            child.parent, child.cost = index, parent.cost + seconds * distance(pose, slot)

            # A slot that even a straight dash cannot reach in time is error that cannot be avoided.
            unavoidable, before = 0.0, 0.0
            for k in range(len(ahead)):
                unavoidable += (ahead[k] - before) * max(
                    distance(pose, later[k]) - speed * ahead[k], 0.0
                )
                before = ahead[k]
            run = segment[0].forward * aim
            miss = math.sqrt(
                (pose.x + run * pose.cos - aimed.x) ** 2 + (pose.y + run * pose.sin - aimed.y) ** 2
            )
            ranks[place] = child.cost + unavoidable + AIM_WEIGHT * min(unit, left) * miss


@kernel
def _select(
    search: Search, level: _Level, scratch: _Scratch, order: Integers, kept: Records
) -> int:
    """Copy the surviving children to `kept`, best first, and count them. `cells` begins empty."""
    (first, last, _, parents), (children, _, cells, segment) = level, scratch
    world, count = search.world, 0
    for index in order:
        child = children[index]
        cell = _cell(child, CELL * world.vehicle.turn_radius)
        place = (cell >> 20) & (len(cells) - 1)
        if cells[place] == cell:
            continue
        control = to_control(world.vehicle, child.action)
        lay(
            segment[0],
            first * world.dt,
            (last - first) * world.dt,
            _pose(parents[child.parent]),
            control,
        )
        if _is_clear(search, segment):
            cells[place], kept[count] = cell, child
            count += 1
            if count == len(kept):
                break
    return count


@inline
def _cell(node: Record, size: float) -> int:
    key = 1
    for value in (
        node.x / size,
        node.y / size,
        node.z / size / 2,
        wrap(node.heading) / CELL_HEADING,
    ):
        key = (key + math.floor(value)) * 6364136223846793005
    return key


@inline
def _is_clear(search: Search, segments: Records) -> bool:
    world, margin = search.world, search.margin
    start, end = segments[0].start, segments[0].end
    if meets_solid(world.vehicle, world.scenery, segments, start, end, margin):
        return False
    if len(world.traffic):
        berth, track = Berth(1.0, margin, margin), alone(segments)
        vehicle, traffic, fixes = world.vehicle, world.traffic, world.fixes
        if traffic_contact(vehicle, traffic, berth, track, start, end, CONSTANT, fixes)[1] >= 0:
            return False
    return not (
        _meets(search, search.plans, segments, end)
        or _meets(search, search.commitments, segments, min(end, search.heed))
    )


@kernel
def is_crossed(world: World, course: Records, start: float, end: float) -> bool:
    vehicle, traffic, track = world.vehicle, world.traffic, alone(course)
    return traffic_contact(vehicle, traffic, BARE, track, start, end, CONSTANT, world.fixes)[1] >= 0


@inline
def _meets(search: Search, board: Board, segments: Records, end: float) -> bool:
    world, start = search.world, segments[0].start
    both = 2 * search.margin
    spacing = widened(world.spacing, both, both)
    for row in range(len(board.terms) if start < end else 0):
        if is_other(board, row, search.follower):
            theirs = committed(world, board, row)
            until = min(end, theirs.own[-1].end) if theirs.merge == math.inf else end
            if (
                aircraft_contact(world.vehicle, spacing, alone(segments), theirs, start, until)
                < NEVER
            ):
                return True
    return False
