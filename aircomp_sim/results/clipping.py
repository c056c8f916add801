"""The verdict on a receiver whose error has heavy tails from rare clipping.

Such a run can miss the formula by far without being wrong, for want of the few slots that carry the
mean. So the clipping's energy is replaced by its expectation, and tested apart.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtr

from aircomp_sim.core.arrays import Real
from aircomp_sim.results import layout, statistics
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.simulation.records import CLIPPING

_PLENTY = 200  # slots' worth of clipping, from which its mean is nearly normal
_SKEW_MARGIN = 1.5  # on its standard error, for the skew that is left then


def _sums(reader: ResultsReader, point: int, name: str, analytic: Real) -> Real:
    """Returns [5, block]: sums over the slots, in units of the block's analytic MSE.

    They are of the tamed error's distance from the formula and its square, the clipping and its
    square, and the clipping's expectation.
    """
    arrays = ("squared_error", *CLIPPING)
    pieces = (reader.pieces(layout.receiver_path(point, name, a), len(analytic)) for a in arrays)
    sums = np.zeros((5, len(analytic)))
    units = np.where(analytic > 0, analytic, np.nan)
    for (box, error), (_, clipping), (_, expected) in zip(*pieces, strict=True):
        error, clipping, expected = np.array([error, clipping, expected]) / units[box[0], None]
        off = error - clipping + expected - 1
        sums[:, box[0]] += np.nansum([off, off**2, clipping, clipping**2, expected], 2)
    return sums


def _of_clipping(total: float, squares: float, expected: float) -> float:
    """Returns the p-value of the clipping itself. Of a few events, only Markov's bound is known."""
    if not squares or total**2 < _PLENTY * squares:
        return expected / total if total > expected else 1.0
    return float(2 * ndtr(-abs(total - expected) / (_SKEW_MARGIN * np.sqrt(squares))))


def agreement(
    reader: ResultsReader, point: int, name: str, means: Mapping[str, Real]
) -> tuple[float, float]:
    """Returns z for the tamed error, and the p-value of both tests.

    Its variance is the sample's, but at least that of a Gaussian error, since a short run's sample
    can be small by chance.
    """
    slots = means["data_slots"]
    analytic = means["mse_analytic"]
    used = (slots > 0) & (analytic > 0)
    off, squares, *clipping = _sums(reader, point, name, analytic)[:, used]
    slots = slots[used]
    analytic = analytic[used]
    variance, third = (means[each][used] for each in ("mse_variance", "mse_third_cumulant"))
    wider = max(float(np.mean(squares * (analytic / slots) ** 2 / variance)), 1.0)
    tamed = analytic * (1 + off / slots)
    z, p_value = statistics.agreement(tamed, analytic, wider * variance, wider**2 * third)
    p_value = p_value if z > 0 else float(2 * ndtr(z))
    return z, min(2 * min(p_value, _of_clipping(*np.sum(clipping, 1))), 1.0)
