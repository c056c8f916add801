import numpy as np
import pytest
from scipy import stats
from support import assert_mean

from aircomp_sim.results.statistics import agreement, interval_db, weighted_mean

TRIALS = 4000


def p_values(blocks, slots, bias=1.0, trials=TRIALS):
    """For errors that are CN(0, R) with deep fades; a block's sum is a sum of gamma variables."""
    rng = np.random.default_rng(0)
    eigenvalues = rng.lognormal(0, 3, (blocks, 1)) * rng.uniform(0.2, 1, (blocks, 2))
    cumulants = [
        c * (eigenvalues**n).sum(1) / slots ** (n - 1) for n, c in [(1, 1), (2, 1), (3, 2)]
    ]
    means = (rng.gamma(slots, 1 / slots, (trials, blocks, 2)) * eigenvalues).sum(2)
    return np.array([agreement(bias * each, *cumulants)[1] for each in means])


@pytest.mark.parametrize(("blocks", "slots"), [(50, 100), (10, 3), (1, 1)])
def test_the_false_alarm_rate_is_as_stated(blocks, slots):
    found = p_values(blocks, slots)
    for rate in (0.2, 0.05, 0.005):
        low, high = stats.binom(TRIALS, rate).interval(1 - 1e-5)
        # The lower tail errs on the safe side in a run of one slot.
        assert (low if slots > 1 else low / 2) <= (found < rate).sum() <= high


@pytest.mark.parametrize("bias", [1.025, 0.975])
def test_a_small_bias_is_caught_every_time_in_100_000_slots(bias):
    assert p_values(1000, 100, bias, trials=300).max() < 1e-4


def covers(values, correlation_blocks):
    slots = np.ones(len(values))
    half = interval_db(values, slots, correlation_blocks, len(values))
    return abs(10 * np.log10(weighted_mean(values, slots))) <= half


def test_the_interval_covers_the_mean_of_independent_blocks():
    draws = np.random.default_rng(1).gamma(20, 1 / 20, (TRIALS, 30))
    assert_mean([covers(each, 0) for each in draws], 0.95)


def test_the_interval_allows_for_correlated_blocks():
    white = np.random.default_rng(2).gamma(4, 1 / 4, (1000, 609))
    draws = np.lib.stride_tricks.sliding_window_view(white, 10, 1).mean(2)
    assert_mean([covers(each, 10) for each in draws], 0.95)
    assert np.mean([covers(each, 0) for each in draws]) < 0.7


def test_cycled_blocks_do_not_narrow_the_interval():
    values, ones = np.array([1.0, 2, 4, 3]), np.ones(12)
    assert interval_db(np.tile(values, 3), ones, 0, 4) == pytest.approx(
        interval_db(values, ones[:4], 0, 4)
    )


def test_blocks_without_data_stay_out():
    values, slots = np.array([1.0, np.nan, 4]), np.array([3, 0, 1])
    assert weighted_mean(values, slots) == 7 / 4
    assert np.isnan(interval_db(values[:2], slots[:2], 0, 2))
