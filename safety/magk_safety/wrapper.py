"""Filters as PettingZoo wrappers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from time import perf_counter
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pettingzoo import AECEnv
from pettingzoo.utils.conversions import parallel_to_aec
from pettingzoo.utils.wrappers import BaseParallelWrapper

from magk_env.compiled import Floats
from magk_env.envs.episode import Episode
from magk_env.envs.parallel import (
    FormationEnv,
    Infos,
    Observations,
    StepResult,
    TeamEnv,
    formation_env,
)
from magk_env.errors import NotRunningError
from magk_env.files.flight import Intervention
from magk_env.mission import Mission
from magk_safety.filter import (
    Commitment,
    Fallback,
    Lookahead,
    SafetyFilter,
    checked_lookahead,
    seeks_nearest,
)


class Filter(Protocol):
    def filter(self, states: ArrayLike, actions: ArrayLike) -> Floats: ...

    def reasons(self) -> list[str | None]: ...


AnyFilter = TypeVar("AnyFilter", bound=Filter)


class Filtered(BaseParallelWrapper[str, Floats, Any], ABC, Generic[AnyFilter]):
    """Passes every action through a filter, and records what it changed."""

    def __init__(self, env: TeamEnv) -> None:
        self._base = formation_env(env)
        super().__init__(env)
        self._running: tuple[Episode, AnyFilter] | None = None
        self.filter_seconds: list[float] = []  # at each step of this episode

    @abstractmethod
    def _make_filter(self, mission: Mission) -> AnyFilter: ...

    @property
    def _filter(self) -> AnyFilter:
        if self._running is None or self._running[0] is not self._base.episode:
            raise NotRunningError("the episode has not begun: call reset() on the wrapper first")
        return self._running[1]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        observations, infos = self.env.reset(seed=seed, options=options)
        self._running = self._base.episode, self._make_filter(self._base.mission)
        self.filter_seconds = []
        for info in infos.values():
            info.update(intervened=False, applied_action=np.zeros(3, np.float32))
        return observations, infos

    def step(self, actions: Mapping[str, ArrayLike]) -> StepResult:
        base, wanted = self._base, self._base.action_array(actions)
        episode, gate, agents = base.episode, self._filter, base.possible_agents
        step, began = episode.step, perf_counter()
        applied = gate.filter(episode.states, wanted)
        self.filter_seconds.append(perf_counter() - began)
        result: StepResult = self.env.step(base.by_agent(applied))
        for index, reason in enumerate(gate.reasons()):
            info = result[4][agents[index]]
            info["intervened"], info["applied_action"] = reason is not None, applied[index]
            if reason is not None:
                episode.interventions.append(Intervention(step, index, reason))
        return result

    def reasons(self) -> dict[str, str | None]:
        """For each agent, why its last action was changed, or None if it was not."""
        return dict(zip(self._base.possible_agents, self._filter.reasons(), strict=True))


class Gatekeeper(Filtered[SafetyFilter]):
    """Keeps every follower safe, whatever actions it is given.

    An action is flown as it is if a checked way back onto the leader's path exists after it.
    Otherwise, and for NaN or infinity, the follower flies the way back that it already holds.
    Infos gain `intervened` and `applied_action`. Wrappers that change actions go outside this one.

    Args:
        env: From `magk_env.parallel_env`.
        lookahead, horizon, fallback: As for `SafetyFilter`.

    Raises:
        NoGuaranteeError: From `reset`, if a follower has no first commitment.
    """

    def __init__(
        self,
        env: TeamEnv,
        lookahead: Lookahead = None,
        horizon: float | None = None,
        fallback: Fallback = "commitment",
    ) -> None:
        super().__init__(env)
        checked_lookahead(lookahead, horizon)
        seeks_nearest(fallback)
        self._settings = lookahead, horizon, fallback

    def _make_filter(self, mission: Mission) -> SafetyFilter:
        return SafetyFilter(mission, *self._settings)

    def commitments(self) -> dict[str, Commitment]:
        """Each agent's present commitment."""
        return dict(zip(self._base.possible_agents, self._filter.commitments(), strict=True))


def safe_parallel_env(
    lookahead: Lookahead = None,
    horizon: float | None = None,
    fallback: Fallback = "commitment",
    **options: Any,
) -> Gatekeeper:
    return Gatekeeper(FormationEnv(**options), lookahead, horizon, fallback)


def safe_env(**options: Any) -> AECEnv[str, Floats, Any]:
    return parallel_to_aec(safe_parallel_env(**options))
