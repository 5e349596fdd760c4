"""Intervals and percentiles, against SciPy and NumPy."""

import numpy as np
import pytest
from scipy import stats

from magk_bench.results.schema import (
    EpisodeResult,
    summarise,
)
from magk_bench.results.statistics import (
    estimate,
    histogram,
    interquartile_mean,
    plain_mean,
    success_interval,
    wilson_interval,
)


@pytest.mark.parametrize(("successes", "trials"), [(0, 5), (22, 100), (100, 100)])
def test_the_wilson_interval_matches_scipy(successes, trials):
    expected = stats.binomtest(successes, trials).proportion_ci(method="wilson")
    assert wilson_interval(successes, trials) == pytest.approx(tuple(expected))


def test_the_bootstrap_matches_scipy():
    values = np.random.default_rng(0).lognormal(1, 0.4, 100)
    expected = stats.bootstrap(
        [values], np.mean, method="percentile", random_state=0
    ).confidence_interval
    mean, interval = estimate(values[None], interquartile_mean)
    assert mean == pytest.approx(values.mean())
    assert interval == pytest.approx(tuple(expected), rel=0.01)


@pytest.mark.parametrize("count", range(1, 13))
def test_the_interquartile_mean_matches_scipy(count):
    """SciPy trims whole values, so it is given each one four times."""
    values = np.random.default_rng(count).lognormal(size=(5, count))
    expected = stats.trim_mean(np.repeat(values, 4, axis=1), 0.25, axis=1)
    np.testing.assert_allclose(interquartile_mean(values), expected)


@pytest.mark.parametrize(("seeds", "worlds"), [(1, 0.1), (0.1, 2), (0.5, 1)])
def test_the_bootstrap_over_seeds_and_worlds_matches_scipy(seeds, worlds):
    random = np.random.default_rng(0)
    table = random.normal(0, seeds, (8, 1)) + random.normal(0, worlds, 30) + random.random((8, 30))

    def statistic(rows, columns):
        return stats.trim_mean(table[np.ix_(rows, columns)].mean(axis=1), 0.25)

    every = np.arange(8), np.arange(30)
    low, high = stats.bootstrap(
        every, statistic, n_resamples=2000, vectorized=False, method="percentile", random_state=0
    ).confidence_interval
    value, interval = estimate(table, interquartile_mean)
    assert value == pytest.approx(statistic(*every))
    assert interval == pytest.approx((low, high), abs=0.06 * (high - low))


def test_failed_episodes_are_left_out_of_an_estimate():
    table = np.array([[1, np.nan, np.nan], [np.nan] * 3, [3, 3, np.nan]])
    assert estimate(table, plain_mean) == (2, (1, 3))


def test_more_seeds_widen_the_interval_of_success_and_never_narrow_it():
    wilson = stats.binomtest(100, 100).proportion_ci(method="wilson")
    assert success_interval(np.ones((5, 100))) == pytest.approx(tuple(wilson))
    # Each of two seeds is drawn twice in a quarter of the resamples.
    assert success_interval(np.array([[1.0] * 100, [0.0] * 100])) == (0, 1)


def test_decision_times_are_pooled_over_episodes():
    seconds = np.random.default_rng(0).lognormal([[-10], [-8]], 1, (2, 5000))
    summary = summarise(
        [
            EpisodeResult(index=0, world="", failure="", decision_times=histogram(each))
            for each in seconds
        ]
    )
    assert summary.decision_mean_us == pytest.approx(seconds.mean() * 1e6, rel=0.005)
    expected = np.percentile(seconds * 1e6, [50, 99])
    assert [summary.decision_median_us, summary.decision_p99_us] == pytest.approx(
        expected, rel=0.025
    )
