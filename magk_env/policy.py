"""The one interface to every controller."""

import sys
from collections.abc import Callable
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from magk_env.compiled import Floats
from magk_env.errors import InputError
from magk_env.mission import Mission, Snapshot, as_numbers


@runtime_checkable
class Policy(Protocol):
    """Flies the whole team.

    A policy that thinks ahead may also define `plan(steps)`. Called after `act`, it returns the
    actions that it expects to follow, with shape (followers, at most `steps`, 3). Gatekeeper's
    look-ahead then uses those in place of a rollout.
    """

    def reset(self, mission: Mission, seed: int) -> None:
        """Forget everything, and get ready for `mission`."""

    def act(self, team: Snapshot) -> ArrayLike:
        """Each follower's (turn, climb, speed) in [-1, 1], with shape (followers, 3)."""


PolicyLike: TypeAlias = Policy | Callable[[Floats], ArrayLike]


class Shared:
    """Every follower flies the same function from its own observation to its action."""

    def __init__(self, function: Callable[[Floats], ArrayLike]) -> None:
        self.function = function

    def reset(self, mission: Mission, seed: int) -> None:
        """A function has nothing to reset."""

    def act(self, team: Snapshot) -> Floats:
        return np.array(
            [one_action(self.function(seen), "the policy") for seen in team.observations]
        )


class Network:
    """Every follower flies the same `torch.nn.Module`, called on all their observations at once."""

    def __init__(self, module: Any) -> None:
        self.module = module

    def reset(self, mission: Mission, seed: int) -> None:
        """A module that remembers should be a `Policy` of its own."""

    def act(self, team: Snapshot) -> Any:
        torch = sys.modules["torch"]
        like = next(self.module.parameters(), torch.empty(0))
        with torch.no_grad():
            return self.module(torch.as_tensor(team.observations).to(like))


def as_policy(policy: PolicyLike) -> Policy:
    """`policy` itself, or a `Policy` around a plain function or a torch module."""
    if isinstance(policy, type):
        raise InputError(f"give an instance of {policy.__name__}, not the class")
    if isinstance(policy, Policy):
        return policy
    if "torch" in sys.modules and isinstance(policy, sys.modules["torch"].nn.Module):
        return Network(policy)
    if not callable(policy):
        raise InputError(
            "a policy is a function of one observation, or has reset(mission, seed) and "
            f"act(team); {policy!r:.60} is neither"
        )
    return Shared(policy)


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
