"""The compiled batch as a Stable-Baselines3 `VecEnv`."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env import VecEnv

from magk_env.envs.batch import Batch, Seeds, team_seeds
from magk_env.envs.curriculum import SETTINGS
from magk_env.envs.parallel import FormationEnv
from magk_env.errors import InputError
from magk_env.sim.observation import BOUND
from magk_safety.batch import behind_gatekeeper

__all__ = ["FollowerVecEnv"]


class FollowerVecEnv(VecEnv):
    """One slot a follower, team after team, so that one policy is trained for all of them.

    It acts as `DummyVecEnv` does, but the slots of a team share their seed and their world.

    Args:
        teams: How many teams fly at once.
        gatekeeper: Whether they fly behind it. By default they do, unless `filter` gives another.
        options: As for `gymnasium.make_vec("magk_safety:SafeFormation-v0")`.
    """

    def __init__(self, teams: int, gatekeeper: bool | None = None, **options: Any) -> None:
        is_guarded = options.get("filter") is None if gatekeeper is None else gatekeeper
        self._batch = Batch(teams, **(behind_gatekeeper(options) if is_guarded else options))
        self.render_mode, self._size = options.get("render_mode"), self._batch.pool.observation_size
        super().__init__(
            teams * self._batch.shape[1], Box(-BOUND, BOUND, (self._size,)), Box(-1.0, 1.0, (3,))
        )
        self.metadata = {**FormationEnv.metadata, "render_modes": ["rgb_array"]}

    def seed(self, seed: Seeds = None) -> list[int | None]:
        """Team i takes `seed` + i at the next reset. Returns each slot's seed."""
        teams, followers = self._batch.shape
        seeds = team_seeds(super().seed()[0] if seed is None else seed, teams)
        self._seeds = [each for each in seeds for _ in range(followers)]
        return self._seeds

    def set_options(self, options: list[dict[str, Any]] | dict[str, Any] | None = None) -> None:
        if options is not None and not isinstance(options, dict):
            if len(options) != self.num_envs:
                raise InputError(f"give one dict of options, or {self.num_envs}: one a slot")
            worlds = [(each or {}).get("world") for each in options]
            followers = self._batch.shape[1]
            for slot, world in enumerate(worlds):
                if world != worlds[slot - slot % followers]:
                    raise InputError(f"the slots of team {slot // followers} must share one world")
        super().set_options(options)

    def reset(self) -> Any:
        followers = self._batch.shape[1]
        self._batch.reset(self._seeds[::followers], self._options[::followers])
        self._reset_seeds()
        self._reset_options()
        self.reset_infos = self._infos(slice(None), {})
        return self._batch.observations.reshape(-1, self._size)

    def step_async(self, actions: Any) -> None:
        if np.shape(actions) != (self.num_envs, 3):
            raise InputError(f"actions must have shape {self.num_envs, 3}, not {np.shape(actions)}")
        self._actions = np.reshape(actions, (*self._batch.shape, 3))

    def step_wait(self) -> Any:
        batch, followers = self._batch, self._batch.shape[1]
        batch.step(self._actions)
        observations = batch.observations.reshape(-1, self._size)
        rewards = batch.teams.outcomes["reward"].astype(np.float32).ravel()
        ended = batch.finished.repeat(followers)
        infos = self._infos(slice(None), {"TimeLimit.truncated": False})
        if len(slots := np.flatnonzero(ended)):
            terminated = batch.teams.progress["terminated"]
            for slot in slots:
                infos[slot]["terminal_observation"] = observations[slot].copy()
                infos[slot]["TimeLimit.truncated"] = not terminated[slot // followers]
            batch.restart(np.flatnonzero(batch.finished))
            for slot, info in zip(slots, self._infos(slots, {}), strict=True):
                self.reset_infos[slot] = info
        return observations, rewards, ended, infos

    def _infos(self, slots: Any, shared: dict[str, Any]) -> list[dict[str, Any]]:
        columns = {
            key: values.reshape(self.num_envs, *values.shape[2:])[slots]
            for key, values in self._batch.infos().items()
        }
        columns["world"] = self._for_slots(self._batch.worlds.numbers)[slots]
        infos = [shared.copy() for _ in range(len(columns["cost"]))]
        for key, column in columns.items():
            for info, value in zip(infos, column, strict=True):
                info[key] = value
        return infos

    def _for_slots(self, by_team: Any) -> Any:
        return np.repeat(by_team, self._batch.shape[1], axis=0)

    def state(self) -> Any:
        """For each slot, all the observations of its team, end to end."""
        return self._for_slots(self._batch.observed().reshape(self._batch.shape[0], -1))

    def true_states(self) -> Any:
        """For each slot, its team's (followers + 1, 4), free of noise, with the leader last."""
        return self._for_slots(self._batch.true_states())

    def get_images(self) -> Any:
        """One for each team."""
        if not self.render_mode:
            raise InputError("to draw, make the environment with render_mode='rgb_array'")
        return self._batch.frames()

    def close(self) -> None:
        """The batch holds nothing to release."""

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        if attr_name in SETTINGS:
            return [self._batch.curriculum.get(attr_name, team) for team in self._teams(indices)]
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Set `wind_scale` or `worlds` for these slots' teams, from their next episodes on."""
        self._batch.curriculum.set(attr_name, dict.fromkeys(self._teams(indices), value))

    def env_method(
        self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any
    ) -> list[Any]:
        if method_name not in ("state", "true_states"):
            raise InputError(
                "the slots of a compiled batch have no methods but state and true_states"
            )
        return list(getattr(self, method_name)()[list(self._get_indices(indices))])

    def _teams(self, indices: Any) -> list[int]:
        slots = range(self.num_envs)
        return [slots[each] // self._batch.shape[1] for each in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
