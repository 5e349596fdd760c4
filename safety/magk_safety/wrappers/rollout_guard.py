"""Seeing that a policy's rollouts are true to its flight, whatever wrappers lie around it."""

from collections.abc import Mapping

import numpy as np

from magk_env.envs.parallel import FormationEnv
from magk_env.jit import Floats
from magk_env.policies.protocol import Policy, origin
from magk_safety.lookahead.rollout import Nominal
from magk_safety.wrappers.action_guard import fly_alike


class RolloutGuard:
    """For one episode. Where they would not be, it gives the nominal an objection."""

    def __init__(self, env: FormationEnv, nominal: Nominal, foresees: bool) -> None:
        """A filter that `foresees` flies the policy's actions in place of those given."""
        self._env, self._episode, self._nominal = env, env.episode, nominal
        self._decided: Floats | None = None
        self._foresees = foresees
        self._twin: Policy | None = None  # the policy as it was after the last step

    def decided(self, policy: Policy, observations: Mapping[str, Floats], actions: Floats) -> None:
        nominal = self._nominal
        if nominal.policy and origin(policy) is origin(nominal.policy):
            nominal.policy, self._decided = policy, actions  # it holds the followers' memories
            self.shown(observations)

    def shown(self, observations: Mapping[str, Floats]) -> None:
        """A rollout would be shown the plain observations."""
        if self._nominal.policy and not all(
            np.array_equal(observations.get(agent, ()), plain)
            for agent, plain in self._env.by_agent(self._episode.observations).items()
        ):
            self._nominal.objection = "a wrapper changes its observations"

    def given(self, actions: Floats) -> None:
        """A rollout would fly each of the policy's actions as it is, for one step."""
        if self._nominal.policy and self._decided is not None:
            if not fly_alike(self._episode, actions, self._decided):
                self._nominal.objection = "a wrapper changes or repeats its actions"
            self._decided = np.empty(0)
        elif self._nominal.policy and self._foresees:  # they may come from anywhere
            self._nominal.compare(self._twin, self._env.snapshot, actions)
            self._twin = self._nominal.twin()
