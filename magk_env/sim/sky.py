"""Wind, and the noise on measured states. docs/wind.md describes each weather."""

import math
from typing import NamedTuple

import numpy as np

from magk_env.compiled import Floats, Record, Records, inline, kernel
from magk_env.geometry.motion import Control, Pose, flown, pose_at, read_pose, wrap
from magk_env.geometry.nearest import nearest_solid
from magk_env.geometry.obstacles import surface
from magk_env.geometry.vehicle import turn_limit
from magk_env.sim.world import World

WEATHERS = ("gusts", "steady", "adversary", "calm")
GUSTS, STEADY, ADVERSARY, CALM, GIVEN = range(5)
MAX_WIND = 100  # times top speed

MEAN_WIND, GUSTINESS, GUSTINESS_UP = 0.6, 0.25, 0.5  # shares of the bounds
GUST_LENGTH, GUST_LENGTH_UP = 2.0, 1.0  # turn radii

# One follower's random stream, its team's prevailing wind, and its Dryden filters.
AIR = np.dtype(
    [
        ("key", np.uint64),
        ("prevailing", float, 3),  # the cosine and sine of its direction, and ±1 for up or down
        ("along", float),
        ("across", float, 2),
        ("up", float, 2),
    ]
)


class Sky(NamedTuple):
    """The air around some teams. Arrays are (teams, followers, ...), in SI units."""

    weather: int
    scale: float  # of the wind
    air: Records
    winds: Floats  # over the last step
    measured: Floats  # the states that policies and filters are given
    drifts: Floats  # the wind of the last step, as those states show it


def new_sky(weather: int, scale: float, shape: tuple[int, int]) -> Sky:
    winds, measured, drifts = (np.zeros((*shape, width)) for width in (3, 4, 3))
    return Sky(weather, scale, np.zeros(shape, AIR), winds, measured, drifts)


@kernel
def begin(sky: Sky, team: int, key: int, states: Floats) -> None:
    """Start an episode in settled turbulence. The first states are measured exactly."""
    source = sky.air[team, 0]
    source.key = key
    angle, side = math.tau * _uniform(source), 1.0 if _uniform(source) < 0.5 else -1.0
    for follower in range(len(states) - 1, -1, -1):
        air = sky.air[team, follower]
        air.key = _bits(source)
        air.prevailing[0], air.prevailing[1] = math.cos(angle), math.sin(angle)
        air.prevailing[2] = side
        air.along = air.across[0] = air.across[1] = air.up[0] = air.up[1] = 0.0
        _gust(air, 1e3)
        for axis in range(3):
            sky.winds[team, follower, axis] = sky.drifts[team, follower, axis] = 0.0
        for axis in range(4):
            sky.measured[team, follower, axis] = states[follower, axis]


@kernel
def stir(sky: Sky, team: int, world: World, step: int, states: Floats) -> None:
    """Choose the wind of the coming step, unless it was given."""
    bounds = world.disturbance
    for follower in range(0 if sky.weather == GIVEN else len(states)):
        air, wind = sky.air[team, follower], sky.winds[team, follower]
        cos, sin, up = air.prevailing[0], air.prevailing[1], air.prevailing[2]
        x, y, z = 0.0, 0.0, 0.0
        if sky.weather == GUSTS:
            along, across, z = _gust(air, world.dt * turn_limit(world.vehicle))
            along, across = MEAN_WIND + GUSTINESS * along, GUSTINESS * across
            over = max(math.sqrt(along**2 + across**2), 1.0)
            x, y = (along * cos - across * sin) / over, (along * sin + across * cos) / over
            z = min(max(GUSTINESS_UP * z, -1.0), 1.0)
        elif sky.weather == STEADY:
            x, y, z = cos, sin, up
        elif sky.weather == ADVERSARY:
            x, y, z = _towards_hazard(world, step, states, follower)
            flat = math.sqrt(x * x + y * y)
            x, y, z = (x / flat, y / flat, np.sign(z)) if flat > 0 else (0.0, 0.0, np.sign(z))
        wind[0], wind[1] = sky.scale * bounds.horizontal * x, sky.scale * bounds.horizontal * y
        wind[2] = sky.scale * bounds.vertical * z


@kernel
def measure(sky: Sky, team: int, world: World, step: int, states: Floats, laid: Records) -> None:
    """Measure the states that the segments `laid` have led to, at the start of `step`."""
    bounds = world.disturbance
    for follower in range(len(states)):
        air, state, seen = sky.air[team, follower], states[follower], sky.measured[team, follower]
        own, drift = laid[follower], sky.drifts[team, follower]
        expected = flown(read_pose(seen), Control(own.turn, own.climb, own.speed), world.dt)
        if sky.weather == ADVERSARY:  # the hazard looks further off, and further aside
            x, y, z = _towards_hazard(world, step, states, follower)
            size, turn = -1.0, np.sign(x * math.sin(state[3]) - y * math.cos(state[3]))
        else:
            z, angle = 2 * _uniform(air) - 1, math.tau * _uniform(air)
            x, y = math.sqrt(1 - z * z) * math.cos(angle), math.sqrt(1 - z * z) * math.sin(angle)
            size, turn = _uniform(air) ** (1 / 3), 2 * _uniform(air) - 1
        for axis, share in enumerate((x, y, z)):
            seen[axis] = state[axis] + bounds.position * size * share
        seen[3] = wrap(state[3] + bounds.heading * turn) if bounds.heading else state[3]
        for axis, place in enumerate((expected.x, expected.y, expected.z)):
            drift[axis] = (seen[axis] - place) / world.dt if math.isfinite(place) else 0.0


@inline
def _towards_hazard(
    world: World, step: int, states: Floats, follower: int
) -> tuple[float, float, float]:
    """The unit vector in which the least gap, to a solid or to an aircraft, closes fastest."""
    me, stretch = read_pose(states[follower]), world.spacing.stretch
    least, solid = nearest_solid(world.scenery, me)
    x, y, z = 0.0, 0.0, 0.0
    if solid >= 0:
        near = surface(world.scenery, world.scenery.solids[solid], me)
        x, y, z = -near.x, -near.y, -near.z
    for other, state in enumerate(states):  # the leader takes this follower's own index
        them = Pose(state[0], state[1], state[2], 0.0, 1.0, 0.0)
        if other == follower:
            them = pose_at(world.path, step * world.dt)
        to_x, to_y, to_z = them.x - me.x, them.y - me.y, (them.z - me.z) * stretch
        apart = math.sqrt(to_x**2 + to_y**2 + to_z**2)
        if apart > 0 and apart - world.spacing.radius < least:
            least = apart - world.spacing.radius
            length = math.sqrt(to_x**2 + to_y**2 + (to_z * stretch) ** 2)
            x, y, z = to_x / length, to_y / length, to_z * stretch / length
    return x, y, z


@inline
def _gust(air: Record, distance: float) -> tuple[float, float, float]:
    """Dryden turbulence of unit variance, `distance` turn radii on: along the wind, across, up."""
    kept = math.exp(-distance / GUST_LENGTH)
    air.along = kept * air.along + math.sqrt(1 - kept**2) * _normal(air)
    across = _transverse(air, air.across, distance / GUST_LENGTH)
    return air.along, across, _transverse(air, air.up, distance / GUST_LENGTH_UP)


@inline
def _transverse(air: Record, state: Floats, lengths: float) -> float:
    """An exact step of two lags in series, mixed to give (1 + √3 s) / (1 + s)²."""
    kept = math.exp(-lengths)
    # The covariance of what the step adds, and its Cholesky factor.
    first = 1 - kept**2
    both = 0.5 - kept**2 * (lengths + 0.5)
    second = 0.5 - kept**2 * (lengths**2 + lengths + 0.5)
    shared, own = _normal(air) / math.sqrt(first), math.sqrt(max(second - both**2 / first, 0.0))
    state[1] = kept * (lengths * state[0] + state[1]) + both * shared + own * _normal(air)
    state[0] = kept * state[0] + first * shared
    return float(math.sqrt(1.5) * state[0] + (1 - math.sqrt(3)) / math.sqrt(2) * state[1])


@inline
def _bits(air: Record) -> np.uint64:
    """SplitMix64. Each follower has its own stream, so threads cannot change a flight."""
    air.key += np.uint64(0x9E3779B97F4A7C15)
    bits = (air.key ^ (air.key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.uint64(bits ^ (bits >> np.uint64(31)))


@inline
def _uniform(air: Record) -> float:
    return float(_bits(air) >> np.uint64(11)) / 2.0**53


@inline
def _normal(air: Record) -> float:
    return math.sqrt(-2 * math.log(1 - _uniform(air))) * math.cos(math.tau * _uniform(air))
