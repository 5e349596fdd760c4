"""The wind of each step."""

import math

import numpy as np

from magk_env.geometry.motion import Pose, distance, pose_at, read_pose
from magk_env.geometry.nearest import index_of, nearest_solid
from magk_env.geometry.obstacles import surface
from magk_env.geometry.traffic import nearest_legs, sighting
from magk_env.geometry.vehicle import turn_limit
from magk_env.jit import Floats, inline, kernel
from magk_env.sim.gusts import gust
from magk_env.sim.weather import ADVERSARY, GIVEN, GUSTS, STEADY, WeatherState
from magk_env.sim.world import World

MEAN_WIND, GUSTINESS, GUSTINESS_UP = 0.6, 0.25, 0.5  # shares of the bounds


@kernel
def draw_wind(weather: WeatherState, team: int, world: World, step: int, states: Floats) -> None:
    """Choose the wind of the coming step, unless it was given."""
    bounds, scale = world.disturbance, weather.scales[team]
    for follower in range(0 if weather.kind == GIVEN else len(states)):
        air, wind = weather.air[team, follower], weather.winds[team, follower]
        cos, sin, up = air.prevailing[0], air.prevailing[1], air.prevailing[2]
        x, y, z = 0.0, 0.0, 0.0
        if weather.kind == GUSTS:
            along, across, z = gust(air, world.dt * turn_limit(world.vehicle))
            along, across = MEAN_WIND + GUSTINESS * along, GUSTINESS * across
            over = max(math.sqrt(along**2 + across**2), 1.0)
            x, y = (along * cos - across * sin) / over, (along * sin + across * cos) / over
            z = min(max(GUSTINESS_UP * z, -1.0), 1.0)
        elif weather.kind == STEADY:
            x, y, z = cos, sin, up
        elif weather.kind == ADVERSARY:
            x, y, z = towards_hazard(world, step, states, follower)
            flat = math.sqrt(x * x + y * y)
            x, y, z = (x / flat, y / flat, np.sign(z)) if flat > 0 else (0.0, 0.0, np.sign(z))
        wind[0], wind[1] = scale * bounds.horizontal * x, scale * bounds.horizontal * y
        wind[2] = scale * bounds.vertical * z


@inline
def towards_hazard(
    world: World, step: int, states: Floats, follower: int
) -> tuple[float, float, float]:
    """The unit vector in which the least gap to a solid, aircraft or track closes fastest."""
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
    time = step * world.dt
    scale = 1 / world.vehicle.turn_radius
    row = index_of(nearest_legs(world.traffic, world.fixes, me, time, scale, 0.0)[0])
    if row >= 0:
        them = sighting(world.traffic[row], world.fixes, time)[0]
        apart = distance(me, them)
        if apart > 0 and apart - world.traffic[row].radius < least:
            x, y, z = (them.x - me.x) / apart, (them.y - me.y) / apart, (them.z - me.z) / apart
    return x, y, z
