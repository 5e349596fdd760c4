"""The interface to every safety filter, and the PettingZoo wrapper that flies behind one."""

import math
from collections.abc import Callable, Mapping
from time import perf_counter
from typing import Any, Generic, Protocol, TypeVar, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from pettingzoo.utils.wrappers import BaseParallelWrapper

from magk_env.compiled import Floats, call, kernel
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
from magk_env.flight import Intervention
from magk_env.geometry.vehicle import Vehicle, as_flown, is_finite, to_control
from magk_env.mission import Mission, agent_name
from magk_env.sim.world import is_flying

_UNEXPLAINED, _LONGEST_REASON = "no reason given", 200


@runtime_checkable
class Filter(Protocol):
    """Stands between a policy and the aircraft for one flight. It is made from the `Mission`.

    It may also define `reasons()`, a few words or None for each follower's last action, and a dict
    `counts`, which results record.
    """

    def filter(self, states: Floats, actions: Floats) -> ArrayLike:
        """The actions (followers, 3) to fly, given the measured states and the policy's actions.

        It is called once a step. A follower that is not in the air has NaN for its state.
        """


AnyFilter = TypeVar("AnyFilter", bound=Filter)


class Filtered(BaseParallelWrapper[str, Floats, Any], Generic[AnyFilter]):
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
        self._running: tuple[Episode, AnyFilter] | None = None
        self.filter_seconds: list[float] = []  # at each step of this episode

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
        for info in infos.values():
            info.update(intervened=False, applied_action=np.zeros(3, np.float32))
        return observations, infos

    def step(self, actions: Mapping[str, ArrayLike]) -> StepResult:
        base, wanted = self._base, self._base.action_array(actions)
        applied, episode = self._decide(wanted), base.episode
        step, sizes, vehicle = episode.step, np.zeros(len(wanted)), episode.mission.world.vehicle
        faulty = call(_compare, None, vehicle, episode.states, wanted, applied, sizes)
        if faulty >= 0:
            raise InputError(f"the filter's action for {agent_name(faulty)} is not finite")
        changed = {follower: size for follower, size in enumerate(sizes.tolist()) if size != 0}
        self._reasons = self._explain(changed) if changed else {}

        result, flown = self._fly(applied), applied.astype(np.float32)
        for agent, info in result[4].items():
            index = base.indices[agent]
            info["intervened"], info["applied_action"] = index in changed, flown[index]
        for follower, size in changed.items():
            episode.interventions.append(Intervention(step, follower, self._reasons[follower]))
            episode.intervention_sizes.append(size)
        return result

    def _decide(self, wanted: Floats) -> Floats:
        gate, episode, began = self._filter, self._base.episode, perf_counter()
        answer = gate.filter(episode.measured.copy(), wanted.copy())
        self.filter_seconds.append(perf_counter() - began)
        return episode.mission.team_array(answer, 3, "the filter's actions")

    def _explain(self, followers: Mapping[int, float]) -> dict[int, str]:
        gate, count = self._filter, self._base.mission.followers
        given = gate.reasons() if hasattr(gate, "reasons") else [None] * count
        if not isinstance(given, list | tuple) or len(given) != count:
            raise InputError(
                f"reasons() gives a list of {count}, one a follower, not {given!r:.60}"
            )
        return {each: str(given[each] or _UNEXPLAINED)[:_LONGEST_REASON] for each in followers}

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
    def counts(self) -> dict[str, int]:
        """What a result should record of this flight."""
        return dict(getattr(self._filter, "counts", {}))


@kernel
def _compare(
    vehicle: Vehicle, states: Floats, wanted: Floats, applied: Floats, sizes: Floats
) -> int:
    """Round `applied` as it will fly, and fill in how far it is from `wanted`, in actions.

    Only axes on which the control differs count. Where `wanted` is not finite, the size is NaN.
    Returns a follower whose `applied` action is not finite, or else -1.
    """
    for follower, action in enumerate(applied):
        if not is_flying(states[follower]):
            action[0] = action[1] = action[2] = 0.0
            continue
        if not is_finite(action):
            return follower
        asked, flown = to_control(vehicle, wanted[follower]), to_control(vehicle, action)
        squares = 0.0 if is_finite(wanted[follower]) else math.nan
        for axis in range(3):
            action[axis] = as_flown(action[axis])
            if asked[axis] != flown[axis]:
                squares += (action[axis] - as_flown(wanted[follower, axis])) ** 2
        sizes[follower] = math.sqrt(squares)
    return -1
