"""Many teams stepped at once by compiled threads. The vector environments and PPO drive this."""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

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
from magk_env.envs.curriculum import Curriculum
from magk_env.envs.pool import Pool, SuiteLike
from magk_env.envs.recording import Recording
from magk_env.envs.repeat import checked_repeat
from magk_env.envs.reward import Actions, Reward, checked_reward, pay
from magk_env.envs.seeding import generator
from magk_env.envs.threads import cores, share
from magk_env.envs.weather import Weather, WeatherLike
from magk_env.errors import InputError, NotRunningError, checked_flag
from magk_env.files.scenario import Scenario
from magk_env.files.storage import LOG, PathLike
from magk_env.geometry.motion import SEGMENT
from magk_env.jit import Floats, Integers, Records, call
from magk_env.mission import Mission, agent_name, as_numbers
from magk_env.sim.observation import as_records
from magk_env.sim.packed_worlds import pack
from magk_env.sim.ragged import with_row
from magk_env.sim.world import OUTCOME

Seeds: TypeAlias = int | np.integer[Any] | Sequence[int | None] | Integers | None
Options: TypeAlias = Sequence[Mapping[str, Any] | None]  # of `reset`, one a team

MAX_FOLLOWERS = 1_000_000  # in all teams together
MAX_ENDLESS_TEAMS = 16_384  # each has a world of its own to plan and to hold
_QUIET = 10.0  # seconds of planning between two reports
_TEAMS_PER_THREAD = 64  # fewer do not repay the hand-over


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
        suite: SuiteLike | None = None,
        dt: float | None = None,
        fixed_speed: bool = False,
        terminate_on_collision: bool = False,
        threads: int | None = None,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        weather: WeatherLike = "gusts",
        wind_scale: float = 1.0,
        observation_version: int = 0,
        reward: Reward | None = None,
        action_repeat: int | None = None,
    ) -> None:
        if render_mode not in (None, "rgb_array"):
            raise InputError(f"a batch's render_mode is 'rgb_array' or None, not {render_mode!r}")
        self._repeat = checked_repeat(action_repeat)
        self._limit = None if max_episode_steps == -1 else max_episode_steps  # as gymnasium.make
        if self._limit is not None and not (
            isinstance(self._limit, int | np.integer) and self._limit > 0
        ):
            raise InputError(f"max_episode_steps is a whole number from 1 up, not {self._limit!r}")
        if threads is not None and not (isinstance(threads, int | np.integer) and threads >= 0):
            raise InputError(
                f"threads is a whole number, or None for one a core, not {threads!r:.40}"
            )
        if not isinstance(size, int | np.integer):
            raise InputError(f"a batch has a whole number of teams, not {size!r:.40}")
        self.pool = pool = Pool(scenario, suite, dt, fixed_speed, observation_version)
        pool.refuse_changes("a batch")
        if not 1 <= size * pool.followers <= MAX_FOLLOWERS:
            raise InputError(
                f"a batch has 1 to {MAX_FOLLOWERS:,} followers, not {size * pool.followers:,}"
            )
        if pool.endless and size > MAX_ENDLESS_TEAMS:
            raise InputError(
                f"an endless suite serves at most {MAX_ENDLESS_TEAMS:,} teams, not {size:,}"
            )
        self.shape = shape = size, pool.followers
        self._weather = Weather(pool, weather, size)
        self.weather_state, self.curriculum = self._weather.state, Curriculum(pool, wind_scale)
        self._kind = self.weather_state is None, pool.observation_version  # for `call`
        self._recording = Recording(size) if render_mode else None
        missions = self.curriculum.draws.examples()
        for mission in missions:
            mission.start()  # now, so that no restart can fail
        self._worlds = pack([mission.world for mission in missions])
        self.missions = {} if pool.endless else dict(enumerate(missions))  # by their packed rows
        self.worlds = np.zeros(size, np.int64)  # the number of each team's in its suite
        self._reward = checked_reward(reward)
        self._terminate = checked_flag("terminate_on_collision", terminate_on_collision)
        self._threads = max(min(threads or cores(), size // _TEAMS_PER_THREAD), 1)
        self._begun = False
        # Of the steps for which the last actions were held: those flown, and with each flag.
        self._counts: dict[str, Any] = defaultdict(partial(np.zeros, shape, int))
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
        self.observations = self.observed() if len(teams) < size else self._blank()
        self.restart(teams, options)
        self._begun = True

    def restart(self, teams: Integers, options: Options = ()) -> None:
        """Begin new episodes, overwriting these teams' observations and outcomes."""
        teams = np.array(teams, np.int64)
        self.worlds[teams] = numbers = self._draw(teams.tolist(), options)
        self.teams.progress["world"][teams] = teams if self.pool.endless else numbers
        for team in teams.tolist() if self.pool.endless else ():
            mission = self.curriculum.draws.mission(team, self.worlds[team])
            if mission is not self.missions.get(team):
                self._load(team, mission)
                self.missions[team] = mission
        for counts in self._counts.values():
            counts[teams] = 0
        call(restart_teams, None, self._worlds, self.teams, teams)
        for team in teams.tolist() if self.weather_state else ():
            key = self._weather.draw(self._mission_of(team), self.randoms[team])
            scale = self.curriculum.get("wind_scale", team)
            self._weather.begin(team, key, scale, self.teams.states[team])
        self._observe(teams, self.observations)
        if self._recording:
            for team in teams.tolist():
                self._recording.begin(team, self._mission_of(team), self.teams.states[team])

    def step(self, actions: ArrayLike) -> None:
        """Hold `actions` (teams, followers, 3) for `action_repeat` steps, or to an episode's end.

        `observations` becomes a new array.
        """
        self._require_begun("step")
        actions = as_numbers(actions, "actions")
        if actions.shape != (*self.shape, 3):
            raise InputError(f"actions must have shape {(*self.shape, 3)}, not {actions.shape}")
        self._check(actions)
        if self._repeat:
            self._hold(actions, self._repeat)
        else:
            self._step_once(actions, observe=True)
        if self._limit:
            progress = self.teams.progress
            progress["truncated"] |= progress["step"] >= self._limit * (self._repeat or 1)

    def infos(self) -> dict[str, Any]:
        """Copies of each follower's info, as (teams, followers, ...) arrays."""
        outcomes = self.teams.outcomes
        infos = {"cost": outcomes["cost"].copy(), "formation_error": outcomes["error"].copy()}
        if not self._repeat:
            return infos | self._flags()
        infos |= {name: self._counts[name] > 0 for name in self._flags()}
        infos["steps"] = self._counts["steps"].copy()
        if "intervened" in infos:
            infos["interventions"] = self._counts["intervened"].copy()
        return infos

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
        call(write_leaders, None, self._worlds, self.teams, leaders)
        return np.concatenate([self.teams.states, leaders[:, None]], axis=1)

    def frames(self) -> list[Any]:
        """A picture of each team; with no `render_mode`, None for each."""
        if not self._recording:
            return [None] * self.shape[0]
        self._require_begun("render")
        return [self._recording.frame(team, self._sketch(team)) for team in range(self.shape[0])]

    def _draw(self, teams: list[int], options: Options) -> list[int]:
        drawn, due = [], time.monotonic() + _QUIET
        for team in teams:
            own = options[team] if options else None
            drawn.append(self.curriculum.draw(team, self.randoms[team], own))
            if self.pool.endless and time.monotonic() > due:
                LOG.warning("planned the worlds of %d of %d teams", len(drawn), len(teams))
                due = time.monotonic() + _QUIET
        return drawn

    def _load(self, team: int, mission: Mission) -> None:
        """Put a new world of an endless suite in the team's own row."""
        self._worlds = with_row(self._worlds, self.shape[0], team, pack([mission.world]))

    def _require_begun(self, method: str) -> None:
        if not self._begun:
            raise NotRunningError(f"the episodes have not begun: call reset() before {method}()")

    def _step_once(self, actions: Floats, observe: bool) -> None:
        flying, before = ~self.finished, self.observed() if self._reward else self.observations
        for team in np.flatnonzero(flying).tolist() if self._weather.is_given else ():
            step = int(self.teams.progress["step"][team])
            self._weather.ask(team, self._mission_of(team), step, self.teams.states[team])
        self.observations = self._blank() if observe or self._reward else self._blank()[:0]
        fields, weather = as_records(self.observations), self.weather_state
        self._begun = False  # if Ctrl-C cuts the step short, only a reset mends that
        work = partial(self._work, Step(actions, self._terminate, fields))
        share(work, self.shape, self._threads)
        self._begun = True
        if self.pool.observation_version:
            self._add_later_fields(np.arange(len(fields)), fields)
        if self._reward:
            gaps, seen = np.empty((*self.shape, 2)), (before, self.observations)
            call(write_all_gaps, None, self._worlds, self.teams, gaps)
            flew = np.repeat(flying, self.shape[1]).reshape(self.shape)
            pay(self._reward, flew, seen, self._actions(actions), gaps, self.teams.outcomes)
        if self._recording:
            self._recording.add(flying, self.teams, weather, self._actions(actions).intervened)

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
        """New arrays for the infos that say whether something happened at the last step."""
        return {}

    def _check(self, actions: Floats) -> None:
        if np.isfinite(actions).all():
            return
        for team, follower, _ in np.argwhere(~np.isfinite(actions)):
            if not self.finished[team]:  # a finished team's action is never flown
                name = agent_name(follower)
                raise InputError(f"the action of {name} in team {team} is not finite")

    def _actions(self, requested: Floats) -> Actions:
        return Actions.unfiltered(requested)

    def _sketch(self, team: int) -> Floats | None:
        """The commitments that a team holds, if any, as a `Flight` keeps them."""
        return None

    def _work(self, step: Step, queue: Integers) -> None:
        call(step_queue, self._kind, self._worlds, self.teams, self.weather_state, step, queue)

    def _observe(self, chosen: Integers, observations: Floats) -> None:
        worlds, teams, fields = self._worlds, self.teams, as_records(observations)
        call(observe_teams, self._kind, worlds, teams, self.weather_state, chosen, fields)
        self._add_later_fields(chosen, fields)

    def _add_later_fields(self, chosen: Integers, fields: Records) -> None:
        """Those of later versions have kernels of their own, which version 0 never compiles."""
        weather, version = self.weather_state, self.pool.observation_version
        if weather and version:
            observe_winds(self._worlds, self.teams, weather, chosen, fields)
        if weather and version >= 2:
            given = self._worlds, self.teams, weather.measured, chosen, fields
            threads = max(min(self._threads, len(chosen) // _TEAMS_PER_THREAD), 1)
            work = partial(call, observe_around_queue, version, *given)
            share(work, (len(chosen), self.shape[1]), threads)

    def _mission_of(self, team: int) -> Mission:
        return self.missions[int(self.teams.progress["world"][team])]

    def _blank(self) -> NDArray[np.float32]:
        return np.empty((*self.shape, self.pool.observation_size), np.float32)
