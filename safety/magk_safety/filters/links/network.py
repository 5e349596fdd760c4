"""A seeded model of the links between followers."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Generic, Self, TypeVar

import numpy as np

from magk_env.errors import InputError

Message = TypeVar("Message")

MAX_DELAY = 1e12  # s


@dataclass(frozen=True)
class Links:
    """How messages between followers fare. Each takes at least one step.

    Attributes:
        delay: Seconds at most. Each message takes from half of it to all, so some overtake others.
        loss: The chance that a message is lost, for each receiver on its own.
        partitions: Rows of (from, until, followers). Between those times in seconds, nothing sent
            passes between the followers with these indices and the rest.
    """

    delay: float = 0.0
    loss: float = 0.0
    partitions: Sequence[tuple[float, float, Sequence[int]]] = ()

    def __post_init__(self) -> None:
        numbers = isinstance(self.delay, Real) and isinstance(self.loss, Real)
        if not (numbers and 0 <= self.delay <= MAX_DELAY and 0 <= self.loss <= 1):
            raise InputError(
                f"links have a delay from 0 to {MAX_DELAY:g} s and a loss from 0 to 1, "
                f"not {self.delay!r:.40} and {self.loss!r:.40}"
            )
        try:
            sound = all(a <= b and isinstance(group, Collection) for a, b, group in self.partitions)
        except (TypeError, ValueError):
            sound = False
        if not sound:
            raise InputError("a partition is (from, until, followers), with from at most until")

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Self:
        try:
            return cls(**table)
        except TypeError:
            raise InputError(f"links have a delay, a loss and partitions, not {[*table]}") from None


class Network(Generic[Message]):
    def __init__(self, links: Links, followers: int, dt: float, seed: int | None) -> None:
        if any(each not in range(followers) for *_, group in links.partitions for each in group):
            raise InputError(f"a partition names a follower outside 0 to {followers - 1}")
        self._links, self._followers, self._dt = links, followers, dt
        self._random = np.random.default_rng(seed)
        self._in_flight: defaultdict[int, list[tuple[int, Message]]] = defaultdict(list)

    def broadcast(self, step: int, sender: int, message: Message) -> None:
        links, time = self._links, step * self._dt
        for receiver, (luck, share) in enumerate(
            self._random.random((self._followers, 2)).tolist()
        ):
            cut = any(
                start <= time < end and (sender in group) != (receiver in group)
                for start, end, group in links.partitions
            )
            if receiver != sender and luck >= links.loss and not cut:
                steps = max(math.ceil(links.delay * (1 + share) / 2 / self._dt), 1)
                self._in_flight[step + steps].append((receiver, message))

    def deliver(self, step: int) -> list[tuple[int, Message]]:
        """The messages that arrive now, each with its receiver."""
        return self._in_flight.pop(step, [])
