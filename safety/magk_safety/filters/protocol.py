"""The interface to every safety filter."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from numpy.typing import ArrayLike

from magk_env.jit import Floats


@runtime_checkable
class Filter(Protocol):
    """Stands between a policy and the aircraft for one flight. It is made from the `Mission`.

    It may also have `reasons()`, which gives a few words or None for each follower's last action,
    and a dict of numbers `counts`, which results record.
    """

    def filter(self, states: Floats, actions: Floats) -> ArrayLike:
        """The actions (followers, 3) to fly, given the measured states and the policy's actions.

        It is called once a step. A follower that is not in the air has NaN for its state.
        """


class Explaining(Protocol):
    """A filter that says why it changed an action."""

    def reasons(self) -> Sequence[str | None]:
        """A list with a few words, or None, for each follower's last action."""
