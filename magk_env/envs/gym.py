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
from magk_env.envs.curriculum import SETTINGS, Adjustable
from magk_env.envs.parallel import FormationEnv, Infos, Observations, TeamEnv, formation_env
from magk_env.envs.pool import Pool
from magk_env.envs.spec import portable
from magk_env.errors import InputError, NotRunningError
from magk_env.flight import Flight
from magk_env.jit import Floats
from magk_env.sim.observation import BOUND


def _spaces(pool: Pool) -> tuple[Any, Any, Any]:
    """Of one team's observations, actions and state."""
    followers, size = pool.followers, pool.observation_size
    state = Box(-BOUND, BOUND, (followers * size,))
    return Box(-BOUND, BOUND, (followers, size)), Box(-1.0, 1.0, (followers, 3)), state


def _sum(values: Floats) -> Any:
    """Over followers. NumPy's own is slow along so short an axis."""
    return np.einsum("...i->...", values)


def _mean(values: Floats) -> Any:
    return _sum(values) / values.shape[-1]


def _for_team(infos: dict[str, Any], rewards: Floats, world: Any) -> dict[str, Any]:
    """From arrays over followers: the team's total cost and mean error. The rest stay arrays."""
    return infos | {
        "cost": _sum(infos["cost"]),
        "formation_error": _mean(infos["formation_error"]),
        "follower_reward": rewards,
        "follower_cost": infos["cost"],
        "world": world,
    }


def _seed_of(random: np.random.Generator, given: int | None) -> int:
    """The seed that was given, or else the one that repeats an unseeded generator's draws."""
    sequence: Any = random.bit_generator.seed_seq
    return int(sequence.entropy if given is None else given)


class Formation(Adjustable, gymnasium.Env[Floats, Floats]):
    """`magk_env.parallel_env`, with the same arguments, as one agent.

    Observations and actions have one row a follower. The reward and `formation_error` are means
    over the team, and `cost` is its total. Infos also have `follower_reward` and `follower_cost`,
    one number a follower, and `world`, the index in the suite of the world being flown.
    """

    metadata = {key: FormationEnv.metadata[key] for key in ("render_modes", "render_fps")}  # noqa: RUF012
    _spec: EnvSpec | None = None

    def __init__(self, **options: Any) -> None:
        self._env = self._make(**options)
        self._base = formation_env(self._env)
        self._base.pool.refuse_changes("the Gymnasium form")
        self._np_random, self.render_mode = self._base.np_random, self._base.render_mode
        self.observation_space, self.action_space, self.state_space = _spaces(self._base.pool)
        self.curriculum = self._base.curriculum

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

    def state(self) -> Floats:
        """All the observations, end to end."""
        return self._base.state()

    def true_states(self) -> Floats:
        """Rows of (x, y, z, heading), free of noise: each follower's, and then the leader's."""
        return self._base.true_states()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        self._base.np_random = self.np_random  # which the user may have replaced
        result = self._env.reset(seed=seed, options=options)
        if seed is not None:
            self._np_random, self._np_random_seed = self._base.np_random, seed
        return self._gather(*result, dict.fromkeys(result[0], 0.0))

    def step(self, action: Floats) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        actions = self._base.by_agent(self._base.mission.team_array(action, 3, "the action"))
        observations, rewards, terminations, truncations, infos = self._env.step(actions)
        observation, info = self._gather(observations, infos, rewards)
        reward = sum(rewards.values()) / len(rewards)
        return observation, reward, any(terminations.values()), any(truncations.values()), info

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()

    def _gather(
        self, observations: Observations, infos: Infos, rewards: dict[str, float]
    ) -> tuple[Floats, dict[str, Any]]:
        each = list(infos.values())
        stacked = {key: np.array([info[key] for info in each]) for key in each[0]}
        info = _for_team(stacked, np.array(list(rewards.values())), self._base.world_index)
        return np.array(list(observations.values())), info


class FormationVector(VectorEnv[Any, Any, Any]):
    """`num_envs` of `Formation` as `SyncVectorEnv` would run them, but compiled and threaded.

    Args:
        autoreset_mode: NEXT_STEP; SAME_STEP, which adds `final_obs` and `final_info` to infos; or
            DISABLED, where the caller resets ended teams with `options={"reset_mask": ...}`.
        disable_env_checker: Changes nothing, as the batch has no checker.
        render_mode: With "rgb_array", `render` gives a frame for each of up to 64 teams.
        options: The others of `Formation`, with `max_episode_steps` and `threads`.
            By default there is one thread a core. Flights do not depend on it.
    """

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        disable_env_checker: bool | None = None,
        **options: Any,
    ) -> None:
        try:
            self.num_envs, self.autoreset_mode = num_envs, AutoresetMode(autoreset_mode)
        except ValueError:
            modes = ", ".join(repr(mode.value) for mode in AutoresetMode)
            raise InputError(
                f"autoreset_mode is one of {modes}, not {autoreset_mode!r:.40}"
            ) from None
        drawn = {"render_modes": ["rgb_array"], "autoreset_mode": self.autoreset_mode}
        self.metadata, self.render_mode = Formation.metadata | drawn, render_mode
        self._batch = self._make(num_envs, render_mode=render_mode, **options)
        spaces = _spaces(self._batch.pool)
        self.single_observation_space, self.single_action_space, self.single_state_space = spaces
        self.state_space = batch_space(self.single_state_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def _make(self, size: int, **options: Any) -> Batch:
        return Batch(size, **options)

    @property
    def np_random(self) -> Any:
        return tuple(self._batch.worlds.randoms[team] for team in range(self.num_envs))

    @np_random.setter
    def np_random(self, value: Any) -> None:
        raise InputError("a batch's teams each have their own generator: seed them with reset")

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
        """A frame for each team; with no `render_mode`, None for each."""
        return tuple(self._batch.frames())

    def state(self) -> Floats:
        """For each team, all its observations end to end."""
        return self._batch.observed().reshape(self.num_envs, -1)

    def true_states(self) -> Floats:
        """(teams, followers + 1, 4): x, y, z and heading, free of noise, with the leader last."""
        return self._batch.true_states()

    def close_extras(self, **options: Any) -> None:
        """The batch holds nothing to release."""

    def call(self, name: str, *args: Any, **kwargs: Any) -> Any:
        """For each team, an attribute of its `Formation`, or what that method returns."""
        if name in ("np_random", "np_random_seed"):
            return getattr(self, name)
        if name in ("observation_space", "action_space", "state_space"):
            return (getattr(self, f"single_{name}"),) * self.num_envs
        if name in ("render", "state", "true_states"):
            return tuple(getattr(self, name)())
        if name == "render_mode":
            return (self.render_mode,) * self.num_envs
        if name in SETTINGS:
            return tuple(self._batch.curriculum.get(name, team) for team in range(self.num_envs))
        advice = "; try vectorization_mode='sync'" if hasattr(Formation, name) else ""
        raise AttributeError(f"a batch's teams have no {name!r}{advice}")

    def get_attr(self, name: str) -> Any:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set `wind_scale` or `worlds` for the next episodes. A list or tuple has one a team."""
        each = values if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(each) != self.num_envs:
            raise InputError(
                f"a list or a tuple has one value for each of the {self.num_envs} teams, not "
                f"{len(each)}; to give all teams the same worlds, use a range, a set or an array"
            )
        self._batch.curriculum.set(name, dict(enumerate(each)))

    def __setattr__(self, name: str, value: Any) -> None:
        if name in SETTINGS:  # which would otherwise be kept, and change nothing
            raise InputError(f"a batch's teams each have their own {name}: use set_attr")
        super().__setattr__(name, value)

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
        batch = self._batch
        infos = _for_team(
            batch.infos(), batch.teams.outcomes["reward"].copy(), batch.worlds.numbers.copy()
        )
        if teams is None:
            teams = np.ones(self.num_envs, bool)
        else:
            for values in infos.values():
                values[~teams] = 0
        return infos | {f"_{key}": teams.copy() for key in infos}
