"""Whether a module that flew on the whole team's observations needed more than one follower's."""

import copy
from contextlib import suppress
from typing import Self

import numpy as np

from magk_env.jit import Floats
from magk_env.mission import Snapshot
from magk_env.policies.adapters import Shared
from magk_env.policies.copying import RandomStates
from magk_env.policies.protocol import Policy


class RowCheck:
    """It is made just before the policy's first action, and judges only after the flight.

    So it cannot change an action, and it finds messages at whichever step they begin.
    """

    def __init__(self, policy: Shared) -> None:
        self._policy, self._random = _spare(policy), RandomStates(policy.function)
        self._steps: list[tuple[Snapshot, Floats]] = []

    @classmethod
    def if_needed(cls, policy: Policy, team: Snapshot) -> Self | None:
        """For one that is handed the whole team without having declared that it takes it."""
        if not isinstance(policy, Shared) or policy.policy_inputs.team:
            return None
        policy.prepare(team.observations)
        return cls(policy) if policy.sees_team else None

    def note(self, team: Snapshot, actions: Floats) -> None:
        self._steps.append((team, actions.copy()))

    def are_independent(self) -> bool:
        """Whether each follower's actions are the same with its observation in every row."""
        with suppress(Exception):
            return all(map(self._is_independent, range(len(self._steps[0][1]))))
        return False

    def _is_independent(self, follower: int) -> bool:
        twin, again, flown = _spare(self._policy), [], []
        self._random.restore()
        for team, actions in self._steps:
            alone = team.observations[[follower] * len(actions)]
            again.append(twin.act(team._replace(observations=alone))[follower])
            flown.append(actions[follower])
        return np.allclose(again, flown, 0, 1e-5, equal_nan=True)


def _spare(policy: Shared) -> Shared:
    with suppress(Exception):
        return copy.deepcopy(policy)
    return policy
