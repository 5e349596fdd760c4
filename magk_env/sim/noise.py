"""The noise on measured states."""

import math

import numpy as np

from magk_env.geometry.motion import Control, flown, read_pose, wrap
from magk_env.jit import Floats, Records, kernel
from magk_env.sim.splitmix import uniform
from magk_env.sim.weather import ADVERSARY, WeatherState
from magk_env.sim.wind import towards_hazard
from magk_env.sim.world import World


@kernel
def measure(
    weather: WeatherState, team: int, world: World, step: int, states: Floats, laid: Records
) -> None:
    """Measure the states that the segments `laid` have led to, at the start of `step`."""
    bounds = world.disturbance
    for follower in range(len(states)):
        air, state, seen = (
            weather.air[team, follower],
            states[follower],
            weather.measured[team, follower],
        )
        own, drift = laid[follower], weather.drifts[team, follower]
        expected = flown(read_pose(seen), Control(own.turn, own.climb, own.speed), world.dt)
        if weather.kind == ADVERSARY:  # the hazard looks further off, and further aside
            x, y, z = towards_hazard(world, step, states, follower)
            size, turn = -1.0, np.sign(x * math.sin(state[3]) - y * math.cos(state[3]))
        else:
            z, angle = 2 * uniform(air) - 1, math.tau * uniform(air)
            x, y = math.sqrt(1 - z * z) * math.cos(angle), math.sqrt(1 - z * z) * math.sin(angle)
            size, turn = uniform(air) ** (1 / 3), 2 * uniform(air) - 1
        for axis, share in enumerate((x, y, z)):
            seen[axis] = state[axis] + bounds.position * size * share
        seen[3] = wrap(state[3] + bounds.heading * turn) if bounds.heading else state[3]
        for axis, place in enumerate((expected.x, expected.y, expected.z)):
            drift[axis] = (seen[axis] - place) / world.dt if math.isfinite(place) else 0.0
