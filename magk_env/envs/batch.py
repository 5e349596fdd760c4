"""Many teams stepped at once by compiled threads. The vector environments and PPO drive this."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from magk_env.compiled import Floats, Integers, Records, cores, kernel
from magk_env.envs.pool import Pool
from magk_env.errors import InputError, NotRunningError
from magk_env.files.scenario import Scenario
from magk_env.files.storage import PathLike
from magk_env.geometry.motion import SEGMENT
from magk_env.mission import agent_name, as_numbers
from magk_env.sim.atlas import Atlas, pack, world_at
from magk_env.sim.observation import OBSERVATION, SIZE, observe
from magk_env.sim.world import OUTCOME, judge_step, move_team, write_slots
from magk_env.worlds.suites import Suite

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
    ) -> None:
        pool = Pool(scenario, suite, dt, fixed_speed)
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
        self._randoms: list[np.random.Generator] = []
        self.teams = Teams(
            np.zeros(size, PROGRESS),
            np.zeros((*shape, 4)),
            np.zeros(shape, SEGMENT),
            np.zeros(shape, OUTCOME),
        )
        self.observations = np.zeros((*shape, SIZE), np.float32)

    @property
    def finished(self) -> NDArray[np.bool_]:
        return np.asarray(self.teams.progress["terminated"] | self.teams.progress["truncated"])

    def reset(self, seed: int | Sequence[int | None] | None = None) -> None:
        """Team i draws the worlds of a single environment seeded with `seed` + i."""
        size = self.shape[0]
        if seed is not None or not self._randoms:
            seeds = seed if isinstance(seed, Sequence) else [None] * size
            if isinstance(seed, int | np.integer):
                seeds = range(seed, seed + size)
            if len(seeds) != size:
                raise InputError(f"give one seed, or {size}, not {len(seeds)}")
            self._randoms = [np.random.default_rng(each) for each in seeds]
        self.observations = np.empty_like(self.observations)
        self.restart(np.arange(size))

    def restart(self, teams: Integers) -> None:
        """Begin new episodes, overwriting these teams' observations and outcomes."""
        worlds = len(self._atlas.headers)
        self.teams.progress["world"][teams] = [
            self._randoms[team].integers(worlds) for team in teams
        ]
        _restart(self._atlas, self.teams, teams, self._fields())

    def step(self, actions: ArrayLike) -> None:
        """Fly `actions` (teams, followers, 3). `observations` becomes a new array."""
        if not self._randoms:
            raise NotRunningError("the episodes have not begun: call reset() before step()")
        actions = as_numbers(actions, "actions")
        if actions.shape != (*self.shape, 3):
            raise InputError(f"actions must have shape {(*self.shape, 3)}, not {actions.shape}")
        self._check(actions)
        self.observations = np.empty_like(self.observations)
        size, parts = self.shape[0], 1 if self._threads == 1 else _PARTS * self._threads
        spans = iter([(size * part // parts, size * (part + 1) // parts) for part in range(parts)])

        def work() -> None:
            for first, last in spans:  # shared, so a thread that is done early takes more
                self._step_some(actions, first, last)

        helpers = [_workers(os.getpid()).submit(work) for _ in range(self._threads - 1)]
        work()
        for helper in helpers:
            helper.result()

    def infos(self) -> dict[str, Any]:
        """Copies of each follower's info, as (teams, followers, ...) arrays."""
        outcomes = self.teams.outcomes
        return {"cost": outcomes["cost"].copy(), "formation_error": outcomes["error"].copy()}

    def _check(self, actions: Floats) -> None:
        if not np.isfinite(actions).all():
            team, follower, _ = np.argwhere(~np.isfinite(actions))[0]
            raise InputError(f"the action of {agent_name(follower)} in team {team} is not finite")

    def _step_some(self, actions: Floats, first: int, last: int) -> None:
        _step(self._atlas, self.teams, first, last, actions, self._terminate, self._fields())

    def _fields(self) -> Records:
        return np.ndarray(self.shape, OBSERVATION, self.observations)


@cache
def _workers(process: int) -> ThreadPoolExecutor:
    """Keyed by process, since threads do not survive a fork."""
    return ThreadPoolExecutor(thread_name_prefix="magk")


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
