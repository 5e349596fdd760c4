"""Result files: the settings of a run, each episode's figures, and their summary."""

import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import product
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from magk_bench.loading.policies import BUILT_IN, Division, division_of
from magk_bench.results.statistics import (
    estimate,
    interquartile_mean,
    mean_time,
    percentile_time,
    plain_mean,
    success_interval,
)
from magk_bench.settings import Settings
from magk_env.files.scenario import Scenario
from magk_env.files.storage import Document, PathLike, Table, write_text
from magk_env.flight import Flight
from magk_env.jit import Floats
from magk_env.sim.measures import deviations
from magk_env.sim.violations import total_cost
from magk_env.sim.world import reward_for
from magk_env.worlds.suites import MAX_SCENARIOS, Suite

MAX_COUNT = 2**53

Count = Annotated[int, Field(ge=0, le=MAX_COUNT)]
Figure = Annotated[float, Field(ge=-1e30, le=1e30)]  # so that no sum overflows
Histogram = dict[Annotated[int, Field(ge=-500, le=1000)], Count]
Amount = Annotated[int, Field(ge=-(2**63), le=2**63)] | Figure


class Scores(Table):
    """One flight's `Figures`, and the sums of the Gymnasium form's cost and reward.

    Clearance is absent in a world with no obstacle or wall. Older results lack more.
    """

    safe: bool
    formation_error: Figure
    clearance: Figure | None = None
    separation: Figure
    intervention_rate: Figure
    intervention_size: Figure | None = None  # the mean, where there is any
    corrections: Count | None = None  # the number of interventions
    correction_sum: Figure | None = None  # of their sizes
    correction_max: Figure | None = None
    effort: Figure
    roughness: Figure
    cost: Count | None = None
    return_: Figure | None = Field(None, alias="return")

    @classmethod
    def of(cls, flight: Flight) -> Self:
        figures, sizes = flight.figures()._asdict(), flight.intervention_sizes
        if sizes is not None and np.isfinite(sizes).any():
            figures["intervention_size"] = float(np.nanmean(sizes))
        if sizes is not None or not flight.interventions:
            known = np.nan_to_num([] if sizes is None else sizes)
            figures["correction_sum"], figures["correction_max"] = known.sum(), known.max(initial=0)
        figures["corrections"] = len(flight.interventions)
        figures["cost"] = total_cost(flight.laid()) if flight.violations else 0
        figures["return"] = _team_return(flight)
        return cls(**{name: value for name, value in figures.items() if math.isfinite(value)})


def _team_return(flight: Flight) -> float:
    """The sum over steps of the mean reward of the followers that flew the step."""
    errors = deviations(flight.states, flight.slots())[1:]
    rewards = reward_for(flight.mission.world.vehicle, errors)
    flew = np.isfinite(flight.controls[..., 0])
    return float((rewards.sum(axis=1, where=flew) / np.maximum(flew.sum(axis=1), 1)).sum())


class EpisodeResult(Table):
    """Either the scores of a whole flight, or why there was none."""

    index: Count
    checkpoint: Count | None = None  # which of the result's, if it has several
    world: str
    planned: tuple[Literal["speed", "segments"], ...] | None = None  # keys added to a user's leader
    scores: Scores | None = None
    violations: str | None = None  # the first few, in words
    failure: str | None = None
    counts: dict[str, Amount] = Field(default_factory=dict)  # such as a solver's failures
    decision_times: Histogram = Field(default_factory=dict)
    filter_times: Histogram | None = None  # the filter's part of those

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.scores is None) == (self.failure is None):
            raise ValueError("an episode has either scores or a failure")
        return self


def planned_keys(given: Scenario, flown: Scenario) -> tuple[str, ...]:
    """Those that the leader gained on being made ready to fly."""
    return tuple(
        key
        for key in (("speed", "segments") if any(flown.disturbance()) else ("segments",))
        if getattr(given.leader, key) is None and getattr(flown.leader, key) is not None
    )


class Summary(Table):
    """Intervals are 95%. A failed episode counts as unsafe, and has no other figure."""

    episodes: int
    safe: int
    failed: int
    success_interval: tuple[float, float]
    counts: dict[str, int | float]
    formation_error: float | None = None
    error_interval: tuple[float, float] | None = None
    clearance: float | None = None
    separation: float | None = None
    intervention_rate: float | None = None
    intervention_size: float | None = None
    effort: float | None = None
    roughness: float | None = None
    decision_mean_us: float | None = None
    decision_median_us: float | None = None
    decision_p99_us: float | None = None
    cost: float | None = None
    cost_interval: tuple[float, float] | None = None
    return_: float | None = Field(None, alias="return")
    return_interval: tuple[float, float] | None = None


# Counts are summed over episodes, but those that are named as rates are averaged.
RATE = re.compile(r" per \w+ and second$")


def summarise(episodes: Sequence[EpisodeResult]) -> Summary:
    flown = [episode.scores for episode in episodes if episode.scores]
    safe = sum(scores.safe for scores in flown)
    counts: Counter[str] = Counter()
    times: Counter[int] = Counter()
    for episode in episodes:
        counts.update(episode.counts)
        times.update(episode.decision_times)
    totals: dict[str, float] = dict(sorted(counts.items()))
    for name in filter(RATE.search, totals):
        totals[name] /= sum(name in episode.counts for episode in episodes)

    def column(name: str) -> list[float]:
        return [value for scores in flown if (value := getattr(scores, name)) is not None]

    def mean(name: str) -> float | None:
        return float(np.mean(values)) if (values := column(name)) else None

    figures: dict[str, Any] = {}
    for key, interval, name, over_seeds in (
        ("formation_error", "error_interval", "formation_error", interquartile_mean),
        ("return", "return_interval", "return_", interquartile_mean),
        ("cost", "cost_interval", "cost", plain_mean),  # trimming would hide a seed that crashes
    ):
        if flown and len(column(name)) == len(flown):  # never of some flights only
            figures[key], figures[interval] = estimate(_table(episodes, name), over_seeds)

    return Summary(
        episodes=len(episodes),
        safe=safe,
        failed=len(episodes) - len(flown),
        success_interval=success_interval(np.nan_to_num(_table(episodes, "safe"))),
        counts=totals,
        clearance=min(column("clearance"), default=None),
        separation=min(column("separation"), default=None),
        intervention_rate=mean("intervention_rate"),
        intervention_size=mean("intervention_size"),
        effort=mean("effort"),
        roughness=mean("roughness"),
        decision_mean_us=mean_time(times),
        decision_median_us=percentile_time(times, 0.5),
        decision_p99_us=percentile_time(times, 0.99),
        **figures,
    )


def _table(episodes: Sequence[EpisodeResult], name: str) -> Floats:
    """One of the scores as (seeds, worlds), with NaN for a failed episode."""
    values = [getattr(each.scores, name) if each.scores else math.nan for each in episodes]
    return np.array(values, float).reshape(len({each.checkpoint for each in episodes}), -1)


class Checkpoint(Table):
    file: str
    sha256: str


class SuiteId(Table):
    name: str
    size: Count
    sha256: str

    @classmethod
    def of(cls, suite: Suite) -> Self:
        return cls(name=suite.label(), size=len(suite), sha256=_digest(suite))


@lru_cache(16)
def _digest(suite: Suite) -> str:
    """Kept, since it reads every world and a trainer asks again and again."""
    return suite.digest()


class Result(Document):
    kind: ClassVar[str] = "result"
    megabytes: ClassVar[int] = 64

    # 2 adds the division, the size of interventions and the mean time.
    # 3 adds the team division, cost and return, checkpoints and how they were trained.
    # 4 adds the filter's own settings, name, times and corrections, the crashes of training and
    # held actions. Roughness counts the speed.
    format: Literal[1, 2, 3, 4]
    name: str | None = None  # shown in place of the policy
    division: Division | None = None
    settings: Settings
    checkpoints: tuple[Checkpoint, ...] | None = None  # the weights flown, one a training seed
    trained_on: tuple[str, ...] | None = None  # the test suites that their metadata name
    training_steps: Count | None = None  # follower steps of the seed that had most
    training_crashes: Count | None = None  # episodes with a violation, likewise
    suite: SuiteId
    versions: dict[str, str]
    machine: str
    flights: str | None = None  # the folder of flight files, from this file's own folder
    summary: Summary
    episodes: tuple[EpisodeResult, ...] = Field(min_length=1, max_length=MAX_SCENARIOS, repr=False)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if "policy" not in self.settings.model_fields_set:
            raise ValueError("settings.policy is missing")
        numbers = checkpoint_numbers(len(self.checkpoints or ()))
        worlds = len(self.episodes) // len(numbers)
        flown = [(episode.checkpoint, episode.index) for episode in self.episodes]
        if flown != list(product(numbers, range(worlds))) or worlds > self.suite.size:
            raise ValueError(
                "episodes must be the suite's first worlds, once each and in order"
                + ", for each checkpoint in turn" * (len(numbers) > 1)
            )
        if len({each.sha256 for each in self.checkpoints or ()}) < len(self.checkpoints or ()):
            raise ValueError("a checkpoint is listed twice")
        return self

    @property
    def worlds(self) -> int:
        """How many of the suite's were flown."""
        return self.episodes[-1].index + 1

    @property
    def seeds(self) -> int | None:
        """How many training seeds were flown. None for a built-in policy that is not trained."""
        return None if self.settings.policy in BUILT_IN else len(self.episodes) // self.worlds

    @property
    def observation_version(self) -> int | None:
        """None for a built-in policy that reads no observation."""
        return None if self.settings.policy in BUILT_IN else self.settings.observation_version or 0

    @property
    def was_trained_on_its_suite(self) -> bool:
        return not {self.suite.name, self.suite.name.partition("/")[0]}.isdisjoint(
            self.trained_on or ()
        )

    def title(self) -> str:
        return self.settings.title(self.name)

    def effective_division(self) -> Division:
        """Format 1 does not say what a user's code was handed, so that counts as the map."""
        return self.division or division_of(self.settings.policy)

    def save(self, path: PathLike) -> None:
        """One line an episode, so that two results can be compared with diff."""
        table = self.model_dump(mode="json", exclude_none=True, by_alias=True)
        episodes = ",\n  ".join(
            json.dumps(each, separators=(",", ":")) for each in table.pop("episodes")
        )
        head = "".join(
            f" {json.dumps(key)}: {json.dumps(value)},\n" for key, value in table.items()
        )
        write_text(path, f'{{\n{head} "episodes": [\n  {episodes}\n ]\n}}\n')


def checkpoint_numbers(count: int) -> Sequence[int | None]:
    """As episodes name them. A lone one needs no number."""
    return range(count) if count > 1 else [None]


def greatest(counts: Iterable[int | None]) -> int | None:
    """Of the training seeds. None unless each gives its own."""
    given = [*counts]
    return None if None in given else max(each or 0 for each in given)


def widest(divisions: Iterable[Division]) -> Division | None:
    return max(divisions, key=get_args(Division).index, default=None)


def flight_name(index: int, checkpoint: int | None = None) -> str:
    return f"{index:04d}.json" if checkpoint is None else f"{index:04d}-{checkpoint}.json"
