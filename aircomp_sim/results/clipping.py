"""The validation test for a link with ADCs or power amplifiers (PAs), which clip the signal.

Clipping is rare and large, so the error has heavy tails. A correct run can then miss the analytic
MSE by far, because it lacks the few slots that dominate the mean. So two tests are made. The first
is on the *corrected error*: the squared error with the clipping energy replaced by its expectation.
The second is on the clipping energy itself.
"""

from collections.abc import Mapping

import numpy as np
import scipy

from aircomp_sim.core.arrays import Real
from aircomp_sim.results import layout, statistics
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.simulation.records import CLIPPING_ARRAYS

_MIN_CLIPPED_SLOTS = 200  # from this effective number of slots on, their sum is nearly normal
_SKEW_MARGIN = 1.5  # a factor on that sum's standard error, for the skew that is left


def _block_sums(reader: ResultsReader, point: int, name: str, analytic: Real) -> Real:
    """Returns five sums over each block's slots, as [5, block].

    They are the sums of the corrected error's deviation from the analytic MSE, of its square, of
    the clipping energy, of its square, and of the expected clipping energy. All errors and energies
    are first divided by the block's analytic MSE, `analytic` [block].
    """
    paths = [
        layout.receiver_path(point, name, array) for array in ("squared_error", *CLIPPING_ARRAYS)
    ]
    parts = [reader.read_in_parts(path, len(analytic)) for path in paths]
    sums = np.zeros((5, len(analytic)))
    units = np.where(analytic > 0, analytic, np.nan)
    for (index, error), (_, clipping), (_, expected) in zip(*parts, strict=True):
        blocks = index[0]
        error, clipping, expected = np.array([error, clipping, expected]) / units[blocks, None]
        deviation = error - clipping + expected - 1
        sums[:, blocks] += np.nansum([deviation, deviation**2, clipping, clipping**2, expected], 2)
    return sums


def _clipping_p_value(total: float, sum_of_squares: float, expected: float) -> float:
    """Returns the p-value of the total clipping energy, given its expectation.

    The effective number of clipped slots is total² / sum_of_squares. If it is small, only Markov's
    inequality is known to hold.
    """
    if not sum_of_squares or total**2 < _MIN_CLIPPED_SLOTS * sum_of_squares:
        return expected / total if total > expected else 1.0
    z = abs(total - expected) / (_SKEW_MARGIN * np.sqrt(sum_of_squares))
    return float(2 * scipy.special.ndtr(-z))


def agreement(
    reader: ResultsReader, point: int, name: str, arrays: Mapping[str, Real]
) -> tuple[float, float]:
    """Returns the z-score of the corrected error, and the Bonferroni p-value of both tests.

    The corrected error's variance is taken from the sample. It is at least that of a Gaussian
    error, since a short run's sample variance can be small by chance.

    Args:
        reader: The results file.
        point: The index of the sweep point.
        name: The receiver's name.
        arrays: The receiver's per-block arrays at that point, each [block].
    """
    slots = arrays["data_slots"]
    analytic = arrays["mse_analytic"]
    is_used = (slots > 0) & (analytic > 0)
    deviations, squares, *clipping_sums = _block_sums(reader, point, name, analytic)[:, is_used]
    slots = slots[is_used]
    analytic = analytic[is_used]
    variance = arrays["mse_variance"][is_used]
    third_cumulant = arrays["mse_third_cumulant"][is_used]
    inflation = max(float(np.mean(squares * (analytic / slots) ** 2 / variance)), 1.0)
    corrected_mse = analytic * (1 + deviations / slots)
    z, p_value = statistics.agreement(
        corrected_mse, analytic, inflation * variance, inflation**2 * third_cumulant
    )
    if not z > 0:  # the lower tail is taken as normal
        p_value = float(2 * scipy.special.ndtr(z))
    clipping_p_value = _clipping_p_value(*np.sum(clipping_sums, 1))
    return z, min(2 * min(p_value, clipping_p_value), 1.0)
