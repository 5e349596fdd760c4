"""One step of one team, as every environment flies it."""

import math

from magk_env.compiled import Floats, Records, inline
from magk_env.geometry.motion import blow
from magk_env.sim.observation import observe
from magk_env.sim.sky import Sky, measure, stir
from magk_env.sim.world import World, judge_step, move_team


@inline
def fly_step(
    world: World,
    step: int,
    states: Floats,
    actions: Floats,
    flown: Records,
    outcomes: Records,
    sky: Sky | None,
    team: int,
) -> bool:
    """Move, measure and judge. With no `sky`, Numba compiles the exact model alone."""
    strongest = 0.0
    if sky is not None:
        stir(sky, team, world, step, states)
    move_team(world, step, states, actions, flown)
    if sky is not None:
        for follower, wind in enumerate(sky.winds[team]):
            blow(flown[follower], wind)
            for axis in range(3):
                states[follower, axis] += wind[axis] * world.dt
            strongest = max(strongest, math.sqrt(wind[0] ** 2 + wind[1] ** 2 + wind[2] ** 2))
        measure(sky, team, world, step + 1, states, flown)
    return judge_step(world, step, states, flown, outcomes, strongest)


@inline
def observe_team(
    world: World,
    step: int,
    states: Floats,
    sky: Sky | None,
    team: int,
    sights: Floats,
    observations: Records,
) -> None:
    """From the measured states, which with no `sky` are the true ones."""
    if sky is not None:
        states = sky.measured[team]
    observe(world, step, states, sights, observations)
