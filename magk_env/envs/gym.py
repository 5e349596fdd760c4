"""The Gymnasium environments: the whole team as one agent, singly or as a compiled batch."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from magk_env.envs.batch import Batch, Seeds
from magk_env.envs.parallel import FormationEnv, Infos, Observations, TeamEnv, formation_env
from magk_env.envs.pool import Pool
from magk_env.envs.spec import portable
from magk_env.errors import InputError, NotRunningError
from magk_env.flight import Flight
from magk_env.jit import Floats
from magk_env.sim.observation import BOUND


def _spaces(pool: Pool) -> tuple[Any, Any]:
    shape = pool.followers, pool.observation_size
    return Box(-BOUND, BOUND, shape), Box(-1.0, 1.0, (pool.followers, 3))


def _sum(values: Floats) -> Any:
    """Over followers. NumPy's own is slow along so short an axis."""
    return np.einsum("...i->...", values)


def _mean(values: Floats) -> Any:
    return _sum(values) / values.shape[-1]


def _for_team(infos: dict[str, Any]) -> dict[str, Any]:
    """From arrays over followers: the team's total cost and mean error. The rest stay arrays."""
    cost, error = _sum(infos["cost"]), _mean(infos["formation_error"])
    return {**infos, "cost": cost, "formation_error": error}


def _seed_of(random: np.random.Generator, given: int | None) -> int:
    """The seed that was given, or else the one that repeats an unseeded generator's draws."""
    sequence: Any = random.bit_generator.seed_seq
    return int(sequence.entropy if given is None else given)


class Formation(gymnasium.Env[Floats, Floats]):
    """`magk_env.parallel_env`, with the same arguments, as one agent.

    Observations and actions have one row a follower. The reward and `formation_error` are means
    over the team, and `cost` is its total.
    """

    metadata = {key: FormationEnv.metadata[key] for key in ("render_modes", "render_fps")}  # noqa: RUF012
    _spec: EnvSpec | None = None

    def __init__(self, **options: Any) -> None:
        self._env = self._make(**options)
        self._base = formation_env(self._env)
        self._base.pool.refuse_changes("the Gymnasium form")
        self._np_random, self.render_mode = self._base.np_random, self._base.render_mode
        self.observation_space, self.action_space = _spaces(self._base.pool)

    def _make(self, **options: Any) -> TeamEnv:
        return FormationEnv(**options)

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and portable(spec)

    @property
    def np_random_seed(self) -> int:
        return _seed_of(self.np_random, self._np_random_seed)

    @property
    def flight(self) -> Flight:
        return self._base.flight

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        self._base.np_random = self.np_random  # which the user may have replaced
        result = self._env.reset(seed=seed, options=options)
        if seed is not None:
            self._np_random, self._np_random_seed = self._base.np_random, seed
        return self._gather(*result)

    def step(self, action: Floats) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        actions = self._base.by_agent(self._base.mission.team_array(action, 3, "the action"))
        observations, rewards, terminations, truncations, infos = self._env.step(actions)
        observation, info = self._gather(observations, infos)
        reward = sum(rewards.values()) / len(rewards)
        return observation, reward, any(terminations.values()), any(truncations.values()), info

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()

    @staticmethod
    def _gather(observations: Observations, infos: Infos) -> tuple[Floats, dict[str, Any]]:
        each = list(infos.values())
        stacked = {key: np.array([info[key] for info in each]) for key in each[0]}
        return np.array(list(observations.values())), _for_team(stacked)


class FormationVector(VectorEnv[Any, Any, Any]):
    """`num_envs` of `Formation` as `SyncVectorEnv` would run them, but compiled and threaded.

    Args:
        autoreset_mode: NEXT_STEP; SAME_STEP, which adds `final_obs` and `final_info` to infos; or
            DISABLED, where the caller resets ended teams with `options={"reset_mask": ...}`.
        disable_env_checker: Changes nothing, as the batch has no checker.
        options: Those of `Formation` but `render_mode`, with `max_episode_steps` and `threads`.
            By default there is one thread a core. Flights do not depend on it.
    """

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        disable_env_checker: bool | None = None,
        **options: Any,
    ) -> None:
        self.num_envs, self.autoreset_mode = num_envs, AutoresetMode(autoreset_mode)
        self.metadata = {"autoreset_mode": self.autoreset_mode, "render_modes": []}
        self._batch = self._make(num_envs, render_mode=render_mode, **options)
        self.single_observation_space, self.single_action_space = _spaces(self._batch.pool)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def _make(self, size: int, **options: Any) -> Batch:
        return Batch(size, **options)

    @property
    def np_random(self) -> Any:
        return tuple(self._batch.randoms[team] for team in range(self.num_envs))

    @np_random.setter
    def np_random(self, value: Any) -> None:
        self.set_attr("np_random", value)

    @property
    def np_random_seed(self) -> Any:
        seeds = self._batch.seeds
        return tuple(_seed_of(each, seeds.get(team)) for team, each in enumerate(self.np_random))

    def reset(
        self, *, seed: Seeds = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        mask = self._mask(options)
        self._batch.reset(seed, [options] * self.num_envs, mask)
        return self._batch.observations, self._infos(mask)

    def step(self, actions: Floats) -> tuple[Floats, Floats, Any, Any, dict[str, Any]]:
        batch, final = self._batch, {}
        stale = np.flatnonzero(batch.finished)
        if len(stale) and self.autoreset_mode is AutoresetMode.DISABLED:
            raise NotRunningError(
                f"the episode of team {stale[0]} is over: "
                "call reset(options={'reset_mask': ...}) before step()"
            )
        batch.step(actions)
        if len(stale):
            batch.restart(stale)
        rewards = _mean(batch.teams.outcomes["reward"])
        terminated, truncated = (
            batch.teams.progress[end].copy() for end in ("terminated", "truncated")
        )
        if self.autoreset_mode is AutoresetMode.SAME_STEP and (ended := batch.finished).any():
            last = np.full(self.num_envs, None)
            for team in np.flatnonzero(ended):
                last[team] = batch.observations[team].copy()
            final = {
                "final_obs": last,
                "_final_obs": ended,
                "final_info": self._infos(ended),
                "_final_info": ended.copy(),
            }
            batch.restart(np.flatnonzero(ended))
        return batch.observations, rewards, terminated, truncated, self._infos() | final

    def render(self) -> Any:
        """No frames, as from environments with no `render_mode`."""
        return (None,) * self.num_envs

    def close_extras(self, **options: Any) -> None:
        """The batch holds nothing to release."""

    def call(self, name: str, *args: Any, **kwargs: Any) -> Any:
        """For each team, an attribute of its `Formation`, or what that method returns."""
        if name in ("np_random", "np_random_seed"):
            return getattr(self, name)
        if name in ("observation_space", "action_space"):
            return (getattr(self, f"single_{name}"),) * self.num_envs
        if name in ("render", "render_mode"):
            return self.render()
        raise AttributeError(f"a batch's teams have no {name!r}; try vectorization_mode='sync'")

    def get_attr(self, name: str) -> Any:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        raise InputError(f"a batch cannot set its teams' {name!r}; try vectorization_mode='sync'")

    def _mask(self, options: dict[str, Any] | None) -> NDArray[np.bool_] | None:
        # Left in `options`, where wrappers such as RecordEpisodeStatistics look for it afterwards.
        if not isinstance(options, Mapping) or "reset_mask" not in options:
            return None
        mask, shape = options["reset_mask"], (self.num_envs,)
        if (
            isinstance(mask, np.ndarray)
            and (mask.dtype, mask.shape) == (bool, shape)
            and mask.any()
        ):
            return mask
        raise InputError(
            f"reset_mask is a NumPy array of {self.num_envs} bools, at least one of them true, "
            f"not {mask!r:.60}"
        )

    def _infos(self, teams: NDArray[np.bool_] | None = None) -> dict[str, Any]:
        """Those of every team, or of `teams` with zeros for the rest."""
        infos = _for_team(self._batch.infos())
        if teams is None:
            teams = np.ones(self.num_envs, bool)
        else:
            for values in infos.values():
                values[~teams] = 0
        return infos | {f"_{key}": teams.copy() for key in infos}
