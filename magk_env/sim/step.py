"""One step of one team, as every environment flies it."""

import math
from typing import NamedTuple

from magk_env.geometry.motion import blow
from magk_env.jit import Floats, Records, inline
from magk_env.sim.noise import measure
from magk_env.sim.observation import observe
from magk_env.sim.weather import WeatherState
from magk_env.sim.wind import draw_wind
from magk_env.sim.world import World, judge_step, move_team


class Team(NamedTuple):
    """One row a follower."""

    states: Floats  # the true ones
    flown: Records  # the segment of the last step
    outcomes: Records
    sights: Floats  # for `observe`


@inline
def fly_step(
    world: World, step: int, team: Team, actions: Floats, weather: WeatherState | None, row: int
) -> bool:
    """Move, measure and judge. With no `weather`, Numba compiles the exact model alone."""
    states, flown, outcomes, _ = team
    strongest = 0.0
    if weather is not None:
        draw_wind(weather, row, world, step, states)
    move_team(world, step, states, actions, flown)
    if weather is not None:
        for follower, wind in enumerate(weather.winds[row]):
            blow(flown[follower], wind)
            for axis in range(3):
                states[follower, axis] += wind[axis] * world.dt
            strongest = max(strongest, math.sqrt(wind[0] ** 2 + wind[1] ** 2 + wind[2] ** 2))
        measure(weather, row, world, step + 1, states, flown)
    return judge_step(world, step, states, flown, outcomes, strongest)


@inline
def observe_team(
    world: World,
    step: int,
    team: Team,
    weather: WeatherState | None,
    row: int,
    observations: Records,
) -> None:
    """From the measured states, which with no `weather` are the true ones."""
    states = team.states
    if weather is not None:
        states = weather.measured[row]
    observe(world, step, states, team.sights, observations)
