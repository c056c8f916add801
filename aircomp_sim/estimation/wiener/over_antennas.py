"""The Wiener filter's last step, from the predictions of all beams to the channel to each antenna.

The predictions are modelled as one beam sweep in white noise,

    filtered = √common · (Φ G + noise)

The channel G has the same statistics as the target H, and the correlation ρ = explained / √common
with it. Here explained and common are the `WienerWeights.variance_shares`. So Ĥ is ρ times the
linear MMSE estimate of G, and its error variance is ρ² times that of the latter plus (1 − ρ²) β_k.
This is exact for spatially uncorrelated fading, for static fading, and for a beam sweep with a
single setting.
"""

import numpy as np

from aircomp_sim.channels.base import Statistics
from aircomp_sim.core.arrays import Complex, Real, squared_norms
from aircomp_sim.estimation.base import Estimate
from aircomp_sim.estimation.kronecker import has_common_filter
from aircomp_sim.estimation.wiener.errors import WienerWeights
from aircomp_sim.estimation.wiener.observations import Beams


class BeamCombiner:
    """Combines the beams' predictions `filtered` `[subcarrier, device, beam, device_antenna]`.

    Args:
        weights: The filter over time and frequency that made the predictions.
        beams: The beams of the beam sweep.
        target: The index of the target that was predicted.
        statistics: The channel's statistics in this block.
    """

    def __init__(
        self, weights: WienerWeights, beams: Beams, target: int, statistics: Statistics
    ) -> None:
        self._weights = weights
        self._spatial_at = beams.spatial_at
        self._target = target
        self._prior, self._known_mean = statistics.split_known_mean()
        explained, common = weights.variance_shares[:, target]
        common = np.maximum(common, 1e-100)
        self._common_std = np.sqrt(common)[..., None, None]
        self._correlation = explained / np.sqrt(common)

        # What the beams do not have in common acts as noise, and so does the pilot leakage. Pilots
        # of the equivalent energy would leave that much noise in each entry of G.
        noise_share = np.maximum(explained / common - 1, 1e-30)
        noise = (weights.variances + weights.leakage) * noise_share + weights.leakage
        noise = np.where(noise > 0, noise, 1.0)
        beam_gains = beams.modes.beam_gain * beams.modes.relative_gains[:, None]
        self._equivalent_energy = 1 / (noise * beam_gains)

    @property
    def has_common_filter(self) -> bool:
        """Whether one matrix on each subcarrier serves all devices."""
        return all(has_common_filter(each, self._prior) for each in self._equivalent_energy)

    def predict_behind(self, F: Complex, filtered: Complex) -> Complex:
        """Returns F Ĥ_k for F `[subcarrier or 1, output, ap_antenna]`, without forming Ĥ_k."""
        rows = np.broadcast_to(F, (len(filtered), *F.shape[1:]))
        G = [
            self._spatial_at(s).lmmse_behind(rows[s], Z, self._equivalent_energy[s], self._prior)
            for s, Z in enumerate(filtered / self._common_std)
        ]
        known = 0 if self._known_mean is None else F[:, None] @ self._known_mean
        return self._correlation[..., None, None] * np.array(G) + known

    def estimate(self, filtered: Complex) -> Estimate:
        """Returns the estimate of the channel to each antenna.

        The part of the error that an oscillator's phase causes is a multiple of the channel itself,
        which `Estimate.error_power` takes into account.
        """
        weights = self._weights
        prior = self._prior
        correlation = self._correlation
        G = Estimate.stack_subcarriers(
            [
                self._spatial_at(s).lmmse(Z, self._equivalent_energy[s], prior)
                for s, Z in enumerate(filtered / self._common_std)
            ]
        )
        H = correlation[..., None, None] * G.H
        if self._known_mean is not None:
            H = H + self._known_mean
        unobserved_share = (1 - correlation**2).clip(min=0)
        error_variance = correlation**2 * G.error_variance + unobserved_share * weights.variances
        phase_share = np.minimum(weights.phase_error_share[self._target], unobserved_share)

        def error_power(F: Complex, W: Complex) -> Real:
            if G.error_power is None:
                error = G.error_variance * squared_norms(F)[:, None] * squared_norms(W)
            else:
                error = G.error_power(F, W)
            power = correlation**2 * error
            power += (unobserved_share - phase_share) * prior.total_power(F, W)
            return power + phase_share * (error + squared_norms(F[:, None] @ G.H @ W))

        is_white = prior.is_white and not phase_share.any()
        return Estimate(H, error_variance, None if is_white else error_power)
