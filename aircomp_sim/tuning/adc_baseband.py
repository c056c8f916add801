"""Fits the baseband matrices to the quantised outputs of the ADCs.

By Bussgang's theorem, the ADCs turn a Gaussian input x with covariance C into q = a x + d, where a
is the Bussgang gain and the distortion d is uncorrelated with x. The linear minimum mean-square
error (LMMSE) estimate of the sum s = Σ s_k of the devices' symbols is then D q, with

    D = C_qsᴴ C_q⁻¹,    C_q = a² C + C_d,    C_qs = E[q sᴴ].
"""

from typing import NamedTuple

import numpy as np

from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arrays import Complex, Real, herm, hstack_matrices
from aircomp_sim.hardware.adc import Adc
from aircomp_sim.hardware.response import FrontEnd
from aircomp_sim.hardware.rf_chains import Baseband


class AdcAwareFit(NamedTuple):
    """Baseband matrices that allow for the ADCs, and what the controller expects of the link.

    Attributes:
        baseband: [subcarrier, stream, rf_chain], the new baseband matrices.
        link_gains: [subcarrier, device, stream, stream], the end-to-end gain F H_k W_k / 4, where F
            includes the Bussgang gain.
        noise: [subcarrier, stream, stream], the covariance of the noise and the distortion at the
            outputs.
        mse: [subcarrier], the expected MSE.
    """

    baseband: Complex
    link_gains: Complex
    noise: Complex
    mse: Real


def fit_baseband_to_adcs(
    adc: Adc, band: Band, at_chains: FrontEnd, D: Complex, W: Complex, baseband_kind: Baseband
) -> AdcAwareFit:
    """Returns the baseband matrices that minimise the MSE for the given precoders.

    Args:
        adc: The ADC of each RF chain.
        band: The design problem that the precoders solve.
        at_chains: The map from the band's antennas to the RF chains, with all noise there.
        D: [subcarrier, stream, rf_chain], the baseband matrices for ideal ADCs.
        W: [subcarrier, device, device_antenna, stream], the precoders.
        baseband_kind: What may change. `MATRIX` replaces D with the LMMSE matrix, `SCALAR`
            multiplies it by the best real gain, and `FIXED` keeps it.
    """
    assert at_chains.noise is not None
    S, K, _, L = W.shape
    T = at_chains.transfer
    variances = band.symbol_variance
    to_antennas = hstack_matrices(band.H @ W) / 2
    to_chains = T @ to_antennas  # [subcarrier, rf_chain, device × stream]
    weights = variances.repeat(L, 1)[:, None]

    # The signal that passes through the error of the channel estimate counts as white noise.
    error_power = np.vecdot(band.error_variance * variances, (np.abs(W) ** 2).sum((2, 3))) / 4
    error_covariance = error_power[:, None, None] * (T @ herm(T)) if error_power.any() else 0.0
    C = (to_chains * weights) @ herm(to_chains) + error_covariance + at_chains.noise
    C_d = adc.statistics(C).distortion
    a = adc.quantiser.gain
    C_q = a**2 * C + C_d
    C_qs = a * (to_chains * weights).reshape(S, -1, K, L).sum(2)

    if baseband_kind is Baseband.MATRIX:
        loading = 1e-14 * C_q.trace(axis1=1, axis2=2).real[:, None, None] + 1e-300
        D = herm(np.linalg.solve(C_q + loading * np.eye(T.shape[1]), C_qs))
    elif baseband_kind.has_adjustable_gain:
        gains = np.ones(S)
        powers = (D @ C_q * D.conj()).real.sum((1, 2))
        np.divide((D @ C_qs).trace(axis1=1, axis2=2).real, powers, gains, where=powers > 0)
        D = gains[:, None, None] * D

    link_gains = (a * D @ to_chains).reshape(S, L, K, L).swapaxes(1, 2)
    noise = D @ (a**2 * at_chains.noise + C_d) @ herm(D)
    misalignment = np.vecdot(variances, (np.abs(link_gains - np.eye(L)) ** 2).sum((2, 3)))
    misalignment += a**2 * error_power * (np.abs(D @ T) ** 2).sum((1, 2))
    return AdcAwareFit(D, link_gains, noise, (misalignment + noise.trace(0, 1, 2).real) / K**2)
