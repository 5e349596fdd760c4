"""Intervals and percentiles, against SciPy and NumPy."""

import numpy as np
import pytest
from scipy import stats

from magk_bench.results.schema import (
    Episode,
    summarise,
)
from magk_bench.results.statistics import bootstrap_interval, histogram, wilson_interval


@pytest.mark.parametrize(("successes", "trials"), [(0, 5), (22, 100), (100, 100)])
def test_the_wilson_interval_matches_scipy(successes, trials):
    expected = stats.binomtest(successes, trials).proportion_ci(method="wilson")
    assert wilson_interval(successes, trials) == pytest.approx(tuple(expected))


def test_the_bootstrap_matches_scipy():
    values = np.random.default_rng(0).lognormal(1, 0.4, 100)
    expected = stats.bootstrap(
        [values], np.mean, method="percentile", random_state=0
    ).confidence_interval
    assert bootstrap_interval(values) == pytest.approx(tuple(expected), rel=0.01)


def test_decision_times_are_pooled_over_episodes():
    seconds = np.random.default_rng(0).lognormal([[-10], [-8]], 1, (2, 5000))
    summary = summarise(
        [Episode(index=0, world="", failure="", decision_times=histogram(each)) for each in seconds]
    )
    assert summary.decision_mean_us == pytest.approx(seconds.mean() * 1e6, rel=0.005)
    expected = np.percentile(seconds * 1e6, [50, 99])
    assert [summary.decision_median_us, summary.decision_p99_us] == pytest.approx(
        expected, rel=0.025
    )
