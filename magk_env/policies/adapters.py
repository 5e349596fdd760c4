"""A function or a torch module as the policy of a whole team."""

import copy
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from magk_env.errors import InputError, MagkWarning, describe
from magk_env.jit import Floats
from magk_env.mission import Mission, Snapshot, as_numbers
from magk_env.policies.copying import duplicate, seeded_copy
from magk_env.policies.inputs import declared_inputs
from magk_env.policies.trials import MessageWatch, refuses, remembers

Controller: TypeAlias = Callable[[Floats], ArrayLike]

_DOUBT = (
    "the policy cannot be copied and tried ({}), so any memory that it has is shared by all "
    "followers and flights; a Policy can reset its own"
)
_MESSAGES = (
    "the module remembers, so each follower flies its own copy and sees no other's row, but given "
    "the whole team it would act otherwise; set its policy_inputs to "
    "magk_env.PolicyInputs(team=True), or to team=False if this is what you mean"
)


class Shared:
    """Every follower flies the same function, which is called as its `policy_inputs` declare.

    After a reset, one that remembers flies as new copies. Any other is called as it is, so that it
    can keep a log.

    Attributes:
        sees_team: Whether a call holds all followers' observations. `prepare` settles it.
    """

    _start: tuple[int, int] | None  # the steps and seed of a flight yet to begin

    def __init__(self, function: Controller) -> None:
        self.function, self.policy_inputs = function, declared_inputs(function)
        self._forget()

    def reset(self, mission: Mission, seed: int) -> None:
        self._forget()
        self._start = mission.steps, seed

    def _forget(self) -> None:
        self.sees_team = bool(self.policy_inputs.team)
        self._copies: list[Any] = []
        self._start = None
        self._warning = ""

    def prepare(self, observations: Floats) -> None:
        """Settle how it is called in this flight, from the first observations."""
        if self._start:
            start, self._start = self._start, None
            try:
                self._copies = self._copies_for(observations, *start)
            except Exception as error:
                if self.policy_inputs.memory:
                    raise InputError(
                        f"the policy declares memory, but cannot be copied ({describe(error)}); "
                        "a Policy can reset its own"
                    ) from None
                self._warning = _DOUBT.format(describe(error))

    def act(self, team: Snapshot) -> Any:
        self.prepare(team.observations)
        actions = self.actions(team.observations)
        if self._warning:  # only now, since a plain bug needs no more than its own error
            warning, self._warning = self._warning, ""
            warnings.warn(warning, MagkWarning, stacklevel=1)
        return actions

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = copy.copy(self)
        twin._copies = [duplicate(each, memo) for each in self._copies]
        if not self._copies:
            twin.function = duplicate(self.function, memo)
        return twin

    def actions(self, observations: Floats) -> Floats:
        if self.sees_team:
            return self._call(
                self._copies[0] if self._copies else self.function, observations.copy()
            )
        pilots = self._copies or [self.function] * len(observations)
        return np.concatenate(list(map(self._call, pilots, map(np.array, observations[:, None]))))

    def _call(self, function: Any, observations: Floats) -> Floats:
        if self.sees_team:
            return _rows(function(observations), len(observations))
        return one_action(function(observations[0]), "the policy")[None]

    def _copies_for(self, observations: Floats, steps: int, seed: int) -> list[Any]:
        memory, count = self.policy_inputs.memory, 1 if self.sees_team else len(observations)
        if memory is None:
            seen = observations if self.sees_team else observations[:1]
            memory = remembers(self._call, self.function, seen, steps * count)
        return [seeded_copy(self.function, seed, index)[0] for index in range(count * memory)]


class Network(Shared):
    """The same for a `torch.nn.Module`, which always takes a batch and flies in eval mode.

    Unless it declares otherwise or remembers, that batch is the whole team.
    """

    def _forget(self) -> None:
        super()._forget()
        self.sees_team = self.policy_inputs.team in (None, True)
        self._watch: MessageWatch | None = None
        self._like: Any = None  # a tensor of the type, and on the device, that it takes

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = super().__deepcopy__(memo)
        twin._watch = None
        return twin

    def actions(self, observations: Floats) -> Floats:
        actions = super().actions(observations)
        if self._watch and self._watch.finds_messages(observations, actions):
            self._warning = _MESSAGES
        return actions

    def _call(self, function: Any, observations: Floats) -> Floats:
        torch = sys.modules["torch"]
        if self._like is None:
            self._like = next(function.parameters(), torch.empty(0))
        with torch.no_grad(), _in_eval_mode(function):
            return _rows(function(torch.from_numpy(observations).to(self._like)), len(observations))

    def _copies_for(self, observations: Floats, steps: int, seed: int) -> list[Any]:
        if self.policy_inputs.team is not None:
            return super()._copies_for(observations, steps, seed)
        if refuses(self._call, self.function, observations[:1]):
            is_plain = self.policy_inputs.memory is False
            return [] if is_plain else [seeded_copy(self.function, seed, 0)[0]]
        takes_team, copies = not refuses(self._call, self.function, observations), []
        try:
            self.sees_team = False
            copies = super()._copies_for(observations, steps, seed)
        finally:
            self.sees_team = takes_team and not copies
        if takes_team and copies:
            self._watch = MessageWatch(self._call, self.function)
        return copies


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
