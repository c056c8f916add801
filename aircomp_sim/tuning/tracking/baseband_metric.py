"""The metric in which the tracker moves the baseband matrices.

Near the optimum, a change δ of F adds at most a few times this to the cost:

    tr δ C δᴴ / 4 + ‖δ U‖² / 4 + Σ_k m_k ‖δ G_k W_k‖²

The first two terms are the noise and the interference. The third, with the device's misalignment
m_k, is the curvature of its term of the Lagrangian. It is large if the channel is ill-conditioned,
because a weak stream must then stay clear of the strong directions.
"""

import numpy as np

from aircomp_sim.core.arrays import Complex, Real, herm
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.tuning.tracking.algebra import (
    TINY,
    identity,
    inner_products,
    invert,
    keep_strongest,
    multiply,
    solve,
    traces,
)
from aircomp_sim.tuning.tracking.budgets import DeviceTerms
from aircomp_sim.tuning.tracking.objective import Iterate

_DEVICE_WEIGHT = 0.6  # m_k adds up all of a device's modes, and so overstates each one's curvature
# With many antennas, the devices' part keeps only a few of its directions. The rest counts as
# white, with a margin, since it is not spread evenly.
_DIRECTIONS_PER_STREAM = 2
_REST_MARGIN = 3.0


class BasebandMetric:
    """The metric at one iterate, divided by a step size.

    The interference's part is not divided, so a step removes all of the leak that it can.

    Args:
        kind: The kind of baseband processing, which says how the matrices may change.
        iterate: The present baseband matrices.
        terms: The devices' terms there.
        csi_noise: `[subcarrier]`, the weight that the CSI errors add to that of ‖F‖².
        step_size: The step size.
    """

    def __init__(
        self,
        kind: Baseband,
        iterate: Iterate,
        terms: DeviceTerms,
        csi_noise: Real,
        step_size: float,
    ) -> None:
        chains = iterate.chains
        S, L, R = iterate.baseband.shape
        self._kind = kind
        weights = np.sqrt(_DEVICE_WEIGHT / step_size * terms.misalignment)[..., None, None]
        # The metric is that of the noise plus Xᴴ X.
        X = multiply(weights * iterate.adjoint_precoders(terms), chains.channels).reshape(S, -1, R)
        white = csi_noise
        count = _DIRECTIONS_PER_STREAM * L
        if chains.gram is None and min(X.shape[1], R / 4) > count:
            total = inner_products(X, X)
            X = keep_strongest(X, count)
            white = white + _REST_MARGIN * step_size * (total - inner_products(X, X)) / R
        if chains.leak is not None:
            X = np.concatenate([X, herm(chains.leak)], 1)
        gram = 1.0 if chains.gram is None else chains.gram
        noise = (chains.noise + white[:, None, None] * gram) / step_size
        self._stiff_columns: Complex | None = None
        if chains.gram is None and X.shape[1] < R:
            # With many antennas, the matrix inversion lemma needs a smaller inverse.
            self._matrix = noise + TINY
            self._stiff_columns = herm(X)
            core = self._matrix * identity(X.shape[1]) + multiply(X, self._stiff_columns)
            self._inverse = solve(core, X)
        else:
            covariance = noise * identity(R) if chains.gram is None else noise
            self._matrix = covariance + multiply(herm(X), X)
            self._inverse = invert(self._matrix)

    def divide(self, gradients: Complex) -> Complex:
        """Multiplies gradients `[subcarrier, n, stream, rf_chain]` by the inverse metric."""
        S, _, _, R = gradients.shape
        if self._kind is Baseband.FIXED:
            return np.zeros_like(gradients)
        if self._kind is Baseband.SCALAR:
            gains = traces(gradients) / (traces(self._matrix)[:, None] + TINY)
            return (gains * identity(R)).astype(complex)
        rows = gradients.reshape(S, -1, R)
        if self._stiff_columns is None:
            return multiply(rows, self._inverse).reshape(gradients.shape)
        stiff_part = multiply(multiply(rows, self._stiff_columns), self._inverse)
        return ((rows - stiff_part) * (1 / self._matrix)).reshape(gradients.shape)

    def measure(self, change: Complex) -> float:
        """Returns δᵀ M δ for a change `[subcarrier, stream, rf_chain]` of the baseband matrices."""
        if self._stiff_columns is None:
            return float(inner_products(change, multiply(change, self._matrix)).sum())
        stiff_part = multiply(change, self._stiff_columns)
        white_part = inner_products(change, self._matrix * change)
        return float((white_part + inner_products(stiff_part, stiff_part)).sum())
