"""The compiled batch as a Stable-Baselines3 `VecEnv`."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env import VecEnv

from magk_env.envs.batch import Batch
from magk_env.errors import InputError
from magk_env.sim.observation import BOUND, SIZE
from magk_safety.batch import SafeBatch

__all__ = ["FollowerVecEnv"]


class FollowerVecEnv(VecEnv):
    """One slot a follower, team after team, so that one policy is trained for all of them.

    A last step keeps its own info, with `terminal_observation` and `TimeLimit.truncated`.

    Args:
        teams: How many teams fly at once.
        gatekeeper: Whether they fly behind the filter.
        options: As for `gymnasium.make_vec("magk_safety:SafeFormation-v0")`.
    """

    def __init__(self, teams: int, gatekeeper: bool = True, **options: Any) -> None:
        self._batch = (SafeBatch if gatekeeper else Batch)(teams, **options)
        self.render_mode = None
        super().__init__(
            teams * self._batch.shape[1], Box(-BOUND, BOUND, (SIZE,)), Box(-1.0, 1.0, (3,))
        )

    def reset(self) -> Any:
        self._batch.reset(self._seeds[0])
        self._reset_seeds()
        return self._batch.observations.reshape(-1, SIZE)

    def step_async(self, actions: Any) -> None:
        if np.shape(actions) != (self.num_envs, 3):
            raise InputError(f"actions must have shape {self.num_envs, 3}, not {np.shape(actions)}")
        self._actions = np.reshape(actions, (*self._batch.shape, 3))

    def step_wait(self) -> Any:
        batch, followers = self._batch, self._batch.shape[1]
        batch.step(self._actions)
        observations = batch.observations.reshape(-1, SIZE)
        rewards = batch.teams.outcomes["reward"].astype(np.float32).ravel()
        columns = {
            key: values.reshape(self.num_envs, *values.shape[2:])
            for key, values in batch.infos().items()
        }
        infos = [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ]
        ended = batch.finished.repeat(followers)
        for slot in np.flatnonzero(ended):
            infos[slot]["terminal_observation"] = observations[slot].copy()
            infos[slot]["TimeLimit.truncated"] = not batch.teams.progress["terminated"][
                slot // followers
            ]
        batch.restart(np.flatnonzero(batch.finished))
        return observations, rewards, ended, infos

    def close(self) -> None:
        """The batch holds nothing to release."""

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise InputError("the slots of a compiled batch have no attributes of their own")

    def env_method(
        self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any
    ) -> list[Any]:
        raise InputError("the slots of a compiled batch have no methods of their own")

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
