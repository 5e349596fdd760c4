"""Many teams stepped at once by compiled threads. The vector environments and PPO drive this."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from magk_env.envs.batch_filter import Airborne, BatchStage, ended
from magk_env.envs.batch_kernels import (
    PROGRESS,
    Step,
    Teams,
    observe_around_queue,
    observe_teams,
    observe_winds,
    restart_teams,
    step_queue,
    write_all_gaps,
    write_leaders,
)
from magk_env.envs.batch_worlds import BatchWorlds, ResetOptions
from magk_env.envs.curriculum import Curriculum
from magk_env.envs.intruders import Intruders
from magk_env.envs.options import BatchOptions
from magk_env.envs.pool import Pool
from magk_env.envs.recording import Recording
from magk_env.envs.reward import Actions, pay
from magk_env.envs.seeding import generator
from magk_env.envs.threads import cores, share
from magk_env.envs.weather import Weather
from magk_env.errors import InputError, NotRunningError
from magk_env.filters.stage import FilterSpec
from magk_env.geometry.fixes import viewed
from magk_env.geometry.motion import SEGMENT
from magk_env.jit import Floats, Integers, Records, call
from magk_env.mission import agent_name, as_numbers
from magk_env.sim.observation import as_records
from magk_env.sim.world import OUTCOME

Seeds: TypeAlias = int | np.integer[Any] | Sequence[int | None] | Integers | None

MAX_FOLLOWERS = 1_000_000  # in all teams together
MAX_ENDLESS_TEAMS = 16_384  # each has a world of its own to plan and to hold
_TEAMS_PER_THREAD, _FILTERED_PER_THREAD = 64, 12  # fewer do not repay the hand-over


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


def _checked_shape(teams: int, pool: Pool) -> tuple[int, int]:
    if not isinstance(teams, int | np.integer):
        raise InputError(f"a batch has a whole number of teams, not {teams!r:.40}")
    pool.refuse_changes("a batch")
    if not 1 <= teams * pool.followers <= MAX_FOLLOWERS:
        raise InputError(
            f"a batch has 1 to {MAX_FOLLOWERS:,} followers, not {teams * pool.followers:,}"
        )
    if pool.endless and teams > MAX_ENDLESS_TEAMS:
        raise InputError(
            f"an endless suite serves at most {MAX_ENDLESS_TEAMS:,} teams, not {teams:,}"
        )
    return int(teams), pool.followers


class Batch:
    """A finished team stands still, with no reward or cost, until it is restarted."""

    def __init__(self, size: int, **options: Any) -> None:
        self._options = given = BatchOptions.of(**options)
        self.pool = pool = given.pool()
        self.shape = shape = _checked_shape(size, pool)
        self._weather = Weather(pool, given.weather, size)
        self.weather_state = self._weather.state
        self.intruders = Intruders(given.intruders, given.report_loss, size)
        self.curriculum = Curriculum(pool, given.wind_scale)
        self._kind = self.weather_state is None, pool.observation_version  # for `call`
        self._recording = Recording(size) if given.render_mode else None
        spec = None if given.filter is None else FilterSpec(given.filter)
        self.curriculum.draws.require(spec and spec.kind)
        self.worlds = BatchWorlds(pool, self.curriculum, size)
        self._stage = BatchStage(spec, self.worlds, shape) if spec else None
        self.curriculum.draws.require(self._stage and self._stage.filter)
        self._threads, self._filter_threads = (
            max(min(given.threads or cores(), size // each), 1)
            for each in (_TEAMS_PER_THREAD, _FILTERED_PER_THREAD)
        )
        self._begun = False
        # Of the steps for which the last actions were held: those flown, and with each flag.
        self._counts: dict[str, Any] = defaultdict(partial(np.zeros, shape, int))
        self.seeds: dict[int, int] = {}  # of the teams that were given one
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
        return ended(self.teams.progress)

    def reset(
        self, seed: Seeds = None, options: ResetOptions = (), mask: NDArray[np.bool_] | None = None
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
        self.worlds.randoms |= {team: generator(each) for team, each in given.items()}
        for team, each in given.items():
            self.intruders.seed(team, each)
        if self._stage:
            self._stage.seed(given)
        self.seeds |= given
        self.observations = self.observed() if len(teams) < size else self._blank()
        self.restart(teams, options)

    def restart(self, teams: Integers, options: ResetOptions = ()) -> None:
        """Begin new episodes, overwriting these teams' observations and outcomes."""
        teams, worlds = np.array(teams, np.int64), self.worlds
        new = worlds.draw(teams, options)
        self._begun = False  # if a filter refuses its world, only a reset mends that
        self.teams.progress["world"][teams] = worlds.rows[teams]
        for counts in self._counts.values():
            counts[teams] = 0
        call(restart_teams, None, worlds.packed, self.teams, teams)
        for team in teams.tolist() if self.weather_state else ():
            key = self._weather.draw(worlds.mission_of(team), worlds.randoms[team])
            scale = self.curriculum.get("wind_scale", team)
            self._weather.begin(team, key, scale, self.teams.states[team])
        for team in teams.tolist():
            if (mission := worlds.mission_of(team)).straying or self.intruders:
                self.intruders.begin(team, mission, self.teams.states[team])
        if stage := self._stage:
            for row, mission in new.items():
                stage.load(row, mission)
            stage.restart(self._airborne(stage), teams)
        self._observe(teams, self.observations)
        if self._recording:
            for team in teams.tolist():
                self._recording.begin(
                    team,
                    worlds.mission_of(team),
                    self.teams.states[team],
                    self.intruders.state.truth[team],
                )
        self._begun = True

    def step(self, actions: ArrayLike) -> None:
        """Hold `actions` (teams, followers, 3) for `action_repeat` steps, or to an episode's end.

        `observations` becomes a new array.
        """
        self._require_begun("step")
        actions = as_numbers(actions, "actions")
        if actions.shape != (*self.shape, 3):
            raise InputError(f"actions must have shape {(*self.shape, 3)}, not {actions.shape}")
        repeat, limit = self._options.action_repeat, self._options.max_episode_steps
        if repeat:
            self._hold(actions, repeat)
        else:
            self._step_once(actions, observe=True)
        if limit and limit > 0:
            progress = self.teams.progress
            progress["truncated"] |= progress["step"] >= limit * (repeat or 1)

    def infos(self) -> dict[str, Any]:
        """Copies of each follower's info, as (teams, followers, ...) arrays."""
        outcomes, flags = self.teams.outcomes, self._flags()
        infos = {"cost": outcomes["cost"].copy(), "formation_error": outcomes["error"].copy()}
        if self._options.action_repeat:
            flags = {name: self._counts[name] > 0 for name in flags}
            infos["steps"] = self._counts["steps"].copy()
            if self._stage:
                infos["interventions"] = self._counts["intervened"].copy()
        if self._stage:
            infos["applied_action"] = self._stage.applied.astype(np.float32)
        return infos | flags

    def observed(self) -> NDArray[np.float32]:
        """The present observations, made afresh."""
        self._require_begun("state")
        observations = self._blank()
        self._observe(np.arange(self.shape[0]), observations)
        return observations

    def true_states(self) -> Floats:
        """(teams, followers + 1, 4), with each team's leader last."""
        self._require_begun("true_states")
        leaders = np.empty((self.shape[0], 4))
        call(write_leaders, None, self.worlds.packed, self.teams, leaders)
        return np.concatenate([self.teams.states, leaders[:, None]], axis=1)

    def frames(self) -> list[Any]:
        """A picture of each team; with no `render_mode`, None for each."""
        if not self._recording:
            return [None] * self.shape[0]
        self._require_begun("render")
        return [
            self._recording.frame(team, self._stage.sketch(team, step) if self._stage else None)
            for team, step in enumerate(self.teams.progress["step"].tolist())
        ]

    def _require_begun(self, method: str) -> None:
        if not self._begun:
            raise NotRunningError(f"the episodes have not begun: call reset() before {method}()")

    def _step_once(self, requested: Floats, observe: bool) -> None:
        """Filter the actions, and then fly, judge, measure and observe."""
        stage, worlds, teams, reward = self._stage, self.worlds, self.teams, self._options.reward
        flying, before = ~self.finished, self.observed() if reward else self.observations
        if not stage:
            _check_finite(requested, flying)
        for team in np.flatnonzero(flying).tolist() if self._weather.is_given else ():
            step = int(teams.progress["step"][team])
            self._weather.ask(team, worlds.mission_of(team), step, teams.states[team])
        for team in np.flatnonzero(flying).tolist() if self.intruders.is_given else ():
            step = int(teams.progress["step"][team]) + 1
            self.intruders.ask(team, worlds.mission_of(team), step, teams.states[team])
        self._begun = False  # if an error or Ctrl-C cuts the step short, only a reset mends that
        applied = (
            stage.apply(self._airborne(stage), teams.states, requested) if stage else requested
        )
        self.observations = self._blank() if observe or reward else self._blank()[:0]
        fields, weather = as_records(self.observations), self.weather_state
        terminate, truth = (
            bool(self._options.terminate_on_collision),
            viewed(self.intruders.state.truth),
        )
        flight = Step(applied, terminate, fields, self.intruders.state, truth)
        work = partial(call, step_queue, self._kind, worlds.packed, teams, weather, flight)
        share(work, self.shape, self._threads)
        self._begun = True
        if self.pool.observation_version:
            self._add_later_fields(np.arange(len(fields)), fields)
        if reward or self._recording:
            intervened = self._flags().get("intervened", np.zeros(self.shape, bool))
        if reward:
            gaps, seen = np.empty((*self.shape, 2)), (before, self.observations)
            call(write_all_gaps, None, worlds.packed, teams, truth, gaps)
            flew = np.repeat(flying, self.shape[1]).reshape(self.shape)
            pay(reward, flew, seen, Actions(requested, applied, intervened), gaps, teams.outcomes)
        if self._recording:
            self._recording.add(flying, teams, weather, intervened, truth)

    def _hold(self, actions: Floats, steps: int) -> None:
        outcomes, rewards, costs = self.teams.outcomes, np.zeros(self.shape), np.zeros(self.shape)
        self._counts.clear()
        for count in range(1, steps + 1):
            self._counts["steps"] += ~self.finished[:, None]
            self._step_once(actions, observe=count == steps)
            rewards, costs = rewards + outcomes["reward"], costs + outcomes["cost"]
            for name, flags in self._flags().items():
                self._counts[name] += flags
        outcomes["reward"], outcomes["cost"] = rewards, costs

    def _flags(self) -> dict[str, NDArray[np.bool_]]:
        return self._stage.flags(self.pool.disturbed) if self._stage else {}

    def _airborne(self, stage: BatchStage) -> Airborne:
        measured = self.weather_state.measured if self.weather_state else self.teams.states
        return stage.seeing(
            self.teams.progress.copy(),
            measured.copy(),
            viewed(self.intruders.state.heard),
            self._filter_threads,
        )

    def _observe(self, chosen: Integers, observations: Floats) -> None:
        worlds, teams, fields = self.worlds.packed, self.teams, as_records(observations)
        call(observe_teams, self._kind, worlds, teams, self.weather_state, chosen, fields)
        self._add_later_fields(chosen, fields)

    def _add_later_fields(self, chosen: Integers, fields: Records) -> None:
        """Those of later versions have kernels of their own, which version 0 never compiles."""
        weather, version = self.weather_state, self.pool.observation_version
        if weather and version:
            observe_winds(self.worlds.packed, self.teams, weather, chosen, fields)
        if weather and version >= 2:
            heard = viewed(self.intruders.state.heard)
            given = self.worlds.packed, self.teams, weather.measured, heard, chosen, fields
            threads = max(min(self._threads, len(chosen) // _TEAMS_PER_THREAD), 1)
            work = partial(call, observe_around_queue, version, *given)
            share(work, (len(chosen), self.shape[1]), threads)

    def _blank(self) -> NDArray[np.float32]:
        return np.empty((*self.shape, self.pool.observation_size), np.float32)


def _check_finite(actions: Floats, flying: NDArray[np.bool_]) -> None:
    if np.isfinite(actions).all():
        return
    for team, follower, _ in np.argwhere(~np.isfinite(actions)):
        if flying[team]:
            raise InputError(f"the action of {agent_name(follower)} in team {team} is not finite")
