"""Gatekeeper's side of the environment's `Supervisor` protocol."""

from collections.abc import Mapping

import numpy as np

from magk_env.envs.parallel import FormationEnv
from magk_env.jit import Floats
from magk_env.policies.protocol import Policy
from magk_safety.filters.base import TeamFilter
from magk_safety.filters.commitment import sketch
from magk_safety.filters.links.filter import LinkedFilter
from magk_safety.wrappers.action_guard import ActionGuard
from magk_safety.wrappers.rollout_guard import RolloutGuard


class GatekeeperSupervisor:
    """For one episode."""

    def __init__(self, env: FormationEnv, gate: TeamFilter) -> None:
        self._episode, self._gate = env.episode, gate
        self.actions = ActionGuard(env.episode)
        self.rollouts = RolloutGuard(env, gate.nominal, type(gate) is LinkedFilter)

    def decided(self, policy: Policy, observations: Mapping[str, Floats], actions: Floats) -> None:
        self.rollouts.decided(policy, observations, actions)

    def inspect(self, actions: Floats) -> None:
        self.actions.inspect(actions)

    def flown(self, observations: Mapping[str, Floats]) -> None:
        """The wrapper's step is over."""
        self.actions.check_flown()
        if self._episode.mission.scenario.changes:
            self._release_leavers()
        self.rollouts.shown(observations)

    def admit(self, follower: int, state: Floats) -> bool:
        self._release_leavers()  # a newcomer need not avoid the commitment of one that has left
        return self._gate.admit(follower, state)

    def sketch(self) -> Floats:
        return sketch(self._gate.commitments(), self._episode.mission, self._episode.step)

    def _release_leavers(self) -> None:
        for follower in np.flatnonzero(np.isnan(self._episode.states[:, 0])).tolist():
            self._gate.release(follower)
