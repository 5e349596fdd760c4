"""The batch's arrays, and the kernels that work on all its teams."""

from typing import NamedTuple

import numpy as np

from magk_env.envs.threads import claim
from magk_env.geometry.motion import pose_at, write_pose
from magk_env.jit import Floats, Integers, Records, inline, kernel
from magk_env.sim.gaps import write_gaps
from magk_env.sim.intruders import IntruderState, move
from magk_env.sim.observation import observe_air, observe_around
from magk_env.sim.packed_worlds import PackedWorlds, seen_with, world_at
from magk_env.sim.step import Team, fly_step, observe_team
from magk_env.sim.weather import WeatherState
from magk_env.sim.world import write_slots

# `world` is a row of the packed worlds: a fixed suite has one a world, and an endless one a team.
PROGRESS = np.dtype(
    [("world", int), ("step", int), ("terminated", bool), ("truncated", bool)], align=True
)


class Teams(NamedTuple):
    """One row a team."""

    progress: Records
    states: Floats
    flown: Records
    outcomes: Records
    sights: Floats


class Step(NamedTuple):
    actions: Floats
    terminate: bool  # at a violation
    observations: Records  # to fill in, unless there are none
    intruders: IntruderState
    truth: Records  # a view of theirs, as a world holds it


@kernel
def observe_teams(
    worlds: PackedWorlds,
    teams: Teams,
    weather: WeatherState | None,
    chosen: Integers,
    observations: Records,
) -> None:
    for team in chosen:
        progress = teams.progress[team]
        world = world_at(worlds, progress.world)
        observe_team(world, progress.step, _team_at(teams, team), weather, team, observations[team])


@inline
def _team_at(teams: Teams, row: int) -> Team:
    return Team(teams.states[row], teams.flown[row], teams.outcomes[row], teams.sights[row])


@kernel
def observe_winds(
    worlds: PackedWorlds,
    teams: Teams,
    weather: WeatherState,
    chosen: Integers,
    observations: Records,
) -> None:
    for team in chosen:
        world = world_at(worlds, teams.progress[team].world)
        observe_air(world, weather.measured[team], weather.drifts[team], observations[team])


@kernel
def observe_around_queue(
    worlds: PackedWorlds,
    teams: Teams,
    measured: Floats,
    heard: Records,
    chosen: Integers,
    observations: Records,
    queue: Integers,
) -> None:
    first, last = claim(queue)
    while first < last:
        for team in chosen[first:last]:
            progress = teams.progress[team]
            world = seen_with(world_at(worlds, progress.world), heard[team])
            observe_around(world, progress.step, measured[team], observations[team])
        first, last = claim(queue)


@kernel
def restart_teams(worlds: PackedWorlds, teams: Teams, chosen: Integers) -> None:
    for team in chosen:
        progress = teams.progress[team]
        world = world_at(worlds, progress.world)
        progress.step, progress.terminated, progress.truncated = 0, False, False
        write_slots(world, progress.step, teams.states[team])
        for outcome in teams.outcomes[team]:
            outcome.reward = outcome.cost = outcome.error = 0.0


@kernel
def step_queue(
    worlds: PackedWorlds, teams: Teams, weather: WeatherState | None, step: Step, queue: Integers
) -> None:
    first, last = claim(queue)
    while first < last:
        step_teams(worlds, teams, weather, step, first, last)
        first, last = claim(queue)


@kernel
def step_teams(
    worlds: PackedWorlds,
    teams: Teams,
    weather: WeatherState | None,
    step: Step,
    first: int,
    last: int,
) -> None:
    actions, terminate, observations, intruders, truth = step
    for row in range(first, last):
        progress, team = teams.progress[row], _team_at(teams, row)
        world = seen_with(world_at(worlds, progress.world), truth[row])
        if progress.terminated or progress.truncated:
            for outcome in team.outcomes:
                outcome.reward = outcome.cost = 0.0
        else:
            if truth.shape[1]:
                move(intruders, row, world, progress.step, team.states)
            violated = fly_step(world, progress.step, team, actions[row], weather, row)
            progress.step += 1
            progress.terminated = violated and terminate
            progress.truncated = progress.step == world.steps
        if len(observations):
            observe_team(world, progress.step, team, weather, row, observations[row])


@kernel
def write_leaders(worlds: PackedWorlds, teams: Teams, states: Floats) -> None:
    for row, progress in enumerate(teams.progress):
        world = world_at(worlds, progress.world)
        write_pose(states[row], pose_at(world.path, progress.step * world.dt))


@kernel
def write_all_gaps(worlds: PackedWorlds, teams: Teams, truth: Records, gaps: Floats) -> None:
    for row, progress in enumerate(teams.progress):
        world = seen_with(world_at(worlds, progress.world), truth[row])
        write_gaps(world, progress.step, teams.states[row], gaps[row])
