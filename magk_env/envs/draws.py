"""How a team's next world is drawn: from a fixed suite, or from an endless one."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from magk_env.envs.pool import Pool
from magk_env.errors import InputError, MagkError
from magk_env.filters.protocol import Checking
from magk_env.mission import Mission
from magk_env.protocols import provides
from magk_env.worlds.endless import NUMBERS, EndlessSuite, as_endless

MAX_LISTED = 1_000_000
_TRIES = 10


class FixedDraws:
    """A world at each episode. `worlds` is None or a tuple of indices."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool

    def require(self, filter: object) -> None:
        """A fixed suite passes over no world: one that a filter refuses is an error."""

    def examples(self) -> list[Mission]:
        """Worlds that stand for all that can be drawn."""
        return [self._pool[index] for index in range(len(self._pool))]

    def checked(self, worlds: Any) -> Any:
        if isinstance(worlds, EndlessSuite):
            raise InputError("worlds can be an EndlessSuite only if the environment's suite is one")
        return _listed(worlds, self._pool.index)

    def draw(self, team: int, worlds: Any, random: np.random.Generator, chosen: Any) -> int:
        """The number of a team's next world: the one `chosen`, or else one of its `worlds`."""
        worlds = worlds or range(len(self._pool))
        drawn = worlds[random.integers(len(worlds))]  # always: a choice shifts no later draw
        return int(drawn) if chosen is None else self._pool.index(chosen)

    def mission(self, team: int, number: int) -> Mission:
        """The world that the team has just drawn."""
        return self._pool[number]


class _Drawn(NamedTuple):
    number: int
    mission: Mission


class _Kept(NamedTuple):
    """A team's world, and what it was drawn with."""

    drawn: _Drawn
    worlds: Any
    random: np.random.Generator
    episodes_left: int


class EndlessDraws:
    """A team keeps its world for some episodes, unless its generator or its `worlds` change.

    `worlds` is None, a tuple of numbers, or another endless suite.
    """

    def __init__(self, pool: Pool, suite: EndlessSuite) -> None:
        self._pool, self._suite = pool, suite
        self._filters: list[Checking] = []
        self._kept: dict[int, _Kept] = {}
        self._flown: dict[int, _Drawn] = {}  # the kept world, unless another was chosen

    def require(self, filter: object) -> None:
        """From now on, pass over the worlds that a filter or its class refuses."""
        if provides(filter, Checking):
            self._filters.append(filter)
            self._kept.clear()
            self.examples()

    def examples(self) -> list[Mission]:
        return [self._first(None).mission]

    def checked(self, worlds: Any) -> Any:
        worlds = as_endless(worlds) or _listed(worlds, self._suite.number)
        self._first(worlds)  # now, so that no restart can fail
        return worlds

    def draw(self, team: int, worlds: Any, random: np.random.Generator, chosen: Any) -> int:
        suite, kept = self._source(worlds)[0], self._kept.get(team)
        if not (kept and kept.episodes_left and kept.random is random and kept.worlds == worlds):
            kept = _Kept(self._new(worlds, random), worlds, random, suite.episodes_per_world)
        self._kept[team] = kept._replace(episodes_left=kept.episodes_left - 1)
        self._flown[team] = (
            kept.drawn if chosen is None else self._made(suite, suite.number(chosen))
        )
        return self._flown[team].number

    def mission(self, team: int, number: int) -> Mission:
        return self._flown[team].mission

    def _source(self, worlds: Any) -> tuple[EndlessSuite, Sequence[int]]:
        if isinstance(worlds, EndlessSuite):
            return worlds, NUMBERS
        return self._suite, worlds or NUMBERS

    def _new(self, worlds: Any, random: np.random.Generator) -> _Drawn:
        suite, numbers = self._source(worlds)
        for _ in range(_TRIES):
            with suppress(MagkError):
                return self._made(suite, numbers[int(random.integers(len(numbers)))])
        return self._first(worlds)

    def _first(self, worlds: Any) -> _Drawn:
        """The first that passes. If none of the first few does, the last one's refusal stands."""
        suite, numbers = self._source(worlds)
        *early, last = numbers[:_TRIES]
        for number in early:
            with suppress(MagkError):
                return self._made(suite, number)
        return self._made(suite, last)

    def _made(self, suite: EndlessSuite, number: int) -> _Drawn:
        pool = self._pool
        mission = suite.mission(number, *pool.settings)
        if mission.followers != pool.followers:
            raise InputError(
                f"an environment needs one team size: give {suite.name} followers={pool.followers}"
            )
        if mission.disturbed and not pool.disturbed:
            raise InputError(
                "an environment that was made for calm air cannot fly in wind or noise: "
                "make it with the windy suite, and then set worlds to the calm one"
            )
        for filter in self._filters:
            filter.check(mission)
        return _Drawn(number, mission)


def _listed(worlds: Any, index: Callable[[Any], int]) -> tuple[int, ...] | None:
    if worlds is None:
        return None
    worlds = worlds.tolist() if isinstance(worlds, np.ndarray) else worlds
    many = worlds if isinstance(worlds, Iterable) and not isinstance(worlds, str) else [worlds]
    indices = tuple(map(index, islice(many, MAX_LISTED + 1)))
    if not indices:
        raise InputError("worlds needs at least one index or name, or None for all of them")
    if len(indices) > MAX_LISTED:
        raise InputError(f"worlds lists at most {MAX_LISTED:,}; None means all of them")
    return tuple(sorted(indices)) if isinstance(worlds, set | frozenset) else indices
