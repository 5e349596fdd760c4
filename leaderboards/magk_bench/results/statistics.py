"""Confidence intervals, and histograms of decision times that can be pooled."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from magk_env.jit import Floats

BINS_PER_DECADE = 50  # of decision times, so a pooled percentile is good to 2.3%
RESAMPLES = 2000


def wilson_interval(successes: int, trials: int) -> tuple[float, float]:
    z = 1.959963984540054
    middle = (successes + z * z / 2) / (trials + z * z)
    half = z / (trials + z * z) * math.sqrt(successes * (trials - successes) / trials + z * z / 4)
    return max(middle - half, 0.0), min(middle + half, 1.0)


def bootstrap_interval(values: Sequence[float]) -> tuple[float, float]:
    """The percentile bootstrap of the mean."""
    # NumPy promises that this generator's stream never changes, so stored intervals stay true.
    random, samples = np.random.RandomState(0), np.array(values)
    means = [
        samples[random.randint(len(samples), size=len(samples), dtype=np.int64)].mean()
        for _ in range(RESAMPLES)
    ]
    low, high = np.percentile(means, [2.5, 97.5])
    return float(low), float(high)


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
