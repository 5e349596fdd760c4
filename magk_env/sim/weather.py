"""The state of the wind and the noise. docs/reference/scenarios.md describes each weather."""

import math
from typing import NamedTuple

import numpy as np

from magk_env.jit import Floats, Records, kernel
from magk_env.sim.gusts import gust
from magk_env.sim.splitmix import bits, uniform

WEATHERS = ("gusts", "steady", "adversary", "calm")
GUSTS, STEADY, ADVERSARY, CALM, GIVEN = range(5)
MAX_WIND = 100  # times top speed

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


class WeatherState(NamedTuple):
    """The air around some teams. Arrays are (teams, followers, ...), in SI units."""

    kind: int
    scales: Floats  # of the wind, one a team
    air: Records
    winds: Floats  # over the last step
    measured: Floats  # the states that policies and filters are given
    drifts: Floats  # the wind of the last step, as those states show it


def new_state(kind: int, shape: tuple[int, int]) -> WeatherState:
    winds, measured, drifts = (np.zeros((*shape, width)) for width in (3, 4, 3))
    return WeatherState(kind, np.ones(shape[0]), np.zeros(shape, AIR), winds, measured, drifts)


@kernel
def begin(weather: WeatherState, team: int, key: int, states: Floats) -> None:
    """Start an episode in settled turbulence. The first states are measured exactly."""
    source = weather.air[team, 0]
    source.key = key
    angle, side = math.tau * uniform(source), 1.0 if uniform(source) < 0.5 else -1.0
    for follower in range(len(states) - 1, -1, -1):
        air = weather.air[team, follower]
        air.key = bits(source)
        air.prevailing[0], air.prevailing[1] = math.cos(angle), math.sin(angle)
        air.prevailing[2] = side
        air.along = air.across[0] = air.across[1] = air.up[0] = air.up[1] = 0.0
        gust(air, 1e3)
        for axis in range(3):
            weather.winds[team, follower, axis] = weather.drifts[team, follower, axis] = 0.0
        for axis in range(4):
            weather.measured[team, follower, axis] = states[follower, axis]
