"""A seeded model of the radio links between aircraft."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from magk_env.errors import InputError
from magk_env.jit import Integers

MAX_DELAY = 1e12  # s
MAX_IN_FLIGHT = 50_000_000


@dataclass(frozen=True)
class Links:
    """How messages between aircraft fare. Each takes at least one step.

    Attributes:
        delay: Seconds at most. Each message takes from half of it to all, so some overtake others.
        loss: The chance that a message is lost, for each receiver on its own.
        partitions: Rows of (from, until, followers). From one time in seconds to the other, both
            included, nothing sent passes between the followers with these indices and the rest,
            which has the leader.
    """

    delay: float = 0.0
    loss: float = 0.0
    partitions: Iterable[tuple[float, float, Iterable[int]]] = ()

    def __post_init__(self) -> None:
        numbers = isinstance(self.delay, Real) and isinstance(self.loss, Real)
        if not (numbers and 0 <= self.delay <= MAX_DELAY and 0 <= self.loss <= 1):
            raise InputError(
                f"links have a delay from 0 to {MAX_DELAY:g} s and a loss from 0 to 1, "
                f"not {self.delay!r:.40} and {self.loss!r:.40}"
            )
        object.__setattr__(self, "partitions", _checked_partitions(self.partitions))

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Self:
        try:
            return cls(**table)
        except TypeError:
            raise InputError(f"links have a delay, a loss and partitions, not {[*table]}") from None


def _checked_partitions(given: Any) -> tuple[tuple[float, float, tuple[int, ...]], ...]:
    """A copy, since an iterator can be read only once, and a list may change."""
    try:
        rows = [(start, end, tuple(group)) for start, end, group in given]
        if all(
            isinstance(start, Real)
            and isinstance(end, Real)
            and float(start) <= float(end)
            and all(isinstance(each, Integral) for each in group)
            for start, end, group in rows
        ):
            return tuple((float(a), float(b), tuple(map(int, group))) for a, b, group in rows)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(
        "a partition is (from, until, followers): two numbers of seconds in order, and a list of "
        f"indices. That does not hold for {given!r:.60}"
    )


def as_links(links: Links | Mapping[str, Any] | None) -> Links | None:
    """A table stands for the arguments of `Links`, as in a Gymnasium spec's JSON."""
    if isinstance(links, Mapping):
        return Links.from_dict(links)
    if not isinstance(links, Links | None):
        raise InputError(f"links is a Links, such as Links(delay=2), or None, not {links!r:.40}")
    return links


class Network:
    """Between the followers' radios and the leader's, which comes last. Each hears itself.

    Attributes:
        span: More steps than any message takes. One that would outlast the mission is lost.
    """

    def __init__(
        self, links: Links, followers: int, dt: float, steps: int, seed: int | None
    ) -> None:
        if any(each not in range(followers) for *_, group in links.partitions for each in group):
            raise InputError(f"a partition names a follower outside 0 to {followers - 1}")
        self._links, self._dt, self._random = links, dt, np.random.default_rng(seed)
        self.span, radios = max(min(math.ceil(links.delay / dt), steps), 1) + 1, followers + 1
        if self.span * radios**2 > MAX_IN_FLIGHT:
            raise InputError(
                f"{followers} followers and a delay of {self.span - 1:,} steps are past the limit "
                f"of {MAX_IN_FLIGHT:,} messages on their way"
            )
        self._arrivals = np.full((self.span, radios, radios), -1, np.int32)

    def broadcast(self, step: int, senders: NDArray[np.bool_]) -> None:
        links, time = self._links, step * self._dt
        luck, shares = self._random.random((2, *self._arrivals.shape[1:]))
        steps = np.maximum(np.ceil(links.delay * (1 + shares) / 2 / self._dt), 1).astype(int)
        arrives = (luck >= links.loss) & (steps < self.span)
        for start, end, group in links.partitions:
            if start <= time <= end:
                is_in = np.isin(np.arange(len(senders)), list(group))
                arrives &= is_in[:, None] == is_in
        np.fill_diagonal(arrives, True)
        np.fill_diagonal(steps, 1)
        to, by = np.nonzero(arrives & senders)
        self._arrivals[(step + steps[to, by]) % self.span, to, by] = step

    def deliver(self, step: int) -> Integers:
        """By receiver and sender, the step at which a message that arrives now was sent, or -1.

        Of two that arrive together it gives the newer.
        """
        arrivals = np.array(self._arrivals[step % self.span], np.int64)
        self._arrivals[step % self.span] = -1
        return arrivals
