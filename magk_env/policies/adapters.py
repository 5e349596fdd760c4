"""A function or a torch module as the policy of a whole team."""

import copy
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from magk_env.errors import InputError, MagkWarning, describe
from magk_env.jit import Floats
from magk_env.mission import Mission, Snapshot, as_numbers
from magk_env.policies.copying import duplicate, generators_among, random_numbers_kept

Controller: TypeAlias = Callable[[Floats], ArrayLike]

_TRIALS = 8  # observations on which a controller is tried for memory, in turn
_DOUBT = (
    "the policy cannot be copied and tried ({}), so any memory that it has is shared by all "
    "followers and flights; a Policy can reset its own"
)


class Shared:
    """Every follower flies the same function from its own observation to its action.

    After a reset, a function that remembers flies as a new copy for each follower. Any other is
    called as it is, so that it can keep a log. With `apart`, no call holds two followers'
    observations, unless the function needs them together.
    """

    def __init__(self, function: Controller, apart: bool = False) -> None:
        self.function, self._apart, self.sees_team = function, apart, False
        self._copies: list[Any] = []
        self._start: tuple[int, int] | None = None  # the steps and seed of a flight yet to begin

    def reset(self, mission: Mission, seed: int) -> None:
        self._copies, self._start = [], (mission.steps, seed)

    def act(self, team: Snapshot) -> Any:
        doubt = None
        if self._start:
            start, self._start = self._start, None
            try:
                self._copies = self._copies_for(team.observations, *start)
            except Exception as error:
                doubt = _DOUBT.format(describe(error))
        pilots = self._copies or [self.function] * (len(team.observations) if self._apart else 1)
        shares = team.observations.reshape(len(pilots), -1, *team.observations.shape[1:])
        actions = np.concatenate(list(map(self._for_all, pilots, map(np.array, shares))))
        if doubt:  # only now, since a plain bug needs no more than its own error
            warnings.warn(doubt, MagkWarning, stacklevel=1)
        return actions

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = copy.copy(self)
        twin._copies = [duplicate(each, memo) for each in self._copies]
        if not self._copies:
            twin.function = duplicate(self.function, memo)
        return twin

    def _for_all(self, function: Any, observations: Floats) -> Floats:
        return np.array([one_action(function(seen), "the policy") for seen in observations])

    def _copies_for(self, observations: Floats, steps: int, seed: int) -> list[Any]:
        self.sees_team = self._wants_team(observations) or (
            self._apart and self._mixes(observations)
        )
        if self.sees_team:
            return [self._copy(seed, 0)[0]]
        if not self._remembers(observations[:1], steps * len(observations)):
            return []
        return [self._copy(seed, follower)[0] for follower in range(len(observations))]

    def _wants_team(self, observations: Floats) -> bool:
        """Whether a copy refuses one follower's observation, but takes all of them together."""
        with random_numbers_kept(self.function):
            with suppress(Exception):
                self._for_all(self._copy(0)[0], observations[:1].copy())
                return False
            self._for_all(self._copy(0)[0], observations.copy())
        return True

    def _mixes(self, observations: Floats) -> bool:
        """Whether the first follower's action depends on the others' observations."""
        return False

    def _copy(self, *seed: int) -> tuple[Any, list[np.random.Generator]]:
        """A copy and its generators, seeded so that no two followers draw alike."""
        memo: dict[int, Any] = {}
        twin, generators = duplicate(self.function, memo), generators_among(memo.values())
        for index, bits in enumerate(each.bit_generator for each in generators):
            bits.state = type(bits)([*seed, index]).state
        return twin, generators

    def _remembers(self, seen: Floats, calls: int) -> bool:
        """Whether a copy's answers, given the same random numbers, change over so many calls."""
        twin, generators = self._copy(0)
        noise = np.random.default_rng(0).normal(0, 0.3, (_TRIALS, *seen.shape))
        trials = (seen + noise).astype(seen.dtype)

        def answers(twin: Any, generators: Any, order: Floats) -> list[Floats]:
            found = []
            for trial in order:
                with random_numbers_kept(self.function, generators):
                    found.append(self._for_all(twin, trial.copy()))
            return found

        before = answers(twin, generators, trials)
        with random_numbers_kept(self.function, generators):
            for call in range(min(calls, 1000)):
                self._for_all(twin, trials[call % _TRIALS].copy())
        if _alike(before, answers(twin, generators, trials[::-1])[::-1]):
            return False
        if not _alike(before, answers(*self._copy(0), trials)):
            raise InputError("it remembers in a place that no copy holds")
        return True


def _alike(actions: list[Floats], others: list[Floats]) -> bool:
    return np.allclose(actions, others, 0, 1e-4, equal_nan=True)


class Network(Shared):
    """The same for a `torch.nn.Module`, which takes a batch of observations."""

    def _mixes(self, observations: Floats) -> bool:
        answers = []
        for others in (observations[1:], 1 - observations[1:]):
            with random_numbers_kept(self.function):
                batch = np.concatenate([observations[:1], others])
                answers.append(self._for_all(self._copy(0)[0], batch)[0])
        return not np.allclose(answers[0], answers[1], 0, 1e-6, equal_nan=True)

    def _for_all(self, function: Any, observations: Floats) -> Floats:
        torch = sys.modules["torch"]
        like = next(function.parameters(), torch.empty(0))
        with torch.no_grad():
            answer = function(torch.as_tensor(observations).to(like))
        actions = as_numbers(answer, "the policy's actions")
        if actions.shape != (len(observations), 3):
            raise InputError(
                f"the policy's actions must have shape {len(observations), 3}, not {actions.shape}"
            )
        return actions


def one_action(action: ArrayLike, owner: str) -> Floats:
    if type(action) is np.ndarray and action.shape == (3,) and action.dtype.kind == "f":
        return action
    numbers = as_numbers(action, f"the action of {owner}")
    if numbers.shape != (3,):
        raise InputError(
            f"the action of {owner} must have shape (3,) for turn, climb and speed, "
            f"not {numbers.shape}"
        )
    return numbers
