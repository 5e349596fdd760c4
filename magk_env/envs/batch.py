"""Many teams stepped at once by compiled threads. The vector environments and PPO drive this."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from magk_env.compiled import Floats, Integers, Records, cores, kernel
from magk_env.envs.pool import Pool
from magk_env.errors import InputError, NotRunningError
from magk_env.files.scenario import Scenario
from magk_env.files.storage import PathLike
from magk_env.geometry.motion import SEGMENT
from magk_env.mission import agent_name, as_numbers
from magk_env.seeding import generator
from magk_env.sim.atlas import Atlas, pack, world_at
from magk_env.sim.observation import OBSERVATION, SIZE, observe
from magk_env.sim.world import OUTCOME, judge_step, move_team, write_slots
from magk_env.worlds.suites import Suite

Seeds: TypeAlias = int | np.integer[Any] | Sequence[int | None] | Integers | None
Options: TypeAlias = Sequence[Mapping[str, Any] | None]  # of `reset`, one a team

MAX_FOLLOWERS = 1_000_000  # in all teams together
_TEAMS_PER_THREAD = 64  # fewer do not repay the hand-over
_PARTS = 3  # of the batch, for each thread

PROGRESS = np.dtype(
    [("world", int), ("step", int), ("terminated", bool), ("truncated", bool)], align=True
)


class Teams(NamedTuple):
    """One row a team."""

    progress: Records
    states: Floats
    flown: Records
    outcomes: Records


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
        self._pool = pool = Pool(scenario, suite, dt, fixed_speed)
        pool.refuse_changes("a batch")
        if not 1 <= size * pool.followers <= MAX_FOLLOWERS:
            raise InputError(
                f"a batch has 1 to {MAX_FOLLOWERS:,} followers, not {size * pool.followers:,}"
            )
        self.shape = shape = size, pool.followers
        self.missions = [pool[index] for index in range(len(pool))]
        self._atlas = pack([mission.world for mission in self.missions])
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
        seeds = team_seeds(seed, size)
        given = {team: each for team in teams.tolist() if (each := seeds[team]) is not None}
        self.randoms |= {team: generator(each) for team, each in given.items()}
        self.seeds |= given
        self.observations = self._blank()
        if len(teams) < size:
            _observe(self._atlas, self.teams, self._fields())
        self.restart(teams, options)
        self._begun = True

    def restart(self, teams: Integers, options: Options = ()) -> None:
        """Begin new episodes, overwriting these teams' observations and outcomes."""
        self.teams.progress["world"][teams] = [
            self._pool.draw(self.randoms[team], options[team] if options else None)
            for team in teams.tolist()
        ]
        _restart(self._atlas, self.teams, teams, self._fields())

    def step(self, actions: ArrayLike) -> None:
        """Fly `actions` (teams, followers, 3). `observations` becomes a new array."""
        if not self._begun:
            raise NotRunningError("the episodes have not begun: call reset() before step()")
        actions = as_numbers(actions, "actions")
        if actions.shape != (*self.shape, 3):
            raise InputError(f"actions must have shape {(*self.shape, 3)}, not {actions.shape}")
        self._check(actions)
        self.observations = self._blank()
        size, parts = self.shape[0], 1 if self._threads == 1 else _PARTS * self._threads
        spans = iter([(size * part // parts, size * (part + 1) // parts) for part in range(parts)])

        def work() -> None:
            for first, last in spans:  # shared, so a thread that is done early takes more
                self._step_some(actions, first, last)

        helpers = [_workers(os.getpid()).submit(work) for _ in range(self._threads - 1)]
        work()
        for helper in helpers:
            helper.result()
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

    def _step_some(self, actions: Floats, first: int, last: int) -> None:
        _step(self._atlas, self.teams, first, last, actions, self._terminate, self._fields())

    def _blank(self) -> NDArray[np.float32]:
        return np.empty((*self.shape, SIZE), np.float32)

    def _fields(self) -> Records:
        return np.ndarray(self.shape, OBSERVATION, self.observations)


@cache
def _workers(process: int) -> ThreadPoolExecutor:
    """Keyed by process, since threads do not survive a fork."""
    return ThreadPoolExecutor(thread_name_prefix="magk")


@kernel
def _observe(atlas: Atlas, teams: Teams, observations: Records) -> None:
    for team, progress in enumerate(teams.progress):
        world = world_at(atlas, progress.world)
        observe(world, progress.step, teams.states[team], observations[team])


@kernel
def _restart(atlas: Atlas, teams: Teams, chosen: Integers, observations: Records) -> None:
    for team in chosen:
        progress = teams.progress[team]
        world = world_at(atlas, progress.world)
        progress.step, progress.terminated, progress.truncated = 0, False, False
        write_slots(world, progress.step, teams.states[team])
        observe(world, progress.step, teams.states[team], observations[team])
        for outcome in teams.outcomes[team]:
            outcome.reward = outcome.cost = outcome.error = 0.0


@kernel
def _step(
    atlas: Atlas,
    teams: Teams,
    first: int,
    last: int,
    actions: Floats,
    terminate: bool,
    observations: Records,
) -> None:
    for team in range(first, last):
        progress, states, flown = teams.progress[team], teams.states[team], teams.flown[team]
        world = world_at(atlas, progress.world)
        if progress.terminated or progress.truncated:
            for outcome in teams.outcomes[team]:
                outcome.reward = outcome.cost = 0.0
        else:
            move_team(world, progress.step, states, actions[team], flown)
            violated = judge_step(world, progress.step, states, flown, teams.outcomes[team])
            progress.step += 1
            progress.terminated = violated and terminate
            progress.truncated = progress.step == world.steps
        observe(world, progress.step, states, observations[team])
