"""The Gymnasium environments: the whole team as one agent, singly or as a compiled batch."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from magk_env.compiled import Floats
from magk_env.envs.batch import Batch
from magk_env.envs.parallel import FormationEnv, Infos, Observations, TeamEnv, formation_env
from magk_env.errors import InputError
from magk_env.files.flight import Flight
from magk_env.sim.observation import BOUND, SIZE


def _spaces(followers: int) -> tuple[Any, Any]:
    return Box(-BOUND, BOUND, (followers, SIZE)), Box(-1.0, 1.0, (followers, 3))


def _for_team(infos: dict[str, Any]) -> dict[str, Any]:
    """From arrays over followers: the team's total cost and mean error. The rest stay arrays."""
    cost, error = infos["cost"].sum(axis=-1), infos["formation_error"].mean(axis=-1)
    return {**infos, "cost": cost, "formation_error": error}


class Formation(gymnasium.Env[Floats, Floats]):
    """`magk_env.parallel_env`, with the same arguments, as one agent.

    Observations and actions have one row a follower. The reward and `formation_error` are means
    over the team, and `cost` is its total.
    """

    metadata = {key: FormationEnv.metadata[key] for key in ("render_modes", "render_fps")}  # noqa: RUF012

    def __init__(self, **options: Any) -> None:
        self._env = self._make(**options)
        self._base = formation_env(self._env)
        self._base.pool.refuse_changes("the Gymnasium form")
        self.render_mode = self._base.render_mode
        self.observation_space, self.action_space = _spaces(self._base.max_num_agents)

    def _make(self, **options: Any) -> TeamEnv:
        return FormationEnv(**options)

    @property
    def flight(self) -> Flight:
        return self._base.flight

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        self._base.np_random = self.np_random
        return self._gather(*self._env.reset())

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
    """`num_envs` of `Formation`, on the same kernels and threaded. It does not render.

    Args:
        autoreset_mode: NEXT_STEP, or SAME_STEP, which adds `final_obs` and `final_info` to infos.
        threads: By default one a core. Flights do not depend on it.
    """

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        **options: Any,
    ) -> None:
        mode = AutoresetMode(autoreset_mode)
        if mode is AutoresetMode.DISABLED or render_mode is not None:
            raise InputError(
                "the batch always resets itself and never renders; use "
                "vectorization_mode='sync', with any autoreset_mode in vector_kwargs"
            )
        self.num_envs, self.metadata = num_envs, {"autoreset_mode": mode, "render_modes": []}
        self._batch = self._make(num_envs, **options)
        self.single_observation_space, self.single_action_space = _spaces(self._batch.shape[1])
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def _make(self, size: int, **options: Any) -> Batch:
        return Batch(size, **options)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed if isinstance(seed, int) else None)
        self._batch.reset(seed)
        return self._batch.observations, self._infos(np.ones(self.num_envs, bool))

    def step(self, actions: Floats) -> tuple[Floats, Floats, Any, Any, dict[str, Any]]:
        batch, final = self._batch, {}
        stale = np.flatnonzero(batch.finished)
        batch.step(actions)
        if len(stale):
            batch.restart(stale)
        rewards = batch.teams.outcomes["reward"].mean(axis=1)
        terminated, truncated = (
            batch.teams.progress[end].copy() for end in ("terminated", "truncated")
        )
        if (
            self.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
            and (ended := batch.finished).any()
        ):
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
        return (
            batch.observations,
            rewards,
            terminated,
            truncated,
            self._infos(np.ones(self.num_envs, bool)) | final,
        )

    def _infos(self, present: Any) -> dict[str, Any]:
        infos = _for_team(self._batch.infos())
        return infos | {f"_{key}": present.copy() for key in infos}
