"""Suites: the frozen ones that ship as data, and users' folders of scenarios."""

import hashlib
import json
import operator
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias

from magk_env.errors import InputError
from magk_env.files.folders import check_whole
from magk_env.files.obstacles import Obstacle
from magk_env.files.scenario import Scenario
from magk_env.files.storage import PathLike
from magk_env.mission import Mission
from magk_env.worlds.recipes import RECIPES

DATA = Path(__file__).parent / "data"
MAX_SCENARIOS = 10_000
ENDLESS = "endless-"  # and a kind, is the name of an endless suite


class Frozen(NamedTuple):
    kind: str
    size: int


BUILT_IN = {
    "paper": Frozen("paper", 100),
    "train": Frozen("paper", 500),
    "dense": Frozen("dense", 25),
    "city": Frozen("city", 25),
    "gate": Frozen("gate", 5),
    "swarm": Frozen("swarm", 10),
    "windy": Frozen("windy", 100),
    "traffic": Frozen("traffic", 50),
    "narrows": Frozen("narrows", 50),
    "intruders": Frozen("intruders", 50),
    "transfer": Frozen("transfer", 60),
    "windy-train": Frozen("windy", 500),
    "dense-train": Frozen("dense", 150),
    "city-train": Frozen("city", 80),
    "gate-train": Frozen("gate", 40),
    "traffic-train": Frozen("traffic", 200),
    "narrows-train": Frozen("narrows", 200),
    "intruders-train": Frozen("intruders", 200),
}


class Suite:
    """A named sequence of scenarios. It never changes, so copies share it."""

    def __init__(
        self, name: str, entries: Sequence[Scenario | str], *, source: Path | None = None
    ) -> None:
        self.name, self.source = name, source  # the file or folder from which it was read
        self._entries = tuple(entries)  # a built-in world stays a line of JSON until it is used
        self._missions: dict[tuple[int, float | None, bool, int], Mission] = {}

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, index: int) -> Scenario:
        entry = self._entries[operator.index(index)]
        return Scenario.model_validate_json(entry) if isinstance(entry, str) else entry

    def __iter__(self) -> Iterator[Scenario]:
        return map(self.__getitem__, range(len(self)))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Suite, (self.name, self._entries)

    @property
    def is_built_in(self) -> bool:
        """Whether it is one that ships. A user's may have the same name."""
        return self.name in BUILT_IN and self._entries == built_in(self.name)._entries

    def label(self) -> str:
        """Its name, written so that it cannot pass for a built-in suite that it is not."""
        return f"./{self.name}" if self.name in BUILT_IN and not self.is_built_in else self.name

    def to_dict(self) -> dict[str, Any]:
        """As plain lists and numbers, which `load_suite` takes."""
        return {"name": self.name, "scenarios": [scenario.to_dict() for scenario in self]}

    def loaded(self) -> list[Scenario]:
        """The scenarios that came from the user, as against those that ship."""
        return [entry for entry in self._entries if isinstance(entry, Scenario)]

    def mission(
        self,
        index: int,
        dt: float | None = None,
        fixed_speed: bool = False,
        observation_version: int = 0,
    ) -> Mission:
        """A scenario made ready to fly, kept for the next time it is asked for."""
        key = index, dt, fixed_speed, observation_version
        if key not in self._missions:
            self._missions[key] = Mission(self[index], *key[1:])
        return self._missions[key]

    def digest(self) -> str:
        """A SHA-256 of the scenarios' content, whatever the layout of their files."""
        tables = [scenario.model_dump(mode="json", exclude_defaults=True) for scenario in self]
        return hashlib.sha256(json.dumps(tables, sort_keys=True).encode()).hexdigest()


def load_suite(suite: Suite | PathLike | Mapping[str, Any]) -> Suite:
    """A built-in suite by name, a folder's .toml and .json files in natural order, or one world.

    A built-in name is always the built-in suite. A folder of that name is "./gate", or a `Path`.
    """
    if isinstance(suite, Suite):
        return suite
    if isinstance(suite, Mapping) and suite.keys() == {"name", "scenarios"}:
        return Suite(suite["name"], [load_scenario(each) for each in suite["scenarios"]])
    name = None if isinstance(suite, os.PathLike) else getattr(suite, "name", suite)
    if is_endless(name):
        raise InputError(
            f"{name} has no last world, so only an environment takes it: give a fixed suite, "
            "or in Python its first worlds, as in EndlessSuite(kind).first(20)"
        )
    if not isinstance(suite, str | os.PathLike):
        raise InputError(f"a suite is a name, a folder or a Suite, not {type(suite).__name__}")
    if suite in BUILT_IN:
        return built_in(str(suite))
    folder = Path(suite)
    if not folder.is_dir():
        if not (folder.is_file() or str(suite).partition("/")[0] in BUILT_IN):
            raise InputError(
                f"unknown suite {str(suite)!r}: give a folder, a file, or {', '.join(BUILT_IN)}"
                f"; to train, also {ENDLESS}KIND for {', '.join(RECIPES)}"
            )
        only = load_scenario(suite)
        if folder.is_file():
            return Suite(folder.name, [only], source=folder)
        return Suite(str(suite), [only])
    paths = scenario_files(folder)
    if not 0 < len(paths) <= MAX_SCENARIOS:
        raise InputError(
            f"{folder}: a suite has 1 to {MAX_SCENARIOS:,} .toml or .json files, not {len(paths)}"
        )
    paths.sort(key=lambda path: (re.sub(r"\d+", lambda run: run[0].zfill(20), path.name), path))
    return Suite(folder.resolve().name, [load_scenario(path) for path in paths], source=folder)


def scenario_files(folder: Path) -> list[Path]:
    check_whole(folder)
    return [
        path
        for path in folder.iterdir()
        if path.suffix.lower() in (".toml", ".json") and not path.name.startswith(".")
    ]


ScenarioLike: TypeAlias = Scenario | PathLike | Mapping[str, Any]


def load_scenario(scenario: ScenarioLike) -> Scenario:
    """A built-in world such as "paper/17", a file, or a table of a file's keys.

    A file's name is its default name.
    """
    if isinstance(scenario, Scenario):
        return scenario
    if isinstance(scenario, Mapping):
        return Scenario.from_dict(dict(scenario))
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(
            f"a scenario is a name, a path or a Scenario, not {type(scenario).__name__}"
        )
    suite, _, index = str(scenario).partition("/")
    if suite in BUILT_IN and isinstance(scenario, str) and not Path(scenario).is_file():
        if _is_world(scenario):
            return built_in(suite)[int(index)]
        if not (
            Path(suite).is_dir() and Path(index).suffix
        ):  # or else it is a file that is missing
            last = BUILT_IN[suite].size - 1
            raise InputError(f"no scenario {scenario!r}: there are {suite}/0 to {suite}/{last}")
    loaded = Scenario.load(scenario)
    return loaded.model_copy(update={"name": loaded.name or Path(scenario).name[:200]})


@cache
def built_in(name: str) -> Suite:
    return Suite(name, (DATA / f"{name}.jsonl").read_text(encoding="utf-8").splitlines())


def is_for_training(name: str) -> bool:
    """Of a built-in suite. The others are test suites."""
    return name.endswith("train")


def overlapping_tests(suite: Suite) -> set[str]:
    """Those that share a world with it.

    A world is known by its obstacles, whatever its name, its team, its route and its wind.
    """
    if suite.is_built_in:
        return set() if is_for_training(suite.name) else {suite.name}
    owners = _test_suites_by_obstacles()
    return {name for world in suite if (name := owners.get(frozenset(world.obstacles)))}


@cache
def _test_suites_by_obstacles() -> dict[frozenset[Obstacle], str]:
    names = (name for name in BUILT_IN if not is_for_training(name))
    return {frozenset(world.obstacles): name for name in names for world in built_in(name)}


def is_endless(name: object) -> bool:
    return isinstance(name, str) and name in (ENDLESS + kind for kind in RECIPES)


def as_argument(path: PathLike) -> str:
    """A path as text that no command or function takes for a built-in name."""
    text = os.fspath(path)
    return f"./{text}" if text in BUILT_IN or is_endless(text) or _is_world(text) else text


def _is_world(name: str) -> bool:
    suite, _, index = name.partition("/")
    is_number = re.fullmatch(r"[0-9]{1,9}", index) is not None
    return suite in BUILT_IN and is_number and int(index) < BUILT_IN[suite].size
