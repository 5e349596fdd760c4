"""How the tracks that stray really move, and what is reported of them."""

import math
from typing import NamedTuple

import numpy as np

from magk_env.geometry.fixes import ANY_SPEED, set_motion
from magk_env.geometry.motion import locate
from magk_env.geometry.traffic import place_of
from magk_env.jit import Floats, Record, Records, inline, kernel
from magk_env.sim.splitmix import bits, normal, uniform
from magk_env.sim.world import World, is_flying, leader_speed

BEHAVIOURS = ("mixed", "wander", "chase")
MIXED, WANDER, CHASE, GIVEN = range(4)

# One track's random stream, and the offset that it makes for.
PILOT = np.dtype([("key", np.uint64), ("chases", int), ("goal", float, 3)])


class IntruderState(NamedTuple):
    """Arrays are (teams, tracks)."""

    kind: int
    loss: float  # the share of reports that never come
    pilots: Records
    truth: Records  # fixes at the end of the last step, with its motion
    heard: Records  # the last that were reported, as bounds


@kernel
def begin(state: IntruderState, team: int, world: World, key: int) -> None:
    """Put each somewhere within its bounds, and report those that are present."""
    pilots = state.pilots[team]
    pilots[0].key = key
    for track in range(len(pilots) - 1, -1, -1):
        pilots[track].key = bits(pilots[0])
    for leg in world.traffic:
        if leg.rows == 1 and leg.stray > 0 and leg.is_first:
            pilot, fix = pilots[leg.track], state.truth[team, leg.track]
            tossed = uniform(pilot) < 0.5
            pilot.chases = state.kind == CHASE or (state.kind == MIXED and tossed)
            if state.kind != GIVEN:
                _choose_goal(pilot, leg.stray)
            fix.offset[0], fix.offset[1], fix.offset[2] = _within(_vector(pilot.goal), leg.stray)
            fix.error = 0.0
    for leg in world.traffic:
        if leg.rows == 1 and leg.stray > 0:
            _report(state, team, leg, 0.0)


@kernel
def move(state: IntruderState, team: int, world: World, step: int, states: Floats) -> None:
    """Through the coming step, knowing the followers' true `states` at its start."""
    start, end, row = step * world.dt, (step + 1) * world.dt, 0
    while row < len(world.traffic):
        leg = world.traffic[row]
        if leg.slack == 0 or leg.start > end or leg.end < start:
            row += leg.rows
            continue
        row += 1
        if leg.rows > 1:
            continue
        pilot, fix = state.pilots[team, leg.track], state.truth[team, leg.track]
        if fix.time < end:  # an earlier leg may have moved it
            if pilot.chases:
                _aim(pilot, world, leg, fix, start, states)
            speed = leg.stray_speed if leg.stray_speed < ANY_SPEED else world.vehicle.speed_max
            most = (leg.stray_speed if state.kind == GIVEN else speed) * world.dt
            if (
                _fly(fix, _within(_vector(pilot.goal), leg.stray), most, world.dt)
                and state.kind != GIVEN
            ):
                _choose_goal(pilot, leg.stray)
            fix.time, fix.error = end, 0.0
        _report(state, team, leg, end)


@inline
def _fly(fix: Record, goal: tuple[float, float, float], most: float, dt: float) -> bool:
    """Up to `most` metres. Returns whether it has arrived. A ball is convex, so it stays inside."""
    way = goal[0] - fix.offset[0], goal[1] - fix.offset[1], goal[2] - fix.offset[2]
    flown = _within(way, most)
    for axis in range(3):
        fix.offset[axis] += flown[axis]
        fix.motion[axis] = flown[axis] / dt
    return flown == way


@inline
def _report(state: IntruderState, team: int, leg: Record, time: float) -> None:
    fix, heard = state.truth[team, leg.track], state.heard[team, leg.track]
    if not leg.start <= time <= leg.end or (heard.time == time and heard.error == 0):
        return
    if uniform(state.pilots[team, leg.track]) < state.loss:
        return
    rate = 1 / (time - heard.time) if heard.error == 0 else 0.0
    x, y, z = _vector(fix.offset)
    x, y, z = x - heard.offset[0], y - heard.offset[1], z - heard.offset[2]
    planned = place_of(leg, time)
    for axis in range(3):
        heard.offset[axis], heard.place[axis] = fix.offset[axis], planned[axis] + fix.offset[axis]
    heard.time, heard.error, heard.is_bound = time, 0.0, 1
    set_motion(heard, leg.stray, rate * x, rate * y, rate * z)


@inline
def _aim(
    pilot: Record, world: World, leg: Record, fix: Record, time: float, states: Floats
) -> None:
    """At where the nearest follower will pass, if it flies straight on as the leader would."""
    planned, least = place_of(leg, time), math.inf
    speed, climb = leader_speed(world), world.path[locate(world.path, time)].climb
    for state in states:
        x, y, z = state[0] - planned.x, state[1] - planned.y, state[2] - planned.z
        to_x, to_y, to_z = x - fix.offset[0], y - fix.offset[1], z - fix.offset[2]
        if is_flying(state) and to_x**2 + to_y**2 + to_z**2 < least:
            least, level = to_x**2 + to_y**2 + to_z**2, speed * math.cos(climb)
            u, v = level * math.cos(state[3]) - leg.wind_x, level * math.sin(state[3]) - leg.wind_y
            w = speed * math.sin(climb) - leg.rise
            seconds = max(-(to_x * u + to_y * v + to_z * w) / (u * u + v * v + w * w + 1e-30), 0.0)
            pilot.goal[0], pilot.goal[1], pilot.goal[2] = (
                x + seconds * u,
                y + seconds * v,
                z + seconds * w,
            )


@inline
def _choose_goal(pilot: Record, stray: float) -> None:
    """Evenly in the ball."""
    x, y, z = normal(pilot), normal(pilot), normal(pilot)
    scale = stray * uniform(pilot) ** (1 / 3) / math.sqrt(x * x + y * y + z * z + 1e-300)
    pilot.goal[0], pilot.goal[1], pilot.goal[2] = scale * x, scale * y, scale * z


@inline
def _vector(values: Floats) -> tuple[float, float, float]:
    return values[0], values[1], values[2]


@inline
def _within(vector: tuple[float, float, float], length: float) -> tuple[float, float, float]:
    x, y, z = vector
    long = math.sqrt(x * x + y * y + z * z)
    return vector if long <= length else (x * length / long, y * length / long, z * length / long)
