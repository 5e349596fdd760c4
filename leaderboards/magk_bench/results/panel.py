"""The panel: the policies under which every filter flies, and the figures that compare them."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from magk_bench.loading.policies import HOSTILE
from magk_bench.results.paired import Sample, mean_of, mean_score, time_of
from magk_bench.results.schema import EpisodeResult, Result, SuiteId
from magk_bench.results.statistics import Estimate, wilson_interval
from magk_bench.results.verify import read_results
from magk_bench.settings import Conditions, Settings
from magk_env.errors import InputError

ORDINARY = "tracker", "ppo", "planner"
PANEL = *ORDINARY, *HOSTILE
NEEDS_TRAFFIC = "ram-traffic"  # with none, it is the tracker
ALONE = "none"


class Column(NamedTuple):
    group: str
    name: str
    style: str  # of a number

    @property
    def heading(self) -> str:
        return f"{self.group}, {self.name}" if self.group else self.name


SAFE = [Column("Safe", each, ".1%") for each in ("ordinary", "hostile")]
PRICES = [Column("Price (m)", each, ".2f") for each in ORDINARY]
NEEDLESS = [Column("Safe alone", each, ".1%") for each in ("changed", "untouched")]
CORRECTIONS = {
    Column("Corrections", "number", ".1f"): "corrections",
    Column("Corrections", "sum", ".1f"): "correction_sum",
    Column("Corrections", "greatest", ".2f"): "correction_max",
    Column("", "Chatter", ".3f"): "roughness",
}
TIMES = [Column("Time (µs)", each, ",.0f") for each in ("mean", "99th")]
COLUMNS = [*SAFE, *PRICES, *NEEDLESS, *CORRECTIONS, *TIMES]


class Entry(NamedTuple):
    """One filter, under every policy of the panel."""

    title: str
    machine: str
    samples: dict[Column, Sample]
    figures: dict[Column, Estimate | None]

    def safe_flights(self, column: Column) -> tuple[int, int]:
        episodes = self.samples[column].episodes
        return sum(bool(each.scores and each.scores.safe) for each in episodes), len(episodes)


class Panel(NamedTuple):
    """The filters that flew the same worlds in the same conditions. The last entry is no filter."""

    suite: SuiteId
    worlds: int
    conditions: tuple[str, ...]  # as command-line options
    entries: list[Entry]

    def title(self) -> str:
        part = f"the first {self.worlds} worlds of " * (self.worlds < self.suite.size)
        return " ".join([f"Filters on {part}{self.suite.name}", *self.conditions])

    @property
    def machine(self) -> str:
        """That on which most filters were timed."""
        return Counter(each.machine for each in self.entries).most_common(1)[0][0]

    def differences(self, one: Entry, other: Entry) -> dict[Column, Estimate | None]:
        """Times from two machines are not compared."""
        return {
            column: None
            if column in TIMES and one.machine != other.machine
            else one.samples[column].minus(other.samples[column], self.worlds)
            for column in COLUMNS
        }


def filter_title(settings: Settings) -> str:
    conditions = conditions_of(settings).changed_options()
    own = [each for each in settings.changed_options() if each not in conditions]
    return " ".join([settings.filter_title(), *own])


def conditions_of(settings: Settings) -> Settings:
    """What every filter of a panel shares."""
    shared = Conditions.model_fields.keys() - {"observation_version"} | {"seed"}
    return Settings(**{name: getattr(settings, name) for name in shared})


def read_panels(folder: Path) -> list[Panel]:
    flown: dict[tuple[SuiteId, int, tuple[str, ...]], dict[str, dict[str, Result]]] = {}
    for file, result in read_results(folder).items():
        policy, title = result.settings.policy, filter_title(result.settings)
        is_varied = (result.seeds or 1) > 1 or result.settings.action_repeat
        if policy not in PANEL or result.format < 4 or is_varied:
            raise InputError(f"{folder / file} is not from magk bench --panel: move it elsewhere")
        key = result.suite, result.worlds, (*conditions_of(result.settings).changed_options(),)
        results = flown.setdefault(key, {}).setdefault(title, {})
        if results.setdefault(policy, result) is not result:
            raise InputError(f"{folder / file} is a second result of {result.title()}: remove one")
    panels = []
    for (suite, worlds, conditions), filters in flown.items():
        policies = ({*PANEL} - {NEEDS_TRAFFIC}).union(*filters.values())
        for title in {ALONE, *filters}:
            if missing := policies - filters.get(title, {}).keys():
                raise InputError(
                    f"{folder} lacks {min(missing)} behind {title} on {suite.name}: fly that panel "
                    "again, or remove the filter's other results"
                )
        entries = [_entry(title, results, filters[ALONE]) for title, results in filters.items()]
        panels.append(Panel(suite, worlds, conditions, sorted(entries, key=_order)))
    return panels


def _entry(title: str, results: dict[str, Result], alone: dict[str, Result]) -> Entry:
    def episodes(source: dict[str, Result], policies: Iterable[str]) -> list[EpisodeResult]:
        return [each for name in policies if name in source for each in source[name].episodes]

    ordinary = episodes(results, ORDINARY)
    pairs = zip(ordinary, episodes(alone, ORDINARY), strict=True)
    needless = [own for own, bare in pairs if bare.scores and bare.scores.safe]
    samples = [
        mean_score(ordinary, "safe"),
        mean_score(episodes(results, HOSTILE), "safe"),
        *(mean_score(results[policy].episodes, "formation_error") for policy in ORDINARY),
        mean_score(needless, "intervention_rate"),
        mean_of(needless, lambda each: bool(each.scores and not each.scores.intervention_rate)),
        *(mean_score(ordinary, name) for name in CORRECTIONS.values()),
        time_of(ordinary, "filter_times"),
        time_of(ordinary, "filter_times", 0.99),
    ]
    machine = "; ".join(sorted({results[policy].machine for policy in ORDINARY}))
    named, worlds = dict(zip(COLUMNS, samples, strict=True)), results[ORDINARY[0]].worlds
    for column, sample in named.items():
        if column not in SAFE and any(each.failure for each in sample.episodes):
            named[column] = mean_score([], "safe")  # the rest could be its easy worlds
    figures = {column: sample.estimate(worlds) for column, sample in named.items()}
    for column in SAFE:  # a bootstrap of flights that were all safe has no width
        if found := figures[column]:
            ends = *found.interval, *wilson_interval(found.value * worlds, worlds)
            figures[column] = found._replace(interval=(min(ends), max(ends)))
    return Entry(title, machine, named, figures)


def _order(entry: Entry) -> tuple[bool, int, float, str]:
    """The safest first, and then the cheapest."""
    safe = sum(entry.safe_flights(column)[0] for column in SAFE)
    price = sum(found.value if (found := entry.figures[each]) else 1e30 for each in PRICES)
    return entry.title == ALONE, -safe, price, entry.title
