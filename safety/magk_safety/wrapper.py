"""Filters as PettingZoo wrappers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from time import perf_counter
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pettingzoo import AECEnv
from pettingzoo.utils.wrappers import BaseParallelWrapper

from magk_env.compiled import Floats
from magk_env.envs.aec import Aec
from magk_env.envs.episode import Episode
from magk_env.envs.parallel import (
    FormationEnv,
    Infos,
    Observations,
    StepResult,
    TeamEnv,
    formation_env,
)
from magk_env.errors import InputError, NotRunningError
from magk_env.files.flight import Intervention
from magk_env.mission import Mission
from magk_env.seeding import generator
from magk_safety.escort import Escort
from magk_safety.filter import Commitment, Fallback, SafetyFilter, seeks_nearest
from magk_safety.links.filter import LinkedFilter, NaiveFilter
from magk_safety.links.network import Links
from magk_safety.lookahead import Lookahead, checked_lookahead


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
        base, wanted, gate = self._base, self._base.action_array(actions), self._filter
        episode = base.episode
        step, began = episode.step, perf_counter()
        applied = self._decide(gate, episode.measured, wanted)
        self.filter_seconds.append(perf_counter() - began)
        reasons = gate.reasons()
        result = self._fly(applied)
        for agent, info in result[4].items():
            index = base.indices[agent]
            info["intervened"], info["applied_action"] = reasons[index] is not None, applied[index]
            if reason := reasons[index]:
                episode.interventions.append(Intervention(step, index, reason))
        return result

    def _decide(self, gate: AnyFilter, states: Floats, wanted: Floats) -> Floats:
        return gate.filter(states.copy(), wanted)

    def _fly(self, applied: Floats) -> StepResult:
        result: StepResult = self.env.step(self._base.by_agent(applied))
        return result

    def render(self, mode: str | None = None) -> Any:
        return self.env.render()

    def reasons(self) -> dict[str, str | None]:
        """For each agent, why its last action was changed, or None if it was not."""
        return dict(zip(self._base.possible_agents, self._filter.reasons(), strict=True))


class Gatekeeper(Filtered[SafetyFilter]):
    """Keeps every follower safe, whatever actions it is given.

    An action is flown as it is if a checked way back onto the leader's path exists after it.
    Otherwise, and for NaN or infinity, the follower flies the way back that it already holds.
    Infos gain `intervened` and `applied_action`, and with wind or noise `lapsed`: whether the
    states before that step showed the bounds to be broken. Wrappers that change actions go outside
    this one.

    Args:
        env: From `magk_env.parallel_env`.
        lookahead, horizon, fallback: As for `SafetyFilter`.
        links: Pass commitments over these, seeded by `reset`. Actions then take effect late.

    Raises:
        NoGuaranteeError: From `reset`, if a follower has no first commitment. From `step`, before
            anything unchecked flies, if a wrapper inside this one changes or repeats an action.
    """

    _over_links: type[LinkedFilter] = LinkedFilter

    def __init__(
        self,
        env: TeamEnv,
        lookahead: Lookahead = None,
        horizon: float | None = None,
        fallback: Fallback = "commitment",
        links: Links | None = None,
    ) -> None:
        super().__init__(env)
        checked_lookahead(lookahead, horizon)
        if seeks_nearest(fallback) and links is not None:
            raise InputError("over imperfect links, the fallback is always the commitment")
        self._links, self._link_seeds = links, generator()
        self._settings = lookahead, horizon, fallback

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        if seed is not None:
            self._link_seeds = generator(seed, 2)
        result = super().reset(seed, options)
        self._escort = self._base.hooks = Escort(self._base, self._filter)
        self._escort.shown(result[0])
        self._lapses = 0
        self._report_lapses(result[1])
        return result

    def _decide(self, gate: SafetyFilter, states: Floats, wanted: Floats) -> Floats:
        if gate.nominal.policy:
            self._escort.given(wanted)
        return gate._filter_rows(states, wanted)

    def _fly(self, applied: Floats) -> StepResult:
        # If this step fails, the filter is ahead of the flight, and only a reset mends that.
        running, self._running = self._running, None
        # With no wrapper inside and no other gatekeeper outside, there is nothing to inspect.
        if type(self.env) is FormationEnv and self.env.hooks is self._escort:
            result = self.env.step_rows(applied.astype(float))
        else:
            self._escort.clear(applied)
            result = super()._fly(applied.copy())
        self._escort.flown(result[0])
        self._running = running
        self._report_lapses(result[4])
        return result

    def _report_lapses(self, infos: Infos) -> None:
        if self._base.pool.disturbed:
            lapsed = self._filter.lapsed()
            self._lapses += sum(lapsed)
            for agent, info in infos.items():
                info["lapsed"] = lapsed[self._base.indices[agent]]

    @property
    def counts(self) -> dict[str, int]:
        """What a result should record of this flight."""
        lapses = {"steps with the guarantee lapsed": self._lapses}
        return self._filter.nominal.counts | (lapses if self._base.mission.disturbed else {})

    def commitments(self) -> dict[str, Commitment]:
        """The present commitment of each agent in the air."""
        pairs = zip(self._base.possible_agents, self._filter.commitments(), strict=True)
        return {agent: commitment for agent, commitment in pairs if commitment}

    def _make_filter(self, mission: Mission) -> SafetyFilter:
        start = self._base.episode.measured
        if self._links is None:
            return SafetyFilter(mission, *self._settings, start)
        seed = int(self._link_seeds.integers(2**63))
        return self._over_links(mission, *self._settings[:2], self._links, seed, start)


class NaiveGatekeeper(Gatekeeper):
    """NOT SAFE: the paper's algorithm on stale commitments, to show what `links` can do to it."""

    _over_links = NaiveFilter


def safe_parallel_env(
    lookahead: Lookahead = None,
    horizon: float | None = None,
    fallback: Fallback = "commitment",
    links: Links | None = None,
    **options: Any,
) -> Gatekeeper:
    return Gatekeeper(FormationEnv(**options), lookahead, horizon, fallback, links)


def safe_env(**options: Any) -> AECEnv[str, Floats, Any]:
    return Aec(safe_parallel_env(**options))
