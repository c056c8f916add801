import numpy as np
import pytest
from scipy import stats

from aircomp_sim.model import cumulant_traces
from aircomp_sim.results.statistics import agreement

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


@pytest.mark.slow_after_first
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


@pytest.mark.parametrize("slots", [1, 4])
@pytest.mark.parametrize("centrality", [0.5, 4, 12, 1000])
def test_the_rate_holds_far_into_both_tails_for_given_symbols(slots, centrality):
    """Twice the sum of |bias + CN(0, 1)|² is a noncentral χ², whose quantiles are known."""
    law = stats.ncx2(2 * slots, 2 * slots * centrality, scale=1 / (2 * slots))
    cumulants = cumulant_traces(np.eye(1)[None], np.sqrt([[centrality]])) * [
        [1],
        [1 / slots],
        [2 / slots**2],
    ]
    np.testing.assert_allclose(cumulants[:2, 0], law.stats())
    assert cumulants[2, 0] / cumulants[1, 0] ** 1.5 == pytest.approx(law.stats("s"))
    for rate in (1e-2, 1e-4, 1e-6):
        for extreme in law.interval(1 - rate):
            assert agreement(np.array([extreme]), *cumulants)[1] >= 0.999 * rate


def test_a_block_without_variance_must_be_equal():
    analytic, variance = np.array([1.0, 0.5]), np.array([0.1, 0])
    assert agreement(np.array([1.0, 0.5]), analytic, variance, variance)[1] > 0.5
    assert agreement(np.array([1.0, 0.6]), analytic, variance, variance)[1] == 0
