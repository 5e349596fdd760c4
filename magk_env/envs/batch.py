"""Many teams stepped at once by compiled threads. The vector environments and PPO drive this."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from magk_env.envs.pool import Pool
from magk_env.envs.reward import Reward, checked_reward, pay
from magk_env.envs.seeding import generator
from magk_env.envs.threads import claim, cores, share
from magk_env.envs.weather import Weather, WeatherLike
from magk_env.errors import InputError, NotRunningError
from magk_env.files.scenario import Scenario
from magk_env.files.storage import PathLike
from magk_env.geometry.motion import SEGMENT
from magk_env.jit import Floats, Integers, Records, call, inline, kernel
from magk_env.mission import Mission, agent_name, as_numbers
from magk_env.sim.observation import as_records, observe_air
from magk_env.sim.packed_worlds import PackedWorlds, pack, world_at
from magk_env.sim.step import Team, fly_step, observe_team
from magk_env.sim.weather import WeatherState
from magk_env.sim.world import OUTCOME, write_slots
from magk_env.worlds.suites import Suite

Seeds: TypeAlias = int | np.integer[Any] | Sequence[int | None] | Integers | None
Options: TypeAlias = Sequence[Mapping[str, Any] | None]  # of `reset`, one a team

MAX_FOLLOWERS = 1_000_000  # in all teams together
_TEAMS_PER_THREAD = 64  # fewer do not repay the hand-over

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
    observations: Records


def team_seeds(seed: Seeds, size: int) -> list[int | None]:
    """One a team: `seed` + i from one number, or as given. None keeps a team's generator."""
    seeds: Any = seed.tolist() if isinstance(seed, np.ndarray | np.integer) else seed
    if seeds is None:
        return [None] * size
    if isinstance(seeds, int):
        return list(range(seeds, seeds + size))
    if not isinstance(seeds, Sequence) or len(seeds) != size:
        raise InputError(f"give one whole number as the seed, or {size}, not {seed!r:.60}")
    return list(seeds)


class Batch:
    """A finished team stands still, with no reward or cost, until it is restarted."""

    def __init__(
        self,
        size: int,
        scenario: Scenario | PathLike | None = None,
        suite: Suite | PathLike | None = None,
        dt: float | None = None,
        fixed_speed: bool = False,
        terminate_on_collision: bool = False,
        threads: int | None = None,
        max_episode_steps: int | None = None,
        render_mode: None = None,
        weather: WeatherLike = "gusts",
        wind_scale: float = 1.0,
        observation_version: int = 0,
        reward: Reward | None = None,
    ) -> None:
        if render_mode is not None:
            raise InputError("a batch never renders; try vectorization_mode='sync'")
        self._limit = None if max_episode_steps == -1 else max_episode_steps  # as gymnasium.make
        if self._limit is not None and not (
            isinstance(self._limit, int | np.integer) and self._limit > 0
        ):
            raise InputError(f"max_episode_steps is a whole number from 1 up, not {self._limit!r}")
        if not isinstance(size, int | np.integer):
            raise InputError(f"a batch has a whole number of teams, not {size!r:.40}")
        self.pool = pool = Pool(scenario, suite, dt, fixed_speed, observation_version)
        pool.refuse_changes("a batch")
        if not 1 <= size * pool.followers <= MAX_FOLLOWERS:
            raise InputError(
                f"a batch has 1 to {MAX_FOLLOWERS:,} followers, not {size * pool.followers:,}"
            )
        self.shape = shape = size, pool.followers
        self._weather = Weather(pool, weather, wind_scale, size)
        self.weather_state = self._weather.state
        self._kind = (
            self.weather_state is None,
            pool.observation_version,
        )  # for `call`
        self.missions = [pool[index] for index in range(len(pool))]
        for mission in self.missions:
            mission.start()  # now, so that no restart can fail
        self._worlds = pack([mission.world for mission in self.missions])
        self._reward = checked_reward(reward)
        self._terminate = bool(terminate_on_collision)
        self._threads = max(min(threads or cores(), size // _TEAMS_PER_THREAD), 1)
        self._begun = False
        self.seeds: dict[int, int] = {}  # of the teams that were given one
        self.randoms: dict[int, np.random.Generator] = defaultdict(generator)
        self.teams = Teams(
            np.zeros(size, PROGRESS),
            np.zeros((*shape, 4)),
            np.zeros(shape, SEGMENT),
            np.zeros(shape, OUTCOME),
            np.zeros(shape),
        )
        # The caller's to keep or change: each step and reset makes a new one, and none reads it.
        self.observations = self._blank()

    @property
    def finished(self) -> NDArray[np.bool_]:
        return np.asarray(self.teams.progress["terminated"] | self.teams.progress["truncated"])

    def reset(
        self, seed: Seeds = None, options: Options = (), mask: NDArray[np.bool_] | None = None
    ) -> None:
        """Reset every team, or those in `mask`, as single environments with `team_seeds`."""
        size = self.shape[0]
        teams = np.arange(size) if mask is None else np.flatnonzero(mask)
        if len(teams) < size and not self._begun:
            raise NotRunningError("the episodes have not begun: reset every team first")
        if any(isinstance(each, Mapping) and each.get("start") is not None for each in options):
            raise InputError("a batch starts in its slots; try vectorization_mode='sync'")
        seeds = team_seeds(seed, size)
        given = {team: each for team in teams.tolist() if (each := seeds[team]) is not None}
        self.randoms |= {team: generator(each) for team, each in given.items()}
        self.seeds |= given
        self.observations = self._blank()
        if len(teams) < size:
            self._observe(np.arange(size))
        self.restart(teams, options)
        self._begun = True

    def restart(self, teams: Integers, options: Options = ()) -> None:
        """Begin new episodes, overwriting these teams' observations and outcomes."""
        teams = np.array(teams, np.int64)
        self.teams.progress["world"][teams] = [
            self.pool.draw(self.randoms[team], options[team] if options else None)
            for team in teams.tolist()
        ]
        call(_restart, None, self._worlds, self.teams, teams)
        for team in teams.tolist() if self.weather_state else ():
            key = self._weather.draw(self._mission_of(team), self.randoms[team])
            self._weather.begin(team, key, self.teams.states[team])
        self._observe(teams)

    def step(self, actions: ArrayLike) -> None:
        """Fly `actions` (teams, followers, 3). `observations` becomes a new array."""
        if not self._begun:
            raise NotRunningError("the episodes have not begun: call reset() before step()")
        actions = as_numbers(actions, "actions")
        if actions.shape != (*self.shape, 3):
            raise InputError(f"actions must have shape {(*self.shape, 3)}, not {actions.shape}")
        self._check(actions)
        for team in np.flatnonzero(~self.finished).tolist() if self._weather.is_given else ():
            step = int(self.teams.progress["step"][team])
            self._weather.ask(team, self._mission_of(team), step, self.teams.states[team])
        self.observations = self._blank()
        fields, finished = as_records(self.observations), self.finished
        self._begun = False  # if Ctrl-C cuts the step short, only a reset mends that
        share(
            partial(self._work, Step(actions, self._terminate, fields)), self.shape, self._threads
        )
        self._begun = True
        if self.weather_state and self.pool.observation_version:
            _observe_air(
                self._worlds, self.teams, self.weather_state, np.arange(len(fields)), fields
            )
        if self._reward:
            flew = np.repeat(~finished, self.shape[1]).reshape(self.shape)
            pay(self._reward, flew, self.observations, self._flown(actions), self.teams.outcomes)
        if self._limit:
            self.teams.progress["truncated"] |= self.teams.progress["step"] >= self._limit

    def infos(self) -> dict[str, Any]:
        """Copies of each follower's info, as (teams, followers, ...) arrays."""
        outcomes = self.teams.outcomes
        return {"cost": outcomes["cost"].copy(), "formation_error": outcomes["error"].copy()}

    def _check(self, actions: Floats) -> None:
        if np.isfinite(actions).all():
            return
        for team, follower, _ in np.argwhere(~np.isfinite(actions)):
            if not self.finished[team]:  # a finished team's action is never flown
                name = agent_name(follower)
                raise InputError(f"the action of {name} in team {team} is not finite")

    def _flown(self, actions: Floats) -> Floats:
        return actions

    def _work(self, step: Step, queue: Integers) -> None:
        call(_work, self._kind, self._worlds, self.teams, self.weather_state, step, queue)

    def _observe(self, chosen: Integers) -> None:
        worlds, teams, fields = self._worlds, self.teams, as_records(self.observations)
        call(_observe, self._kind, worlds, teams, self.weather_state, chosen, fields)
        if self.weather_state and self.pool.observation_version:
            _observe_air(worlds, teams, self.weather_state, chosen, fields)

    def _mission_of(self, team: int) -> Mission:
        return self.missions[int(self.teams.progress["world"][team])]

    def _blank(self) -> NDArray[np.float32]:
        return np.empty((*self.shape, self.pool.observation_size), np.float32)


@kernel
def _observe(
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
def _observe_air(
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
def _restart(worlds: PackedWorlds, teams: Teams, chosen: Integers) -> None:
    for team in chosen:
        progress = teams.progress[team]
        world = world_at(worlds, progress.world)
        progress.step, progress.terminated, progress.truncated = 0, False, False
        write_slots(world, progress.step, teams.states[team])
        for outcome in teams.outcomes[team]:
            outcome.reward = outcome.cost = outcome.error = 0.0


@kernel
def _work(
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
    actions, terminate, observations = step
    for row in range(first, last):
        progress, team = teams.progress[row], _team_at(teams, row)
        world = world_at(worlds, progress.world)
        if progress.terminated or progress.truncated:
            for outcome in team.outcomes:
                outcome.reward = outcome.cost = 0.0
        else:
            violated = fly_step(world, progress.step, team, actions[row], weather, row)
            progress.step += 1
            progress.terminated = violated and terminate
            progress.truncated = progress.step == world.steps
        observe_team(world, progress.step, team, weather, row, observations[row])
