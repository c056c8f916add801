import numpy as np
import pytest
from scipy import signal, stats
from support import assert_mean, db

from aircomp_sim.results.intervals import BlockSeries, correlation_time, weighted_mean

TRIALS = 4000


def interval_db(values, slots, span, distinct):
    return BlockSeries(values, slots, values, span, distinct).interval_db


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


def series(values, span=0):
    return BlockSeries(values, np.ones(len(values)), values, span, len(values))


def stopped(values, span, target_db, least):
    looks = (series(values[:n], span) for n in range(least, len(values), 1 + span))
    return next((each for each in looks if each.meets_target(target_db)), series(values, span))


def assert_at_least_nine_in_ten(found, truth):
    hits = sum(abs(db(each.mean / truth)) <= each.interval_db for each in found)
    assert hits >= 0.9 * len(found)


def test_the_correlation_time_is_that_of_an_autoregression():
    rng = np.random.default_rng(3)
    logs = signal.lfilter([1], [1, -0.8], rng.standard_normal((20, 20_000)))
    times = [correlation_time(np.exp(each)) for each in logs]
    assert_mean(times, (1 + 0.8) / (1 - 0.8))


@pytest.mark.slow
@pytest.mark.parametrize("target_db", [1, 4])
def test_a_run_that_may_stop_after_two_blocks_still_covers(target_db):
    draws = np.random.default_rng(4).gamma(2, 1 / 2, (400, 100))
    assert_at_least_nine_in_ten([stopped(each, 0, target_db, 2) for each in draws], 1)


@pytest.mark.slow
def test_a_few_blocks_that_agree_by_chance_do_not_stop_a_run():
    rng = np.random.default_rng(7)
    faded = rng.random((400, 100)) < 0.25
    draws = rng.normal(1, 0.01, faded.shape) + faded
    assert_at_least_nine_in_ten([stopped(each, 0, 2, 2) for each in draws], 1.25)


@pytest.mark.slow
@pytest.mark.parametrize("known_span", [3, 1], ids=["model", "file"])
def test_a_correlated_run_does_not_stop_on_a_few_batches(known_span):
    white = np.random.default_rng(5).gamma(2, 1 / 2, (300, 402))
    draws = np.lib.stride_tricks.sliding_window_view(white, 3, 1).mean(2)
    found = [stopped(each, known_span, 3, 30) for each in draws]
    assert_at_least_nine_in_ten(found, 1)
    assert np.median([len(each.values) for each in found]) < 400


def test_the_interval_allows_for_fades_too_rare_for_the_run():
    draws = 1 / np.random.default_rng(6).gamma(1.5, 1, (1000, 50))  # the mean is 1 / (1.5 - 1)
    assert_at_least_nine_in_ten(list(map(series, draws)), 2)
    student = stats.t(49).ppf(0.975) * stats.sem(draws, 1)
    assert np.mean(np.abs(draws.mean(1) - 2) <= student) < 0.8
