"""Training worlds without end, drawn from the recipes as they are needed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cache, lru_cache
from itertools import chain
from numbers import Integral, Real
from typing import Any, Self

import numpy as np

from magk_env.errors import InputError
from magk_env.files.numbers import LARGEST
from magk_env.files.scenario import MAX_FOLLOWERS, Scenario
from magk_env.mission import Mission
from magk_env.worlds.recipes import RECIPES, Draft, check_kind, planned, seeded_by
from magk_env.worlds.suites import (
    BUILT_IN,
    ENDLESS,
    MAX_SCENARIOS,
    Suite,
    built_in,
    is_endless,
    is_for_training,
)

NUMBERS = range(2**53)  # of worlds; JSON and floats hold each exactly
MAX_DENSITY = 4
_TRIES = 20


@dataclass(frozen=True)
class EndlessSuite:
    """Training worlds of one kind, numbered from 0 to 2**53 - 1, for an environment's `suite`.

    `suite[number]` is always the same `Scenario`, and never a world of a test suite.

    Args:
        kind: As for `generate_scenario`.
        followers: By default the kind's own number. Its formation is cut short, or repeated
            behind itself.
        density: Multiplies the number of obstacles, and of tracks of traffic, from 0 to 4.
        wind: Bounds (horizontal, vertical) in m/s, in place of the kind's own.
        episodes_per_world: How long a team keeps a world. Planning a new one takes as long as
            training on several episodes.
    """

    kind: str = "paper"
    followers: int | None = None
    density: float = 1.0
    wind: tuple[float, float] | None = None
    episodes_per_world: int = 64

    __iter__ = None  # or `list(suite)` would never return

    def __post_init__(self) -> None:
        check_kind(self.kind)
        plain: dict[str, Any] = {
            "density": _number("density", self.density, MAX_DENSITY),
            "episodes_per_world": _count("episodes_per_world", self.episodes_per_world, 10**9),
        }
        if self.followers is not None:
            plain["followers"] = _count("followers", self.followers, MAX_FOLLOWERS)
        if (wind := self.wind) is not None:
            wind = wind.tolist() if isinstance(wind, np.ndarray) else wind
            if not (isinstance(wind, tuple | list) and len(wind) == 2):
                raise InputError(f"wind is (horizontal, vertical) in m/s, not {wind!r:.40}")
            plain["wind"] = tuple(_number("a bound on the wind", each, LARGEST) for each in wind)
        vars(self).update(plain)

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Self:
        """From its arguments, as a spec's JSON holds them."""
        if unknown := table.keys() - {each.name for each in fields(cls)}:
            raise InputError(f"an endless suite has no argument {unknown.pop()!r:.40}")
        return cls(**table)

    @property
    def name(self) -> str:
        return ENDLESS + self.kind

    def __getitem__(self, number: int) -> Scenario:
        return self.mission(number).scenario

    def first(self, count: int) -> Suite:
        """Its first worlds as an ordinary suite, on which a policy can be scored."""
        numbers = range(_count("the number of worlds", count, MAX_SCENARIOS))
        return Suite(self.name, [self[number] for number in numbers])

    def mission(
        self,
        number: int,
        dt: float | None = None,
        fixed_speed: bool = False,
        observation_version: int = 0,
    ) -> Mission:
        """A world made ready to fly. Only the last few are kept."""
        return _mission(self, self.number(number), dt, fixed_speed, observation_version)

    def number(self, world: Any) -> int:
        """That of a world that is given by its number or its name."""
        number = world
        if isinstance(world, str):
            suite, _, digits = world.partition("/")
            is_ours = suite == self.name and digits.isdecimal() and len(digits) < 20
            number = int(digits) if is_ours else None
        if isinstance(number, Integral) and not isinstance(number, bool) and int(number) in NUMBERS:
            return int(number)
        raise InputError(
            f"no world {world!r:.60} here: give a number from 0 to 2**53 - 1, "
            f"or a name such as '{self.name}/0'"
        )


def as_endless(suite: object) -> EndlessSuite | None:
    """What an argument means, if it is such a suite, its name or its arguments."""
    if isinstance(suite, str) and is_endless(suite):
        return EndlessSuite(suite.removeprefix(ENDLESS))
    if isinstance(suite, Mapping) and "kind" in suite:
        return EndlessSuite.from_dict(suite)
    return suite if isinstance(suite, EndlessSuite) else None


def _count(name: str, value: Any, most: int) -> int:
    if isinstance(value, bool) or not (isinstance(value, Integral) and 1 <= int(value) <= most):
        raise InputError(f"{name} is a whole number from 1 to {most:,}, not {value!r:.40}")
    return int(value)


def _number(name: str, value: Any, most: float) -> float:
    if not (isinstance(value, Real) and not value < 0 and value <= most):
        raise InputError(f"{name} is a number from 0 to {most:g}, not {value!r:.40}")
    return float(value)


@lru_cache(maxsize=128)
def _mission(
    suite: EndlessSuite, number: int, dt: float | None, fixed_speed: bool, version: int
) -> Mission:
    if (dt, fixed_speed, version) == (None, False, 0):
        return _draw(suite, f"{suite.name}/{number}")
    return Mission(suite[number], dt, fixed_speed, version)


def _draw(suite: EndlessSuite, name: str) -> Mission:
    """The world seeded by `name`. It is drawn again if it cannot be flown, or is a test world."""
    random, cause = seeded_by(name), "it is a world of a test suite"
    for _ in range(_TRIES):
        draft = RECIPES[suite.kind](random)
        try:
            scenario = planned(name, _varied(suite, draft, random), random)
            if _surroundings(scenario) not in _test_worlds(suite.kind):
                mission = Mission(scenario)
                mission.start()
                return mission
        except InputError as error:
            # Advice after a semicolon is for the author of a scenario.
            cause = str(error).removeprefix(f"{name}: ").partition("; ")[0]
    raise InputError(f"{suite} gave no world to fly in {_TRIES} tries. In the last, {cause}")


def _varied(suite: EndlessSuite, draft: Draft, random: np.random.Generator) -> Draft:
    """A recipe's draft with the suite's arguments. It knows nothing of any one recipe."""
    table = draft.table
    changes: dict[str, Any] = {}
    if suite.followers is not None:
        slots = np.array(table["offsets"], float)
        depth = max(-slots[:, 0].min(), np.ptp(slots[:, 0]) + 1.1 * table["separation"])
        repeats, places = np.divmod(np.arange(suite.followers), len(slots))
        changes["offsets"] = (slots[places] - np.outer(repeats, [depth, 0, 0])).tolist()
    if suite.density != 1:
        # Whole fields of the recipe are laid over each other, and then a share of one more.
        others = (RECIPES[suite.kind](random).table for _ in range(math.floor(suite.density)))
        *whole, last = (each.get("obstacles", []) for each in (table, *others))
        kept = np.sort(random.permutation(len(last))[: round(suite.density % 1 * len(last))])
        changes["obstacles"] = [*chain(*whole), *(last[each] for each in kept)]
    if suite.wind is not None:
        bounds = dict(zip(("horizontal", "vertical"), suite.wind, strict=True))
        changes["wind"] = bounds if any(suite.wind) else None
    return draft._replace(table=table | changes, tracks=round(suite.density * draft.tracks))


def _surroundings(scenario: Scenario) -> tuple[Any, ...]:
    """All that a policy could learn by heart, whoever flies there and in whatever wind."""
    varying = "name", "offsets", "wind", "leader", "traffic"
    return tuple(value for key, value in scenario if key not in varying)


@cache
def _test_worlds(kind: str) -> frozenset[tuple[Any, ...]]:
    """Other seeds are not enough: a recipe that rounds its numbers can repeat itself."""
    names = (
        name for name, suite in BUILT_IN.items() if suite.kind == kind and not is_for_training(name)
    )
    return frozenset(_surroundings(world) for name in names for world in built_in(name))
