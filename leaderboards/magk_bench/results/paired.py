"""Figures with intervals, and differences between two runs that flew the same worlds.

A *measure* gives a figure for each row of weights, which has a weight for each episode. A bootstrap
is then rows that count how often each episode's world, and its training seed, was drawn.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from magk_bench.results.schema import EpisodeResult
from magk_bench.results.statistics import AT_ONCE, BINS_PER_DECADE, RESAMPLES, Estimate
from magk_env.jit import Floats

Measure: TypeAlias = Callable[[Floats], Floats]
Episodes: TypeAlias = Sequence[EpisodeResult]


class Sample(NamedTuple):
    """A figure of some episodes, which are of a suite's first worlds."""

    episodes: Episodes
    measure: Measure

    def estimate(self, worlds: int) -> Estimate | None:
        """None if no episode has the figure."""
        return _estimate(self._values(worlds, 1))

    def minus(self, other: "Sample", worlds: int) -> Estimate | None:
        """Both draw the same worlds, and each its own training seeds."""
        return _estimate(self._values(worlds, 1) - other._values(worlds, 2))

    def _values(self, worlds: int, stream: int) -> Floats:
        """The figure itself, and then that of each resample."""
        with np.errstate(invalid="ignore"):
            return np.concatenate([*map(self.measure, _weights(self.episodes, worlds, stream))])


def mean_of(episodes: Episodes, value: Callable[[EpisodeResult], float | None]) -> Sample:
    """Over the episodes that have the value."""
    values = np.array([*map(value, episodes)], float)
    known = ~np.isnan(values)
    return Sample(episodes, lambda weights: weights @ np.nan_to_num(values) / (weights @ known))


def mean_score(episodes: Episodes, name: str) -> Sample:
    """A failed episode is unsafe, and has no other score."""
    failed = 0 if name == "safe" else None
    return mean_of(episodes, lambda each: getattr(each.scores, name) if each.scores else failed)


def time_of(episodes: Episodes, name: str, share: float | None = None) -> Sample:
    """Microseconds, from the histograms of that name: their mean, or the percentile `share`."""
    histograms: list[dict[int, int]] = [getattr(each, name) or {} for each in episodes]
    bins = sorted({0}.union(*histograms))
    counts = np.reshape([[each.get(b, 0) for b in bins] for each in histograms], (-1, len(bins)))
    times = 10 ** (np.array(bins) / BINS_PER_DECADE)

    def measure(weights: Floats) -> Floats:
        pooled = weights @ counts
        total = pooled.sum(axis=1)
        if share is None:
            return np.asarray(pooled @ times / total)
        places = (pooled.cumsum(axis=1) < share * total[:, None]).sum(axis=1)
        return np.where(total > 0, times[places], np.nan)

    return Sample(episodes, measure)


def _weights(episodes: Episodes, worlds: int, stream: int) -> Iterator[Floats]:
    of_world = np.array([each.index for each in episodes], int)
    of_seed = np.array([each.checkpoint or 0 for each in episodes], int)
    by_world, by_seed = _drawn(worlds, 0), _drawn(int(of_seed.max(initial=0)) + 1, stream)
    yield np.ones((1, len(episodes)))
    for rows in np.split(np.arange(RESAMPLES), RESAMPLES // AT_ONCE):
        yield by_world[rows][:, of_world] * by_seed[rows][:, of_seed].astype(float)


@lru_cache(16)
def _drawn(size: int, stream: int) -> NDArray[np.int16]:
    """How often each of so many things is in each resample."""
    draws = np.random.RandomState(stream)  # NumPy promises that its stream never changes
    rows = (draws.randint(size, size=size, dtype=np.int64) for _ in range(RESAMPLES))
    return np.array([np.bincount(row, minlength=size).astype(np.int16) for row in rows])


def _estimate(values: Floats) -> Estimate | None:
    if np.isnan(values[0]):
        return None
    low, high = np.nanpercentile(values[1:], [2.5, 97.5])
    return Estimate(float(values[0]), (float(low), float(high)))
