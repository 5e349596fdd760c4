"""The PettingZoo environment."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike
from pettingzoo import AECEnv, ParallelEnv

from magk_env.envs.aec import Aec
from magk_env.envs.curriculum import Adjustable, Curriculum
from magk_env.envs.episode import Episode
from magk_env.envs.pool import Pool, SuiteLike
from magk_env.envs.repeat import checked_repeat, repeated
from magk_env.envs.reward import Actions, Reward, checked_reward, pay
from magk_env.envs.seeding import generator
from magk_env.envs.supervision import Supervisor, Unsupervised
from magk_env.envs.weather import Weather, WeatherLike
from magk_env.errors import InputError, NotRunningError, checked_flag
from magk_env.files.scenario import Scenario
from magk_env.files.storage import PathLike
from magk_env.flight import Flight
from magk_env.jit import Floats, call
from magk_env.mission import Mission, Snapshot, agent_name
from magk_env.policies.adapters import one_action
from magk_env.sim.gaps import write_gaps
from magk_env.sim.observation import BOUND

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
        observation_version: 1 adds the drift, the bounds and the leader's speed, and 2 also the
            nearest traffic and range rays.
        reward: In place of the usual one, a function from a `Transition` to a number a row.
        action_repeat: Steps for which each action is held. A filter still decides at each.
            If it is given, infos count the `steps` flown and a filter's `interventions`.
    """

    metadata: dict[str, Any] = {  # noqa: RUF012
        "name": "formation_v0",
        "render_modes": ["human", "rgb_array"],
        "render_fps": 30,
        "is_parallelizable": True,
    }

    def __init__(
        self,
        scenario: Scenario | PathLike | None = None,
        *,
        suite: SuiteLike | None = None,
        dt: float | None = None,
        fixed_speed: bool = False,
        terminate_on_collision: bool = False,
        render_mode: str | None = None,
        weather: WeatherLike = "gusts",
        wind_scale: float = 1.0,
        observation_version: int = 0,
        reward: Reward | None = None,
        action_repeat: int | None = None,
    ) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(f"render_mode is 'human', 'rgb_array' or None, not {render_mode!r}")
        self.render_mode = render_mode
        self.metadata = self.metadata | {"name": f"formation_v{observation_version}"}
        self.pool = Pool(scenario, suite, dt, fixed_speed, observation_version)
        self._weather = Weather(self.pool, weather, 1)
        self.curriculum = Curriculum(self.pool, wind_scale)
        self.action_repeat, self._repeating = checked_repeat(action_repeat), False
        size = self.pool.observation_size
        self._terminate_on_collision = checked_flag(
            "terminate_on_collision", terminate_on_collision
        )
        self._reward = checked_reward(reward)
        self.np_random = generator()
        self._episode: Episode | None = None
        self._viewer: Viewer | None = None

        self.possible_agents = [agent_name(index) for index in range(self.pool.followers)]
        self.agents = []
        self.indices = {agent: index for index, agent in enumerate(self.possible_agents)}
        self.supervisor: Supervisor = Unsupervised()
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
            self.np_random = generator(seed)
        world = self.curriculum.draw(0, self.np_random, options)
        mission = self.curriculum.draws.mission(0, world)
        start = mission.start(options.get("start") if isinstance(options, Mapping) else None)
        key = self._weather.draw(mission, self.np_random)
        self._episode = Episode(mission, start, self._weather, key, self.wind_scale)
        self.world_index = world
        self.agents = [agent_name(index) for index in sorted(self.mission.team_at(0))]
        self.supervisor = Unsupervised()
        # Tools seed the spaces of the agents that they see, and so miss one that joins later.
        for agent in set(self.possible_agents) - set(self.agents) if seed is not None else ():
            self.action_space(agent).seed(int(seed or 0) + self.indices[agent])
        observations, _, infos = self._report(self._episode, self.agents)
        return observations, infos

    def step(self, actions: Mapping[str, ArrayLike]) -> StepResult:
        return self.hold(self._step_once, actions)

    def _step_once(self, actions: Mapping[str, ArrayLike]) -> StepResult:
        return self.step_rows(self.action_array(actions))

    def hold(self, step: Callable[[Any], StepResult], actions: Any) -> StepResult:
        """Call `step(actions)` `action_repeat` times, or until the team changes.

        The outermost filter calls this with its own step, and those inside it then step once.
        """
        if not self.action_repeat or self._repeating:
            return step(actions)
        self._repeating, team = True, self.agents[:]
        try:
            return repeated(lambda: step(actions), self.action_repeat, lambda: self.agents == team)
        finally:
            self._repeating = False

    def require_single_steps(self, user: str) -> None:
        """For a wrapper that must see one fixed team, and each of its steps."""
        self.pool.refuse_changes(user)
        if (self.action_repeat or 1) > 1:
            raise InputError(f"{user} must see every step: leave out action_repeat")

    def step_rows(self, rows: Floats) -> StepResult:
        """One step, for actions as `action_array` gives them."""
        self.supervisor.inspect(rows)
        episode, agents = self.episode, self.agents
        before, request, episode.request = episode.observations, episode.request, None
        violated = episode.advance(rows)
        if self._reward:
            self._pay(self._reward, before, rows, request or (rows, set()))
        terminated = bool(violated and self._terminate_on_collision)
        truncated = episode.step == episode.mission.steps
        terminations = dict.fromkeys(agents, terminated)
        if terminated or truncated:
            self.agents = []
        elif episode.mission.scenario.changes:
            left, joined = episode.change_team(self.supervisor.admit)
            terminations |= {agent_name(index): index in left for index in left + joined}
            if self._terminate_on_collision and episode.outcomes["cost"][joined].any():
                terminations = dict.fromkeys(terminations, True)
            self.agents = [
                agent for agent in self.possible_agents if not terminations.get(agent, True)
            ]
        observations, rewards, infos = self._report(episode, terminations)
        return observations, rewards, terminations, dict.fromkeys(terminations, truncated), infos

    def _pay(
        self, reward: Reward, before: Floats, rows: Floats, request: tuple[Floats, set[int]]
    ) -> None:
        episode, gaps = self.episode, np.empty((len(rows), 2))
        call(write_gaps, None, episode.mission.world, episode.step, episode.states, gaps)
        intervened = np.array([follower in request[1] for follower in range(len(rows))])
        actions, flew = Actions(request[0], rows, intervened), ~np.isnan(episode.states[:, 0])
        pay(reward, flew, (before, episode.observations), actions, gaps, episode.outcomes)

    def action_array(self, actions: Mapping[str, ArrayLike]) -> Floats:
        """The actions for the coming step as one row a follower, with their shapes checked."""
        if not self.agents:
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
        if self.render_mode == "human":
            self.render()
        return observations, rewards, infos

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
        return self._viewer.show(self.flight, self.supervisor.sketch())

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
        self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_viewer": None}


parallel_env = FormationEnv


def env(scenario: Scenario | PathLike | None = None, **options: Any) -> AECEnv[str, Floats, Any]:
    """The AEC form of `parallel_env`, with the same arguments."""
    return Aec(FormationEnv(scenario, **options))


def formation_env(env: TeamEnv) -> FormationEnv:
    """The environment under any wrappers."""
    if not isinstance(env, ParallelEnv) or not isinstance(env.unwrapped, FormationEnv):
        raise InputError(
            f"expected an environment from magk_env.parallel_env, not {type(env).__name__}"
        )
    return env.unwrapped
