"""One step of one team, as every environment flies it."""

import math
from typing import NamedTuple

from magk_env.compiled import Floats, Records, inline
from magk_env.geometry.motion import blow
from magk_env.sim.observation import observe
from magk_env.sim.sky import Sky, measure, stir
from magk_env.sim.world import World, judge_step, move_team


class Team(NamedTuple):
    """One row a follower."""

    states: Floats  # the true ones
    flown: Records  # the segment of the last step
    outcomes: Records
    sights: Floats  # for `observe`


@inline
def fly_step(
    world: World, step: int, team: Team, actions: Floats, sky: Sky | None, row: int
) -> bool:
    """Move, measure and judge. With no `sky`, Numba compiles the exact model alone."""
    states, flown, outcomes, _ = team
    strongest = 0.0
    if sky is not None:
        stir(sky, row, world, step, states)
    move_team(world, step, states, actions, flown)
    if sky is not None:
        for follower, wind in enumerate(sky.winds[row]):
            blow(flown[follower], wind)
            for axis in range(3):
                states[follower, axis] += wind[axis] * world.dt
            strongest = max(strongest, math.sqrt(wind[0] ** 2 + wind[1] ** 2 + wind[2] ** 2))
        measure(sky, row, world, step + 1, states, flown)
    return judge_step(world, step, states, flown, outcomes, strongest)


@inline
def observe_team(
    world: World, step: int, team: Team, sky: Sky | None, row: int, observations: Records
) -> None:
    """From the measured states, which with no `sky` are the true ones."""
    states = team.states
    if sky is not None:
        states = sky.measured[row]
    observe(world, step, states, team.sights, observations)
