"""Whether a module that flew on the whole team's observations needed more than one follower's."""

import copy
from collections.abc import Iterable
from contextlib import suppress
from typing import Self

import numpy as np

from magk_env.jit import Floats
from magk_env.mission import Snapshot
from magk_env.policies.adapters import Shared
from magk_env.policies.copying import RandomStates
from magk_env.policies.protocol import Policy

_MOST_ROWS = 256  # in a call, since a module may compare every pair


class RowCheck:
    """It is made just before the policy's first action, and judges only after the flight.

    So it cannot change an action, and it finds messages at whichever step they begin.
    """

    def __init__(self, policy: Shared) -> None:
        self._policy, self._random = _spare(policy), RandomStates(policy.function)
        self._seen: list[Floats] = []
        self._flown: list[Floats] = []

    @classmethod
    def if_needed(cls, policy: Policy, team: Snapshot) -> Self | None:
        """For one that is handed the whole team without having declared that it takes it."""
        if not isinstance(policy, Shared) or policy.policy_inputs.team:
            return None
        policy.prepare(team.observations)
        return cls(policy) if policy.sees_team else None

    def note(self, team: Snapshot, actions: Floats) -> None:
        self._seen.append(team.observations)
        self._flown.append(actions.copy())

    def are_independent(self) -> bool:
        """Whether each follower's actions come again from its own observations alone."""
        seen, flown = np.array(self._seen), np.array(self._flown)
        steps, followers = flown.shape[:2]
        # Many steps in a call are quick. But one that samples or remembers needs the flight's own
        # layout, so the second try puts each observation in every row.
        stretches = np.array_split(np.arange(steps), -(-steps // _MOST_ROWS))
        for follower in range(followers):
            own, actions = seen[:, follower], flown[:, follower]
            quick = (own[each] for each in stretches)
            exact = (np.tile(each, (followers, 1)) for each in own)
            if not (
                self._repeats(quick, slice(None), actions)
                or self._repeats(exact, slice(follower, follower + 1), actions)
            ):
                return False
        return True

    def _repeats(self, batches: Iterable[Floats], rows: slice, flown: Floats) -> bool:
        twin = _spare(self._policy)
        self._random.restore()
        with suppress(Exception):
            again = np.concatenate([twin.actions(batch)[rows] for batch in batches])
            return np.allclose(again, flown, 0, 1e-5, equal_nan=True)
        return False


def _spare(policy: Shared) -> Shared:
    with suppress(Exception):
        return copy.deepcopy(policy)
    return policy
