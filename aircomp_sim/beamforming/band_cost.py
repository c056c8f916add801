"""The MSE of many subcarriers as a function of their F alone, under either kind of budget."""

import numpy as np

from aircomp_sim.beamforming.modes import Modes, modes, multipliers
from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arrays import Complex, Real, herm

_LOG_SCALES = np.log(4) * np.arange(-16, 17)  # among which the best scale is first sought


def pooled_multipliers(gains: Real, ridge: Real, variances: Real, tolerance: float) -> Real:
    """As `multipliers` for gains [subcarrier, device, stream], if only the mean power is limited.

    That is ridge + λ / variances, with one λ >= 0 for each device. Newton's method is the same.
    """
    weights = variances[..., None]
    sizes = gains * weights**2 / len(gains)
    poles = weights * (gains + ridge[..., None]) + (gains == 0)
    lam = (np.sqrt(sizes) - poles).max((0, 2), initial=0)
    for _ in range(100):
        inverse = 1 / (poles + lam[:, None])
        shares = sizes * inverse**2
        used, slope = (np.einsum("skl->k", each) for each in (shares, shares * inverse))
        if not (over := used > 1 + tolerance).any():
            break
        lam[over] += (np.sqrt(used[over]) - 1) * used[over] / slope[over]
    return ridge + lam / variances


class BandCost:
    """Each subcarrier's K² MSE with its optimal precoders; see `fast.lagrangian` for the formula.

    Under one budget for the band, only the sum of these costs has that meaning. A `softening`
    multiplies the noise and the errors of the estimate.

    Attributes:
        noise: [subcarrier], σ² / 4.
    """

    def __init__(self, band: Band) -> None:
        S, K, M, N = band.H.shape
        self._shape = (S, band.streams, K, N)
        scaled = band.H * np.sqrt(band.power / 16)[..., None, None]
        self._G = np.ascontiguousarray(scaled.swapaxes(1, 2)).reshape(S, M, -1)
        self._errors, self._variances = band.error_variance * band.power / 16, band.symbol_variance
        self.noise, self._band = band.noise_variance / 4, band

    def _links(self, F: Complex) -> tuple[Modes, Real, Real]:
        """Returns the modes of every link, their gains [S, K, L], and each ‖F‖²."""
        S, L, K, N = self._shape
        links = modes((F @ self._G).reshape(S, L, K, N).swapaxes(1, 2).reshape(-1, L, N))
        return links, links.gains.reshape(S, K, L), np.vecdot(*[F.reshape(S, -1)] * 2).real

    def _multipliers(self, gains: Real, ridge: Real, tolerance: float = 1e-10) -> Real:
        if self._band.is_pooled:
            return pooled_multipliers(gains, ridge, self._variances, tolerance)
        return multipliers(gains, ridge, tolerance)

    def _misalignment(self, gains: Real, ridge: Real) -> tuple[Real, Real, Real]:
        """Returns it for each subcarrier, with the multipliers and the devices' powers."""
        mu = self._multipliers(gains, ridge)
        inverse = (gains > 0) / (gains + (gains == 0) + mu[..., None])
        missed = (mu[..., None] * inverse + (gains == 0)).sum(2) - (mu - ridge)
        return np.vecdot(self._variances, missed), mu, (gains * inverse**2).sum(2)

    def precoders(self, F: Complex) -> Complex:
        """Returns the optimal W [subcarrier, device, device_antenna, stream]."""
        (S, L, K, N), (links, gains, size) = self._shape, self._links(F)
        mu = self._multipliers(gains, self._errors * size[:, None], 1e-13)
        W = herm(links.inverted(mu.ravel())).reshape(S, K, N, L)
        return W * np.sqrt(self._band.power)[..., None, None]

    def best_scale(self, F: Complex, softening: float = 1.0, added: Real | float = 0.0) -> float:
        """Returns the best factor on all F. `added` is the cost of the receiver's own noise."""
        from scipy.optimize import minimize_scalar  # slow to import

        _, gains, size = self._links(F)
        ridge = softening * self._errors * size[:, None]
        noise = softening * float((self.noise * size + added).sum())

        def cost(log_square: float) -> float:
            square = np.exp(log_square)
            return float(
                self._misalignment(square * gains, square * ridge)[0].sum() + square * noise
            )

        best, step = min(_LOG_SCALES, key=cost), _LOG_SCALES[1] - _LOG_SCALES[0]
        found = minimize_scalar(cost, bounds=(best - step, best + step), options={"xatol": 1e-7})
        return float(np.exp(found.x / 2))

    def __call__(self, F: Complex, softening: float = 1.0) -> tuple[Real, Complex]:
        """Returns the costs, and their gradients in conj(F) [subcarrier, stream, ap_antenna]."""
        (S, L, K, N), (links, gains, size) = self._shape, self._links(F)
        errors, noise = softening * self._errors, softening * self.noise
        missed, mu, used = self._misalignment(gains, errors * size[:, None])
        costs = missed + noise * size

        pulls = links.inverted(mu.ravel(), 2.0) * (self._variances * mu).reshape(-1, 1, 1)
        pulls = pulls.reshape(S, K, L, N).swapaxes(1, 2).reshape(S, L, -1)
        own = noise + np.vecdot(self._variances * errors, used)
        return costs, own[:, None, None] * F - herm(self._G @ herm(pulls))
