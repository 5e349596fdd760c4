"""The PettingZoo environment."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike
from pettingzoo import AECEnv, ParallelEnv

from magk_env.envs.aec import Aec
from magk_env.envs.curriculum import Adjustable, Curriculum
from magk_env.envs.episode import Episode
from magk_env.envs.intruders import Intruders
from magk_env.envs.options import Options
from magk_env.envs.repeat import repeated
from magk_env.envs.reward import Actions, Reward, pay
from magk_env.envs.seeding import FILTER_STREAM, generator
from magk_env.envs.weather import Weather
from magk_env.errors import InputError, NotRunningError
from magk_env.filters.announcements import Answer
from magk_env.filters.stage import FilterSpec, Stage
from magk_env.flight import Flight
from magk_env.jit import Floats, call
from magk_env.mission import Mission, Snapshot, agent_name
from magk_env.policies.adapters import one_action
from magk_env.sim.gaps import write_gaps
from magk_env.sim.observation import BOUND
from magk_env.worlds.suites import ScenarioLike

if TYPE_CHECKING:
    from magk_env.drawing.viewer import Viewer

Observations: TypeAlias = dict[str, Floats]
Infos: TypeAlias = dict[str, dict[str, Any]]
StepResult: TypeAlias = tuple[
    Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos
]
TeamEnv: TypeAlias = ParallelEnv[str, Floats, Any]


class FormationEnv(Adjustable, TeamEnv):
    """Followers hold formation on a scripted leader among obstacles.

    Agents:
        `follower_0`, `follower_1`, ...
    Action:
        Three float32 numbers in [-1, 1], held for one step: turn (left positive), climb (0 level,
        ±1 the limits) and speed (-1 slowest, 1 fastest). Finite values outside are clipped; NaN
        and infinity raise.
    Observation:
        A float32 vector in the follower's frame, in turn radii, made from measured states.
        `observation_fields` names its parts. `state()` is all the observations, end to end.
    Reward:
        1 / (1 + distance to the slot / turn radius). It is always positive, so ending early
        never pays.
    Info:
        `cost` is 1 if at any time during the step the follower was inside an obstacle, beyond a
        wall or too near another aircraft, else 0. `formation_error` is the metres to its slot.
    Start:
        `reset` draws a world, unless `options={"world": ...}` gives its index or name.
        Followers are in their slots, unless the option `start` gives states (followers, 4).
    End:
        The whole team is truncated when the leader reaches its goal. Before that, a scenario's
        `changes` may add a follower, or terminate one that leaves.

    Args:
        scenario: A built-in world such as "paper/17", a file, or a `Scenario`.
        suite: A built-in suite, a folder or a `Suite`, from which each reset draws a world; or
            an `EndlessSuite`. With neither argument it is "train".
        dt: Seconds a step; by default turn radius / (20 × top speed).
        fixed_speed: Hold top speed, whatever the third number of an action.
        terminate_on_collision: Terminate the whole team at the first step with a cost.
        render_mode: "rgb_array", which needs no display, or "human".
        weather: In a scenario with wind: "gusts", "steady", "adversary", "calm", or a function
            from the time, the true states and a seeded generator to winds (followers, 3) in m/s.
        wind_scale: Multiplies that wind. Above 1 it breaks the scenario's bounds.
        intruders: How tracks that stray move: "wander", "chase", or "mixed", in which each does
            one of the two. Or a function from a time, the true states and a seeded generator to
            the offsets (tracks, 3) that they make for, within their bounds.
        report_loss: The share of their reports that never come.
        observation_version: 1 adds the drift, the bounds and the leader's speed, and 2 also the
            nearest traffic and range rays.
        reward: In place of the usual one, a function from a `Transition` to a number a row.
        action_repeat: Steps for which each action is held. A filter still decides at each.
            If it is given, infos count the `steps` flown and a filter's `interventions`.
        filter: A `magk_safety.Filter`'s class, or a `functools.partial` of it with settings. Every
            action then passes through it, and infos gain `intervened` and `applied_action`.
    """

    metadata: dict[str, Any] = {  # noqa: RUF012
        "name": "formation_v0",
        "render_modes": ["human", "rgb_array"],
        "render_fps": 30,
        "is_parallelizable": True,
    }

    def __init__(self, scenario: ScenarioLike | None = None, **options: Any) -> None:
        self._options = given = Options.of(scenario=scenario, **options)
        self.render_mode, self.action_repeat = given.render_mode, given.action_repeat
        if self.render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(
                f"render_mode is 'human', 'rgb_array' or None, not {self.render_mode!r}"
            )
        self.metadata = self.metadata | {"name": f"formation_v{given.observation_version}"}
        self.pool = given.pool()
        self._weather = Weather(self.pool, given.weather, 1)
        self._intruders = Intruders(given.intruders, given.report_loss, 1)
        self.curriculum = Curriculum(self.pool, given.wind_scale)
        self._filter = None if given.filter is None else FilterSpec(given.filter)
        self.curriculum.draws.require(self._filter and self._filter.kind)
        size, self._filter_seeds = self.pool.observation_size, generator()
        self.np_random = generator()
        self._episode: Episode | None = None
        self._viewer: Viewer | None = None

        self.possible_agents = [agent_name(index) for index in range(self.pool.followers)]
        self.agents = []
        self.indices = {agent: index for index, agent in enumerate(self.possible_agents)}
        self.observation_spaces = {
            agent: Box(-BOUND, BOUND, (size,)) for agent in self.possible_agents
        }
        self.action_spaces = {agent: Box(-1.0, 1.0, (3,)) for agent in self.possible_agents}
        self.state_space = Box(-BOUND, BOUND, (size * self.pool.followers,))

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        if seed is not None:
            self.np_random, self._filter_seeds = generator(seed), generator(seed, FILTER_STREAM)
            self._intruders.seed(0, seed)
        world = self.curriculum.draw(0, self.np_random, options)
        mission = self.curriculum.draws.mission(0, world)
        start = mission.start(options.get("start") if isinstance(options, Mapping) else None)
        key = self._weather.draw(mission, self.np_random)
        self._episode = Episode(
            mission, start, self._weather, key, self.wind_scale, self._intruders
        )
        self.world_index = world
        self.agents = [agent_name(index) for index in sorted(self.mission.team_at(0))]
        # Tools seed the spaces of the agents that they see, and so miss one that joins later.
        for agent in set(self.possible_agents) - set(self.agents) if seed is not None else ():
            self.action_space(agent).seed(int(seed or 0) + self.indices[agent])
        observations, _, infos = self._report(self._episode, self.agents)
        if self._filter:
            episode, self._episode = self._episode, None  # so that nothing flies if it refuses
            episode.add_filter(self._filter, self._filter_seeds)
            self._episode = episode
            self._report_filters(episode, infos)
        return observations, infos

    def add_filter(
        self, spec: FilterSpec, seeds: np.random.Generator, infos: Infos, record: bool = False
    ) -> Stage:
        """For the episode that has just been reset, whose first `infos` gain the filter's."""
        self.episode.records |= record
        stage = self.episode.add_filter(spec, seeds)
        self._report_filters(self.episode, infos)
        return stage

    def step(self, actions: Mapping[str, ArrayLike]) -> StepResult:
        rows = self.action_array(actions)
        if not self.action_repeat:
            return self._step_once(rows)
        team = self.agents[:]
        return repeated(
            lambda: self._step_once(rows), self.action_repeat, lambda: self.agents == team
        )

    def _step_once(self, requested: Floats) -> StepResult:
        episode, agents, options = self.episode, self.agents, self._options
        before = episode.observations
        violated = episode.advance(requested)
        if options.reward:
            self._pay(options.reward, before, requested)
        terminated = bool(violated and options.terminate_on_collision)
        truncated = episode.step == episode.mission.steps
        terminations = dict.fromkeys(agents, terminated)
        if terminated or truncated:
            self.agents = []
        elif episode.mission.scenario.changes:
            left, joined = episode.change_team()
            terminations |= {agent_name(index): index in left for index in left + joined}
            if options.terminate_on_collision and episode.outcomes["cost"][joined].any():
                terminations = dict.fromkeys(terminations, True)
            self.agents = [
                agent for agent in self.possible_agents if not terminations.get(agent, True)
            ]
        observations, rewards, infos = self._report(episode, terminations)
        return observations, rewards, terminations, dict.fromkeys(terminations, truncated), infos

    def _pay(self, reward: Reward, before: Floats, requested: Floats) -> None:
        episode, gaps = self.episode, np.empty((len(requested), 2))
        call(write_gaps, None, episode.world(episode.step), episode.step, episode.states, gaps)
        intervened = np.array([each in episode.intervened for each in range(len(requested))])
        actions = Actions(requested, episode.applied, intervened)
        flew = ~np.isnan(episode.states[:, 0])
        pay(reward, flew, (before, episode.observations), actions, gaps, episode.outcomes)

    def announce(self, track: Mapping[str, Any]) -> Answer:
        """Add a track of traffic between two steps, if the leader and the filter have room."""
        return self.episode.announce(track)

    def commitments(self) -> dict[str, Any]:
        """The present commitment of each agent in the air, if its filter holds any."""
        held = self.episode.commitments_held()
        return {agent: each for agent, each in zip(self.indices, held, strict=False) if each}

    def require_single_steps(self, user: str) -> None:
        """For a wrapper that must see one fixed team, and each of its steps."""
        self.pool.refuse_changes(user)
        if (self.action_repeat or 1) > 1:
            raise InputError(f"{user} must see every step: leave out action_repeat")

    def action_array(self, actions: Mapping[str, ArrayLike]) -> Floats:
        """The actions for the coming step as one row a follower, with their shapes checked."""
        if not (self.agents and self._episode):
            state = "is over" if self._episode else "has not begun"
            raise NotRunningError(f"the episode {state}: call reset() before step()")
        if type(actions) is not dict and not isinstance(actions, Mapping):
            raise InputError(f"actions are a dict by agent name, not {type(actions).__name__}")
        array = np.zeros((len(self.possible_agents), 3))
        for agent in self.agents:
            if agent not in actions:
                raise InputError(f"no action for {agent}")
            array[self.indices[agent]] = one_action(actions[agent], agent)
        if len(actions) > len(self.agents) and (strangers := actions.keys() - self.indices.keys()):
            raise InputError(f"an action for {strangers.pop()!r}, who is not in this team")
        return array

    def by_agent(self, rows: Floats) -> dict[str, Floats]:
        """One row a follower, as the dict that `step` takes."""
        return {agent: rows[self.indices[agent]] for agent in self.agents}

    def _report(
        self, episode: Episode, agents: Iterable[str]
    ) -> tuple[Observations, dict[str, float], Infos]:
        observations, rewards, infos = {}, {}, {}
        rows, outcomes = episode.observations.copy(), episode.outcomes.tolist()
        for agent in agents:
            index = self.indices[agent]
            reward, cost, error = outcomes[index]
            observations[agent], rewards[agent] = rows[index], reward
            infos[agent] = {"cost": cost, "formation_error": error}
            if self.action_repeat:
                infos[agent]["steps"] = min(episode.step, 1)
        if episode.stages:
            self._report_filters(episode, infos)
        if self.render_mode == "human":
            self.render()
        return observations, rewards, infos

    def _report_filters(self, episode: Episode, infos: Infos) -> None:
        applied = episode.applied.astype(np.float32)
        lapsed = episode.lapsed() if self.pool.disturbed else None
        for agent, info in infos.items():
            index = self.indices[agent]
            info["intervened"], info["applied_action"] = index in episode.intervened, applied[index]
            if self.action_repeat:
                info["interventions"] = int(info["intervened"])
            if lapsed is not None:
                info["lapsed"] = lapsed[index]

    def state(self) -> Floats:
        return np.nan_to_num(self.episode.observations.ravel())

    def true_states(self) -> Floats:
        """Rows of (x, y, z, heading), free of noise: each follower's, and then the leader's."""
        episode, mission = self.episode, self.mission
        leader = mission.leader.states(np.array([episode.step * mission.dt]))
        return np.concatenate([episode.states, leader])

    @property
    def episode(self) -> Episode:
        if self._episode is None:
            raise NotRunningError("the episode has not begun: call reset() first")
        return self._episode

    @property
    def mission(self) -> Mission:
        """The world of the present episode."""
        return self.episode.mission

    @property
    def snapshot(self) -> Snapshot:
        """The team now, as a `Policy` takes it."""
        return self.episode.shown(self.episode.observations.copy())

    @property
    def flight(self) -> Flight:
        """The present episode so far."""
        return self.episode.flight()

    def render(self, mode: str | None = None) -> Any:
        """Draw in `render_mode`. RLlib's wrapper passes a `mode` of its own, which is ignored."""
        if self.render_mode is None:
            return None
        if self._viewer is None:
            from magk_env.drawing.viewer import Viewer

            self._viewer = Viewer(window=self.render_mode == "human")
        return self._viewer.show(self.flight, self.episode.sketch())

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
        self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_viewer": None}


parallel_env = FormationEnv


def env(scenario: ScenarioLike | None = None, **options: Any) -> AECEnv[str, Floats, Any]:
    """The AEC form of `parallel_env`, with the same arguments."""
    return Aec(FormationEnv(scenario, **options))


def formation_env(env: TeamEnv) -> FormationEnv:
    """The environment under any wrappers."""
    if not isinstance(env, ParallelEnv) or not isinstance(env.unwrapped, FormationEnv):
        raise InputError(
            f"expected an environment from magk_env.parallel_env, not {type(env).__name__}"
        )
    return env.unwrapped
