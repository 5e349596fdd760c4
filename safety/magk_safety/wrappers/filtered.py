"""The PettingZoo wrapper that flies behind any filter."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike
from pettingzoo.utils.wrappers import BaseParallelWrapper

from magk_env.envs.curriculum import Adjustable
from magk_env.envs.parallel import Infos, Observations, StepResult, TeamEnv, formation_env
from magk_env.envs.seeding import FILTER_STREAM, generator
from magk_env.errors import NotRunningError, checked_flag
from magk_env.filters.announcements import Answer
from magk_env.filters.protocol import MakeFilter
from magk_env.filters.stage import FilterSpec, Stage
from magk_env.jit import Floats
from magk_env.policies.protocol import Counting, PolicyLike, as_policy
from magk_env.protocols import provides


class Filtered(Adjustable, BaseParallelWrapper[str, Floats, Any]):
    """Flies each episode that it resets behind a filter, and leaves `env` itself as it is.

    The filter is the last stage before the aircraft, so it comes after any wrapper inside this
    one. Infos gain `intervened` and `applied_action`.

    Args:
        env: From `magk_env.parallel_env`.
        make_filter: Called with the mission at each reset. Usually it is the filter's class, or a
            `functools.partial` of it with settings.
        lookahead: The policy that will fly, whose plans the filter is offered.
        record: Keep any commitments in the flight, for `magk_env.show` to draw. It is slower.
    """

    def __init__(
        self,
        env: TeamEnv,
        make_filter: MakeFilter,
        lookahead: PolicyLike | None = None,
        record: bool = False,
    ) -> None:
        self._base = formation_env(env)
        self._spec = FilterSpec(make_filter, None if lookahead is None else as_policy(lookahead))
        super().__init__(env)
        self.curriculum, self._record = self._base.curriculum, checked_flag("record", record)
        self.curriculum.draws.require(self._spec.kind)
        self._seeds = generator()
        self._begun: Stage | None = None

    @property
    def agents(self) -> list[str]:
        """Loops ask at every step, and the way round by `__getattr__` is slow."""
        return self.env.agents

    @agents.setter
    def agents(self, agents: list[str]) -> None:
        self.env.agents = agents

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        observations, infos = self.env.reset(seed=seed, options=options)
        if seed is not None:
            self._seeds = generator(seed, FILTER_STREAM)
        self._begun = self._base.add_filter(self._spec, self._seeds, infos, self._record)
        return observations, infos

    def step(self, actions: Mapping[str, ArrayLike]) -> StepResult:
        self._stage()
        result: StepResult = self.env.step(actions)  # type: ignore[arg-type]
        return result

    def render(self, mode: str | None = None) -> Any:
        return self.env.render()

    def announce(self, track: Mapping[str, Any]) -> Answer:
        """Add traffic between two steps, if the filter accepts it. See `SafetyFilter.announce`.

        The episode then has the track too, and its flight records it.
        """
        self._stage()
        return self._base.announce(track)

    def reasons(self) -> dict[str, str | None]:
        """For each agent, why its last action was changed, or None if it was not."""
        changes = self._stage().changes
        return {
            agent: changes[index][0] if index in changes else None
            for agent, index in self._base.indices.items()
        }

    def commitments(self) -> dict[str, Any]:
        """The present commitment of each agent in the air, if the filter holds any."""
        self._stage()
        return self._base.commitments()

    @property
    def counts(self) -> dict[str, float]:
        """What a result should record of this flight."""
        gate = self._stage().filter
        return dict(gate.counts) if provides(gate, Counting) else {}

    def _stage(self) -> Stage:
        if self._begun is None or self._begun not in self._base.episode.stages:
            raise NotRunningError("the episode has not begun: call reset() on the wrapper first")
        return self._begun
