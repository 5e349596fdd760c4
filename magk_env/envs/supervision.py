"""What the environment, and wrappers further out, expect of a filter that keeps commitments."""

from collections.abc import Mapping
from typing import Protocol

from numpy.typing import ArrayLike

from magk_env.jit import Floats
from magk_env.policies.protocol import Policy


class Supervisor(Protocol):
    """Sees an episode as it really flies, whatever wrappers lie around the environment.

    Set it as the environment's `supervisor` after a reset, which removes the one before.
    """

    def decided(self, policy: Policy, observations: Mapping[str, Floats], actions: Floats) -> None:
        """`fly` showed a policy these observations, and is about to send in its actions."""

    def inspect(self, actions: Floats) -> None:
        """These actions are about to be flown, unless this raises."""

    def admit(self, follower: int, state: Floats) -> bool:
        """Whether a follower may join in this state."""

    def sketch(self) -> Floats | None:
        """The commitments now held, if any, as a `Flight` keeps them."""


class Unsupervised:
    """The `Supervisor` that allows everything."""

    def decided(self, policy: Policy, observations: Mapping[str, Floats], actions: Floats) -> None:
        pass

    def inspect(self, actions: Floats) -> None:
        pass

    def admit(self, follower: int, state: Floats) -> bool:
        return True

    def sketch(self) -> Floats | None:
        return None


class Trajectory(Protocol):
    def states(self, times: ArrayLike) -> Floats:
        """Rows of (x, y, z, heading) at `times`, in seconds from the start."""


class Committing(Protocol):
    """An environment whose followers hold commitments, and fly them when given NaN."""

    def commitments(self) -> Mapping[str, Trajectory]:
        """That of each agent in the air."""
