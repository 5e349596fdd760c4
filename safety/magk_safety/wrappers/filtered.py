"""The PettingZoo wrapper that flies behind any filter."""

import math
from collections.abc import Callable, Mapping
from time import perf_counter
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pettingzoo.utils.wrappers import BaseParallelWrapper

from magk_env.envs.curriculum import Adjustable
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
from magk_env.geometry.vehicle import Vehicle, as_flown, is_finite, to_control
from magk_env.jit import Floats, call, kernel
from magk_env.mission import Mission, agent_name
from magk_env.policies.protocol import Counting
from magk_env.protocols import provides
from magk_env.sim.world import is_flying
from magk_safety.filters.protocol import Explaining, Filter

_UNEXPLAINED, _LONGEST_REASON = "no reason given", 200


AnyFilter = TypeVar("AnyFilter", bound=Filter)


class Filtered(Adjustable, BaseParallelWrapper[str, Floats, Any], Generic[AnyFilter]):
    """Passes every action through a filter, and records which it changed and by how much.

    Infos gain `intervened` and `applied_action`.

    Args:
        env: From `magk_env.parallel_env`.
        make_filter: Called with the mission at each reset. Usually it is the filter's class.
    """

    def __init__(self, env: TeamEnv, make_filter: Callable[[Mission], AnyFilter]) -> None:
        self._base, self._make = formation_env(env), make_filter
        if not callable(make_filter):
            raise InputError(f"give a filter's class, not {make_filter!r:.60}")
        super().__init__(env)
        self.curriculum = self._base.curriculum
        self._running: tuple[Episode, AnyFilter] | None = None
        self.filter_seconds: list[float] = []  # at each step of this episode
        self._sizes = np.zeros(len(self._base.indices))  # of the last step's interventions

    @property
    def agents(self) -> list[str]:
        """Loops ask at every step, and the way round by `__getattr__` is slow."""
        return self.env.agents

    @agents.setter
    def agents(self, agents: list[str]) -> None:
        self.env.agents = agents

    @property
    def _filter(self) -> AnyFilter:
        if self._running is None or self._running[0] is not self._base.episode:
            raise NotRunningError("the episode has not begun: call reset() on the wrapper first")
        return self._running[1]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        observations, infos = self.env.reset(seed=seed, options=options)
        made = self._make(self._base.mission)
        if not callable(getattr(made, "filter", None)):
            raise InputError(
                f"a filter has a method filter(states, actions); {made!r:.60} has none"
            )
        self._running, self.filter_seconds = (self._base.episode, made), []
        self._reasons: dict[int, str] = {}
        self._report(infos, np.zeros((len(self._sizes), 3)))
        return observations, infos

    def step(self, actions: Mapping[str, ArrayLike]) -> StepResult:
        return self._base.hold(self._step_once, actions)

    def _step_once(self, actions: Mapping[str, ArrayLike]) -> StepResult:
        base, sizes = self._base, self._sizes
        wanted, gate, episode = base.action_array(actions), self._filter, base.episode
        step, vehicle, began = episode.step, episode.mission.world.vehicle, perf_counter()
        applied = self._decide(gate, episode.measured, wanted)
        self.filter_seconds.append(perf_counter() - began)
        changed = call(_compare, None, vehicle, episode.states, wanted, applied, sizes)
        self._reasons = reasons = self._explain(gate) if changed else {}
        requested, others = episode.request or (wanted, set())
        episode.request = requested, others | reasons.keys()

        result = self._fly(applied)
        self._report(result[4], applied)
        for follower, reason in reasons.items():
            episode.interventions.append(Intervention(step, follower, reason))
            episode.intervention_sizes.append(float(sizes[follower]))
        return result

    def _report(self, infos: Infos, applied: Floats) -> None:
        base, flown = self._base, applied.astype(np.float32)
        for agent, info in infos.items():
            index = base.indices[agent]
            info["intervened"], info["applied_action"] = index in self._reasons, flown[index]
            if base.action_repeat:
                info["interventions"] = int(info["intervened"])

    def _decide(self, gate: AnyFilter, states: Floats, wanted: Floats) -> Floats:
        answer = gate.filter(states.copy(), wanted.copy())
        return self._base.mission.team_array(answer, 3, "the filter's actions")

    def _explain(self, gate: AnyFilter) -> dict[int, str]:
        """A reason for each follower whose action was changed."""
        sizes = self._sizes.tolist()
        if math.inf in sizes:
            name = agent_name(sizes.index(math.inf))
            raise InputError(f"the filter's action for {name} is not finite")
        given = gate.reasons() if provides(gate, Explaining) else [None] * len(sizes)
        if not isinstance(given, list | tuple) or len(given) != len(sizes):
            raise InputError(
                f"reasons() gives a list of {len(sizes)}, one a follower, not {given!r:.60}"
            )
        return {
            follower: str(given[follower] or _UNEXPLAINED)[:_LONGEST_REASON]
            for follower, size in enumerate(sizes)
            if size != 0
        }

    def _fly(self, applied: Floats) -> StepResult:
        if type(self.env) is FormationEnv:
            return self.env.step_rows(applied)
        result: StepResult = self.env.step(self._base.by_agent(applied.astype(np.float32)))
        return result

    def render(self, mode: str | None = None) -> Any:
        return self.env.render()

    def reasons(self) -> dict[str, str | None]:
        """For each agent, why its last action was changed, or None if it was not."""
        _ = self._filter  # which raises before a reset
        return {agent: self._reasons.get(index) for agent, index in self._base.indices.items()}

    @property
    def counts(self) -> dict[str, float]:
        """What a result should record of this flight."""
        gate = self._filter
        return dict(gate.counts) if provides(gate, Counting) else {}


@kernel
def _compare(
    vehicle: Vehicle, states: Floats, wanted: Floats, applied: Floats, sizes: Floats
) -> bool:
    """Round `applied` as it will fly, and fill in how far it is from `wanted`, in actions.

    Only axes on which the control differs count. The size is infinite where `applied` is not
    finite, or else NaN where `wanted` is not. Returns whether any is other than 0.
    """
    changed = False
    for follower, action in enumerate(applied):
        squares = 0.0
        if not is_flying(states[follower]):
            action[0] = action[1] = action[2] = 0.0
        elif not is_finite(action):
            squares = math.inf
        else:
            asked, flown = to_control(vehicle, wanted[follower]), to_control(vehicle, action)
            squares = 0.0 if is_finite(wanted[follower]) else math.nan
            for axis in range(3):
                action[axis] = as_flown(action[axis])
                if asked[axis] != flown[axis]:
                    squares += (action[axis] - as_flown(wanted[follower, axis])) ** 2
        sizes[follower] = math.sqrt(squares)
        changed |= squares != 0
    return changed
