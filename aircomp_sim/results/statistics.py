"""The statistical test of whether the empirical MSE agrees with the analytic MSE."""

import numpy as np
import scipy

from aircomp_sim.core.arrays import Real


def agreement(
    empirical: Real, analytic: Real, variance: Real, third_cumulant: Real
) -> tuple[float, float]:
    """Returns the z-score and the two-sided p-value of the empirical MSEs of n coherence blocks.

    Each block is standardised first, so that no deep fade outweighs the others:

        z = Σ ((empirical - analytic) / √variance) / √n

    In short runs z is skewed. Its upper tail is taken from a shifted gamma distribution with the
    same three cumulants. The shift could rule out low values that do occur. So the lower tail is
    taken from an unshifted gamma distribution with the same mean and variance, whose lower tail is
    no lighter as long as it is no more skewed. With users' data it can be more skewed, and the
    normal distribution is then used instead.

    A block without variance, in which no device had anything to send, must equal its analytic MSE.

    Args:
        empirical: The empirical MSE of each block, [block].
        analytic: The mean that the model predicts for `empirical`, [block].
        variance: The variance that the model predicts for `empirical`, [block].
        third_cumulant: The third cumulant that the model predicts for `empirical`, [block].
    """
    is_random = variance > 0
    if not np.allclose(empirical[~is_random], analytic[~is_random], rtol=1e-9, atol=0):
        return np.inf, 0.0
    if not is_random.any():
        return 0.0, 1.0
    stacked = np.array([empirical, analytic, variance, third_cumulant])
    empirical, analytic, variance, third_cumulant = stacked[:, is_random]
    std = np.sqrt(variance)
    blocks = len(std)
    z = float(((empirical - analytic) / std).sum() / np.sqrt(blocks))
    # These are the shape parameters of the two gamma distributions. The skewness is 2 / √shape.
    shifted_shape = 4 * blocks**3 / (third_cumulant / variance / std).sum() ** 2
    unshifted_shape = (analytic / std).sum() ** 2 / blocks
    if z > 0:
        tail = scipy.special.gammaincc(shifted_shape, shifted_shape + z * np.sqrt(shifted_shape))
    elif unshifted_shape >= shifted_shape * (1 - 1e-9):
        observed = max(unshifted_shape + z * np.sqrt(unshifted_shape), 0.0)
        tail = scipy.special.gammainc(unshifted_shape, observed)
    else:
        tail = scipy.special.ndtr(z)
    return z, float(np.minimum(2 * tail, 1.0))
