"""The check, after a flight, that a function or a module flew as it declares.

A copy from before the flight is given each follower's observations alone, and must give that
follower's actions. One that declares no memory is given them backwards.
"""

import copy
from contextlib import suppress
from typing import Any

import numpy as np

from magk_env.errors import PolicyError
from magk_env.jit import Floats
from magk_env.policies.adapters import Shared
from magk_env.policies.copying import generators_among, random_numbers_kept

_ALIKE = 1e-3  # two actions; a solver that starts warm stops a little elsewhere
_MOST_ROWS = 256  # in a call, since a module may compare every pair
_DECLARE = "set its policy_inputs to magk_env.PolicyInputs"


class Replay:
    """Made after the policy's reset, and told of each step."""

    def __init__(self, policy: Shared) -> None:
        self._policy, self._inputs = _copied(policy, {}), policy.policy_inputs
        self._seen: list[Floats] = []
        self._flown: list[Floats] = []
        self._draws = False  # whether it has been seen to draw random numbers

    def note(self, observations: Floats, actions: Floats) -> None:
        self._seen.append(observations.copy())
        self._flown.append(actions)

    def check(self) -> bool:
        """Returns whether each follower's actions came from its own observations alone.

        Raises:
            PolicyError: They came from something that the policy does not declare.
        """
        team, memory, sees_team = self._inputs.team, self._inputs.memory, self._policy.sees_team
        if memory is False and (team or not sees_team):
            return not team
        if memory and not sees_team and team is None and self._policy.is_module and self._as_one():
            return True
        if not team and ((sees_team and self._repeats_at_once()) or self._repeats(alone=True)):
            if memory and team is None and self._policy.is_module and self._would_pass_messages():
                raise PolicyError(
                    "each follower flew its own copy of the module, which would act otherwise if "
                    f"it were given the whole team: {_DECLARE}(team=True, memory=True), or say "
                    "team=False"
                )
            return True
        if sees_team and (memory is False or self._repeats(alone=False)):
            return False
        if memory:
            raise PolicyError(
                "a new copy of the policy acts otherwise on the same observations, so it "
                "remembers where no copy reaches, as in a class or another module, or it draws "
                "unseeded numbers: keep its state and its generator in its own attributes"
            )
        raise PolicyError(
            "the policy acts otherwise when it is given the same observations again, so followers "
            f"would share what it remembers: {_DECLARE}({'team=True, ' * bool(team)}memory=True), "
            "or say memory=False if it only draws unseeded numbers"
        )

    def _repeats(self, alone: bool) -> bool:
        backwards = not self._inputs.memory
        with suppress(Exception):
            if _alike(self._again(alone, backwards), self._flown):
                return True
            # One that samples is compared with itself, with the same numbers at every call.
            return self._draws and _alike(
                self._again(alone, backwards, same_draws=True),
                self._again(alone=False, backwards=False, same_draws=True),
            )
        return False

    def _again(self, alone: bool, backwards: bool, same_draws: bool = False) -> Floats:
        """The actions of a new copy, as (steps, followers, 3)."""
        parts: dict[int, Any] = {}
        twin, actions = _copied(self._policy, parts), np.empty_like(self._flown)
        steps, count = range(len(actions))[:: -1 if backwards else 1], len(actions[0])
        calls = [(step, follower) for follower in range(count) for step in steps]
        with random_numbers_kept(twin.function, generators_among(parts.values())) as random:
            for step, follower in calls if alone else sorted(calls, reverse=backwards):
                if same_draws:
                    random.restore()
                seen = self._seen[step]
                if not twin.sees_team:
                    actions[step, follower] = twin.call(follower, seen[follower, None])
                elif alone:  # in every row, so that it meets the draws of its own
                    actions[step, follower] = twin.actions(seen[[follower] * count])[follower]
                elif follower == 0:
                    actions[step] = twin.actions(seen)
            self._draws |= random.have_moved()
        return actions

    def _repeats_at_once(self) -> bool:
        """A plain network needs only a few calls, with one follower's steps as the rows."""
        twin, seen = _copied(self._policy, {}), np.swapaxes(self._seen, 0, 1)
        with suppress(Exception), random_numbers_kept(twin.function):
            parts = np.array_split(seen, -(-seen.shape[1] // _MOST_ROWS), axis=1)
            again = np.hstack([[twin.actions(rows[::-1])[::-1] for rows in each] for each in parts])
            return _alike(again.swapaxes(0, 1), self._flown)
        return False

    def _as_one(self) -> bool:
        """A plain recurrent network needs only one call a step, with the followers as its rows."""
        twin = _copied(self._policy, {})
        with suppress(Exception), random_numbers_kept(twin.function):
            return _alike([twin.call(0, rows) for rows in self._seen], self._flown)
        return False

    def _would_pass_messages(self) -> bool:
        """Whether one copy for the team acts otherwise, and the same in either order of rows.

        A recurrent layer that takes the rows for a sequence mixes them too, but by their order.
        """
        with suppress(Exception), random_numbers_kept(self._policy.function):
            one, other = _copied(self._policy, {}), _copied(self._policy, {})
            together = [one.call(0, rows) for rows in self._seen]
            turned = [other.call(0, rows[::-1])[::-1] for rows in self._seen]
            return _alike(together, turned) and not _alike(together, self._flown)
        return False


def _copied(policy: Shared, parts: dict[int, Any]) -> Shared:
    """One that cannot be copied declares no memory, so it can stand for its own copy."""
    with suppress(Exception):
        return copy.deepcopy(policy, parts)
    return policy


def _alike(actions: Any, others: Any) -> bool:
    return np.allclose(np.clip(actions, -1, 1), np.clip(others, -1, 1), 0, _ALIKE, equal_nan=True)
