"""The MSE of many subcarriers as a function of their F alone, under either kind of budget."""

from math import sqrt

import numpy as np

from aircomp_sim.beamforming.modes import Modes, modes, multipliers
from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arrays import Complex, Real, energies, herm
from aircomp_sim.host.compiled import compiled

_LOG_RANGE, _BISECTIONS = 140.0, 20  # for the square of the best scale, below its upper bound


@compiled
def _raise_pooled(mu: Real, gains: Real, variances: Real, tolerance: float) -> None:
    """As `multipliers` for gains [subcarrier, device, stream], if only the mean power is limited.

    It adds λ / variances to the ridge in `mu`, with one λ >= 0 for each device.
    """
    S, K, L = gains.shape
    for k in range(K):
        lam = 0.0
        for _ in range(100):
            used = 0.0
            slope = 0.0
            for s in range(S):
                for i in range(L):
                    if gains[s, k, i] > 0:
                        inverse = 1 / (variances[s, k] * (gains[s, k, i] + mu[s, k]) + lam)
                        share = gains[s, k, i] * (variances[s, k] * inverse) ** 2 / S
                        used = used + share
                        slope = slope + share * inverse
            if not used > 1 + tolerance:
                break
            lam += (sqrt(used) - 1) * used / slope
        for s in range(S):
            mu[s, k] += lam / variances[s, k]


@compiled
def _add_terms(
    gains: Real, mu: Real, ridge: Real, variances: Real, missed: Real, used: Real
) -> None:
    """Adds up each subcarrier's misalignment and each device's power, which begin at zero."""
    S, K, L = gains.shape
    for s in range(S):
        for k in range(K):
            own = ridge[s, k] - mu[s, k]
            for i in range(L):
                inverse = 1 / (gains[s, k, i] + mu[s, k]) if gains[s, k, i] > 0 else 0.0
                own += mu[s, k] * inverse if gains[s, k, i] > 0 else 1.0
                used[s, k] += gains[s, k, i] * inverse * inverse
            missed[s] += variances[s, k] * own


class BandCost:
    """Each subcarrier's K² MSE with its optimal precoders; see `fast.lagrangian` for the formula.

    Under one budget for the band, only the sum of these costs has that meaning. A `softening`
    multiplies the noise and the errors of the estimate.

    Args:
        band: The problem.
        is_rough: Keeps the channels in single precision, which is enough to search with. Reading
            them from memory is most of an evaluation's time.

    Attributes:
        noise: [subcarrier], σ² / 4.
    """

    def __init__(self, band: Band, is_rough: bool = False) -> None:
        S, K, M, N = band.H.shape
        self._shape = (S, band.streams, K, N)
        self._band = band
        amplitudes = np.sqrt(band.power / 16)
        self._unit = float(np.abs(band.H[S // 2]).max() * amplitudes.max()) or 1.0
        G = np.empty((S, M, K, N), np.complex64 if is_rough else complex)
        np.multiply(band.H, (amplitudes / self._unit)[..., None, None], out=G.swapaxes(1, 2))
        self._G = G.reshape(S, 1, M, -1)  # for one product with each row of F, which is quickest
        self._errors = band.error_variance * band.power / 16
        self._variances = np.ascontiguousarray(band.symbol_variance)
        self.noise = band.noise_variance / 4

    def _links(self, F: Complex) -> tuple[Modes, Real, Real]:
        """Returns the modes of every link, their gains [S, K, L], and each ‖F‖²."""
        S, L, K, N = self._shape
        rows = (self._unit * F).astype(self._G.dtype, copy=False)[:, :, None]
        links = modes((rows @ self._G).reshape(S, L, K, N).swapaxes(1, 2))
        return links, links.gains.reshape(S, K, L), energies(F)

    def _multipliers(self, gains: Real, ridge: Real, tolerance: float = 1e-10) -> Real:
        if not self._band.is_pooled:
            return multipliers(gains, ridge, tolerance)
        _raise_pooled(mu := ridge.copy(), gains, self._variances, tolerance)
        return mu

    def _misalignment(self, gains: Real, ridge: Real) -> tuple[Real, Real, Real]:
        """Returns it for each subcarrier, with the multipliers and the devices' powers."""
        mu = self._multipliers(gains, ridge)
        missed = np.zeros(len(gains))
        used = np.zeros(ridge.shape)
        _add_terms(gains, mu, ridge, self._variances, missed, used)
        return missed, mu, used

    def precoders(self, F: Complex) -> Complex:
        """Returns the optimal W [subcarrier, device, device_antenna, stream]."""
        S, L, K, N = self._shape
        links, gains, size = self._links(F)
        mu = self._multipliers(gains, self._errors * size[:, None], 1e-13)
        W = herm(links.inverted(mu.ravel())).reshape(S, K, N, L)
        return W * np.sqrt(self._band.power)[..., None, None]

    def best_scales(self, F: Complex, softening: float = 1.0, added: Real | float = 0.0) -> Real:
        """Returns the best factor on each F; under one budget, the best that all have in common.

        It bisects on the cost's slope, below the scale at which the noise alone is worse than
        silence. `added` is the cost of the receiver's own noise.
        """
        _, gains, size = self._links(F)
        total = np.sum if self._band.is_pooled else np.asarray
        ridge = softening * self._errors * size[:, None]
        interference = self._band.noise.interference_power(F) / 4
        noise = total(softening * (self.noise * size + added + interference))
        is_heard = np.broadcast_to(total(gains.any((1, 2))) > 0, len(F))
        silence = total(self._variances.sum(1)) * F.shape[1]
        high = np.log(silence / np.where(is_heard, noise, 1.0))
        width = _LOG_RANGE
        for _ in range(_BISECTIONS):
            squares = np.exp(high - (width := width / 2))
            own = squares[:, None] * ridge
            _, mu, used = self._misalignment(squares[:, None, None] * gains, own)
            high -= width * (squares * noise > total(np.vecdot(self._variances * used, mu - own)))
        return np.where(is_heard, np.exp(high / 2), 1.0)

    def __call__(self, F: Complex, softening: float = 1.0) -> tuple[Real, Complex]:
        """Returns the costs, and their gradients in conj(F) [subcarrier, stream, ap_antenna]."""
        S, L, K, N = self._shape
        links, gains, size = self._links(F)
        errors = softening * self._errors
        noise = softening * self.noise
        missed, mu, used = self._misalignment(gains, errors * size[:, None])

        pulls = links.inverted(mu.ravel(), 2.0, (self._variances * mu).ravel())
        columns = np.empty((S, L, K, N), self._G.dtype)
        np.conjugate(pulls.reshape(S, K, L, N).swapaxes(1, 2), out=columns)
        pulled = (self._G @ columns.reshape(S, L, -1, 1))[..., 0].conj().astype(complex)
        own = noise + np.vecdot(self._variances * errors, used)
        costs = missed + noise * size
        gradients = own[:, None, None] * F - self._unit * pulled
        if self._band.interference is not None:
            costs += softening / 4 * self._band.noise.interference_power(F)
            gradients += softening / 4 * self._band.noise.interference_gradient(F)
        return costs, gradients
