"""The interface to every safety filter, and what more a filter may declare."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeAlias, runtime_checkable

from numpy.typing import ArrayLike

from magk_env.jit import Floats
from magk_env.mission import Mission


@runtime_checkable
class Filter(Protocol):
    """Stands between a policy and the aircraft for one flight. It is made from the `Mission`.

    Its constructor is also given those of these keywords that it names with no default but None:
    `start`, the first measured states; `seed`, for its own random numbers; and `lookahead`, a
    `Lookahead` with the policy's plans. docs/how-to/filters.md lists its optional methods.
    """

    def filter(self, states: Floats, actions: Floats) -> ArrayLike:
        """The actions (followers, 3) to fly, given the measured states and the policy's actions.

        It is called once a step. A follower that is not in the air has NaN for its state.
        """


# A filter's class, or a `functools.partial` of it with settings.
MakeFilter: TypeAlias = Callable[..., Filter]


class Explaining(Protocol):
    def reasons(self) -> Sequence[str | None]:
        """A list with a few words, or None, for each follower's last action."""


class Lapsing(Protocol):
    def lapsed(self) -> ArrayLike:
        """For each follower, whether the last states showed the filter's promise to be void."""


class Checking(Protocol):
    """On a filter's class, so that an endless suite passes over the worlds that it refuses."""

    def check(self, mission: Mission) -> object:
        """Raise `MagkError` if it cannot fly this mission."""


class Admitting(Protocol):
    def admit(self, follower: int, state: Floats) -> bool:
        """Whether a follower may join now, in this state. If not, it asks again after a step."""

    def release(self, follower: int) -> None:
        """This follower has left."""


class Rerouting(Protocol):
    def take_traffic(self, mission: Mission) -> object:
        """Fly on in this mission, which has one more track, and answer true; or answer false."""


class Reporting(Protocol):
    def report(self, track: int, time: float, place: Floats) -> None:
        """Before a step: where a track that strays is now."""


class Trajectory(Protocol):
    def states(self, times: ArrayLike) -> Floats:
        """Rows of (x, y, z, heading) at `times`, in seconds from the start."""


class Committing(Protocol):
    """A filter that holds a checked trajectory for each follower, and flies it when given NaN."""

    def commitments(self) -> Sequence[Trajectory | None]:
        """Each follower's, or None if it is not in the air."""


class Sketching(Protocol):
    def sketch(self, step: int) -> Floats:
        """What to draw ahead of the followers from `step` on, as `Flight.commitments` keeps it."""
