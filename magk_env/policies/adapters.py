"""A function or a torch module as the policy of a whole team."""

import copy
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, Self, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from magk_env.errors import InputError, PolicyError, describe
from magk_env.jit import Floats
from magk_env.mission import Mission, Snapshot, as_numbers
from magk_env.policies.copying import duplicate, seeded_copy
from magk_env.policies.inputs import declared_inputs

Controller: TypeAlias = Callable[[Floats], ArrayLike]


def is_module(value: object) -> bool:
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].nn.Module)


class Shared:
    """Every follower flies the same function or module, called as its `policy_inputs` declare.

    Attributes:
        sees_team: Whether a call holds all followers' observations.
    """

    def __init__(self, function: Controller) -> None:
        self.function, self.policy_inputs = function, declared_inputs(function)
        self.is_module, team = is_module(function), self.policy_inputs.team
        self.sees_team = self.is_module and not self.policy_inputs.memory if team is None else team
        self._copies: list[Any] = []

    @property
    def is_ready(self) -> bool:
        """One that declares memory is not, until a reset makes its copies."""
        return bool(self._copies or not self.policy_inputs.memory)

    def reset(self, mission: Mission, seed: int) -> None:
        if self.policy_inputs.memory:
            count = 1 if self.sees_team else mission.followers
            self._copies = [fresh_copy(self.function, seed, index) for index in range(count)]

    def act(self, team: Snapshot) -> Floats:
        try:
            return self.actions(team.observations)
        except Exception as error:
            if self.sees_team and self.policy_inputs.team is None and self._takes_one_row(team):
                raise PolicyError(
                    f"the module takes one row, but not the team's ({describe(error)}): set its "
                    "policy_inputs to magk_env.PolicyInputs(team=False)"
                ) from None
            raise

    def _takes_one_row(self, team: Snapshot) -> bool:
        with suppress(Exception):
            return len([self.call(0, row) for row in team.observations[:, None]]) > 1
        return False

    def actions(self, observations: Floats) -> Floats:
        if self.sees_team:
            return self.call(0, observations)
        return np.concatenate([self.call(*each) for each in enumerate(observations[:, None])])

    def call(self, follower: int, observations: Floats) -> Floats:
        """Rows of actions for rows of observations, from the function or that follower's copy."""
        function = self._copies[follower] if self._copies else self.function
        if self.is_module:
            with nullcontext() if self._copies else _in_eval_mode(function):  # a copy stays in it
                return _rows(_forward(function, observations), len(observations))
        if self.sees_team:
            return _rows(function(observations.copy()), len(observations))
        return one_action(function(observations[0].copy()), "the policy")[None]

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = copy.copy(self)
        twin._copies = [duplicate(each, memo) for each in self._copies]
        if not self._copies:
            twin.function = duplicate(self.function, memo)
        return twin


def fresh_copy(function: Controller, *seed: int) -> Controller:
    """Of one that declares memory, with its generators seeded, and reset if it can be."""
    try:
        twin = seeded_copy(function, *seed)
    except Exception as error:
        raise PolicyError(
            f"the policy declares memory, but cannot be copied ({describe(error)}): make that "
            "part in a method reset(), which is called on each copy"
        ) from None
    if is_module(twin):
        cast(Any, twin).eval()
    if hasattr(twin, "reset"):
        twin.reset()
    return twin


def _forward(module: Any, observations: Floats) -> Any:
    torch = sys.modules["torch"]
    like = next(module.parameters(), None)  # for its type and its device
    batch = torch.from_numpy(observations.copy())
    with torch.no_grad():
        return module(batch.to(torch.get_default_dtype() if like is None else like))


@contextmanager
def _in_eval_mode(module: Any) -> Iterator[None]:
    """With no dropout or batch statistics inside, and with each part as it was afterwards."""
    training = [part for part in module.modules() if getattr(part, "training", False)]
    for part in training:
        part.training = False
    try:
        yield
    finally:
        for part in training:
            part.training = True


def _rows(answer: Any, followers: int) -> Floats:
    actions = as_numbers(answer, "the policy's actions")
    if actions.shape != (followers, 3):
        raise InputError(
            f"the policy's actions must have shape {followers, 3}, not {actions.shape}"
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
