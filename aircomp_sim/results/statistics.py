"""Does a mean agree with the formula?"""

import numpy as np
from scipy.special import gammainc, gammaincc

from aircomp_sim.core.arrays import Real


def agreement(empirical: Real, analytic: Real, variance: Real, third: Real) -> tuple[float, float]:
    """z and the two-sided p-value for block means with these first three cumulants.

    Each block is standardised first, so that no deep fade outweighs the rest. The sum is skewed
    in short runs. Its upper tail comes from a gamma law with the same three cumulants. That law
    is shifted, and could rule out values that do occur, so the lower tail comes from a gamma law
    with the same two, which is never lighter there.
    """
    spread = np.sqrt(variance)
    count = len(spread)
    z = float(((empirical - analytic) / spread).sum() / np.sqrt(count))
    if z > 0:
        shape = 4 * count**3 / (third / variance / spread).sum() ** 2
        tail = gammaincc(shape, shape + z * np.sqrt(shape))
    else:
        shape = (analytic / spread).sum() ** 2 / count
        tail = gammainc(shape, max(shape + z * np.sqrt(shape), 0.0))
    return z, float(np.minimum(2 * tail, 1.0))
