"""Estimates over seeds and worlds, and histograms of decision times that can be pooled."""

import math
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from magk_env.jit import Floats

BINS_PER_DECADE = 50  # of decision times, so a pooled percentile is good to 2.3%
RESAMPLES = 2000
AT_ONCE = 100


class Estimate(NamedTuple):
    value: float
    interval: tuple[float, float]


def wilson_interval(successes: float, trials: int) -> tuple[float, float]:
    z = 1.959963984540054
    middle = (successes + z * z / 2) / (trials + z * z)
    half = z / (trials + z * z) * math.sqrt(successes * (trials - successes) / trials + z * z / 4)
    return max(middle - half, 0.0), min(middle + half, 1.0)


def interquartile_mean(values: Floats) -> Floats:
    """The mean of the middle half, along the last axis. A value at its edge counts in part."""
    count = values.shape[-1]
    edges = np.clip(np.arange(count + 1) / count, 0.25, 0.75)
    return np.asarray((np.sort(values) * (2 * np.diff(edges))).sum(axis=-1))


def plain_mean(values: Floats) -> Floats:
    return np.asarray(values.mean(axis=-1))


def estimate(table: Floats, over_seeds: Callable[[Floats], Floats]) -> Estimate:
    """`over_seeds` of each seed's mean over worlds, with its percentile bootstrap.

    `table` is (seeds, worlds), with NaN for a failed episode. Every seed flies the same worlds, so
    a resample draws whole rows and whole columns.
    """
    known = ~np.isnan(table)
    table = table[known.any(axis=1)][:, known.any(axis=0)]
    (seeds, worlds), means = table.shape, np.nanmean(table, axis=1)
    # NumPy promises that this generator's stream never changes, so stored intervals stay true.
    world_draws, seed_draws, resampled = np.random.RandomState(0), np.random.RandomState(1), []
    for _ in range(RESAMPLES // AT_ONCE):
        drawn = table[:, world_draws.randint(worlds, size=(AT_ONCE, worlds), dtype=np.int64)]
        flown = (~np.isnan(drawn)).sum(axis=2).T
        # A seed that failed in every world drawn keeps its own mean.
        scores = np.where(flown, np.nansum(drawn, axis=2).T / np.maximum(flown, 1), means)
        chosen = seed_draws.randint(seeds, size=(AT_ONCE, seeds), dtype=np.int64)
        resampled.append(over_seeds(np.take_along_axis(scores, chosen, axis=1)))
    low, high = np.percentile(resampled, [2.5, 97.5])
    return Estimate(float(over_seeds(means)), (float(low), float(high)))


def success_interval(safe: Floats) -> tuple[float, float]:
    """From (seeds, worlds) of 1 and 0. More seeds are not more worlds, so they never narrow it."""
    seeds, worlds = safe.shape
    low, high = wilson_interval(float(safe.sum()) / seeds, worlds)
    least, most = estimate(safe, plain_mean).interval if seeds > 1 else (low, high)
    return min(low, least), max(high, most)


def histogram(seconds: Floats) -> dict[int, int]:
    """Counts by bin; bin b is 10^(b / BINS_PER_DECADE) microseconds."""
    bins = np.round(np.log10(np.maximum(seconds * 1e6, 1e-3)) * BINS_PER_DECADE).astype(int)
    return dict(sorted(Counter(bins.tolist()).items()))


def mean_time(times: Counter[int]) -> float | None:
    total = sum(count * 10 ** (each / BINS_PER_DECADE) for each, count in sorted(times.items()))
    return total / times.total() if times.total() else None


def percentile_time(times: Counter[int], share: float) -> float | None:
    if not times.total():
        return None
    bins = sorted(times)
    place = np.searchsorted(np.cumsum([times[each] for each in bins]), share * times.total())
    return float(10 ** (bins[place] / BINS_PER_DECADE))
