"""Does a mean agree with the formula?"""

import numpy as np
from scipy.special import gammainc, gammaincc, ndtr

from aircomp_sim.core.arrays import Real


def agreement(empirical: Real, analytic: Real, variance: Real, third: Real) -> tuple[float, float]:
    """z and the two-sided p-value for block means with these first three cumulants.

    Each block is standardised first, so that no deep fade outweighs the rest. The sum is skewed
    in short runs. Its upper tail comes from a gamma law with the same three cumulants. That law
    is shifted, and could rule out values that do occur, so the lower tail comes from a gamma law
    with the same two, which is no lighter there if it is no more skewed. For given symbols it can
    be, and the normal law then takes its place.

    A block without variance, in which no device had anything to send, must simply be equal.
    """
    is_random = variance > 0
    if not np.allclose(empirical[~is_random], analytic[~is_random], rtol=1e-9, atol=0):
        return np.inf, 0.0
    if not is_random.any():
        return 0.0, 1.0
    empirical, analytic, variance, third = np.array([empirical, analytic, variance, third])[
        :, is_random
    ]
    spread = np.sqrt(variance)
    count = len(spread)
    z = float(((empirical - analytic) / spread).sum() / np.sqrt(count))
    shifted = 4 * count**3 / (third / variance / spread).sum() ** 2  # the gamma laws' shapes
    plain = (analytic / spread).sum() ** 2 / count
    if z > 0:
        tail = gammaincc(shifted, shifted + z * np.sqrt(shifted))
    elif plain >= shifted * (1 - 1e-9):
        tail = gammainc(plain, max(plain + z * np.sqrt(plain), 0.0))
    else:
        tail = ndtr(z)
    return z, float(np.minimum(2 * tail, 1.0))
