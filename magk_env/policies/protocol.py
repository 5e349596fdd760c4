"""The one interface to every controller."""

from collections.abc import Mapping
from typing import Any, Protocol, TypeAlias, runtime_checkable

from numpy.typing import ArrayLike

from magk_env.errors import InputError
from magk_env.mission import Mission, Snapshot
from magk_env.policies.adapters import Controller, Shared


@runtime_checkable
class Policy(Protocol):
    """Flies the whole team.

    It may also have `plan(steps)`, which gives the actions (followers, up to `steps`, 3) that it
    expects after its last `act`, and a dict of numbers `counts`, which results record.
    """

    def reset(self, mission: Mission, seed: int) -> None:
        """Forget everything, and get ready for `mission`."""

    def act(self, team: Snapshot) -> ArrayLike:
        """Each follower's (turn, climb, speed) in [-1, 1], with shape (followers, 3)."""


class Planning(Protocol):
    """A policy that thinks ahead. Gatekeeper's look-ahead uses its plan in place of a rollout."""

    def plan(self, steps: int) -> ArrayLike:
        """After `act`, the actions that it expects to follow: (followers, at most `steps`, 3)."""


class Counting(Protocol):
    """A policy or a filter that has numbers for a result to record."""

    @property
    def counts(self) -> Mapping[str, float]:
        """By name, over the flight so far."""


PolicyLike: TypeAlias = Policy | Controller


def as_policy(policy: PolicyLike) -> Policy:
    """`policy` itself, or a `Policy` around a plain function or a torch module."""
    if isinstance(policy, type):
        raise InputError(f"give an instance of {policy.__name__}, not the class")
    if isinstance(policy, Policy):
        return policy
    if not callable(policy):
        raise InputError(
            "a policy is a function of one observation, or has reset(mission, seed) and "
            f"act(team); {policy!r:.60} is neither"
        )
    return Shared(policy)


def origin(policy: Any) -> Any:
    """What the user gave, from which `as_policy` made this policy."""
    return policy.function if isinstance(policy, Shared) else policy
