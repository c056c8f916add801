"""The reference `noncoherent`: AirComp by energy detection, without CSI or phase synchronisation.

Each of a vector's 2L real numbers x ~ N(0, ½) takes two slots. A device sends an energy in
proportion to max(x, 0) in the first and to max(−x, 0) in the second, from its first antenna and
with a new random phase in each slot. The access point scales the difference of the two slots'
energies, summed over its antennas.
"""

from dataclasses import dataclass

import numpy as np

from aircomp_sim.core.arrays import Complex, Real, herm, squared_norms
from aircomp_sim.references.base import Reference, ReferenceBand, normalised_channels

_MEAN_PART = 1 / (2 * np.sqrt(np.pi))  # a = E max(x, 0)


def _power_shares(full_levels: Real, antennas: int) -> Real:
    """Returns the shares `[subcarrier, device]` of the budgets that truncated inversion spends.

    Device k arrives at the level r_k = min(t, b_k). For independent Rayleigh fading and a fixed
    scalar at the access point, the expected MSE rises with

        (A Σ r_k² + 8a Σ r_k + 4) / (Σ r_k)²,    A = M + 1 − 4a².

    Its slope in the target t has the sign of A Σ r_k (t − r_k) − 4a Σ r_k − 4. That is negative at
    t = 0, convex, and linear between the b_k. So the best t is the least root of its rising pieces.

    Args:
        full_levels: b `[subcarrier, device]`, the mean SNR at one antenna for x = 1 and full power.
        antennas: M.
    """
    a = _MEAN_PART
    A = antennas + 1 - 4 * a**2
    # On piece n, the n weakest devices are at full power, and the others reach the target.
    ascending = np.sort(full_levels)
    sums = ascending.cumsum(-1)
    square_sums = (ascending**2).cumsum(-1)
    devices_at_target = np.arange(full_levels.shape[-1])[::-1]
    slopes = A * sums - 4 * a * devices_at_target
    offsets = A * square_sums + 4 * a * sums + 4
    roots = np.divide(offsets, slopes, np.full(slopes.shape, np.inf), where=slopes > 0)
    target = roots.min(-1, keepdims=True)
    return np.divide(target, full_levels, np.ones(full_levels.shape), where=full_levels > target)


def _sum_cross_products(v: Complex) -> Real:
    """Returns Σ_{k≠l} |v_kᴴ v_l|² `[subcarrier]` for v `[subcarrier, device, ap_antenna]`."""
    _, K, M = v.shape
    if K > M:  # The M × M Gram matrix is smaller than the K × K one, and has the same norm.
        return squared_norms(herm(v) @ v) - (np.vecdot(v, v).real ** 2).sum(-1)
    return squared_norms(v @ herm(v) * (1 - np.eye(K)))


@dataclass(frozen=True, kw_only=True)
class Noncoherent(Reference):
    """Energy detection, with the best scalar for each block's channel on each subcarrier.

    Let v_k be what arrives from device k for x = 1, in unit white noise, and e_k = ‖v_k‖². The
    difference of the energies is Σ e_k x_k plus an uncorrelated error of the variance

        V = 2 (a² Σ_{k≠l} |v_kᴴ v_l|² + 2a Σ e_k + M).

    Its terms are the products of two devices, of a device and the noise, and of the noise with
    itself. The LMMSE estimate of the mean from that difference has

        MSE = (L / K) (Σ (e_k − ē)² + 2V) / (Σ e_k² + 2V),    with ē = Σ e_k / K.
    """

    sends_streams_in_turn = True

    def air_slots(self, devices: int) -> float:
        return 4.0  # the positive and the negative part, of the real and the imaginary part

    def mse(self, band: ReferenceBand) -> float:
        _, K, M, _ = band.H.shape
        L = band.streams
        a = _MEAN_PART
        unit_energy = 1 / (4 * L * a)  # for x = 1, so that the 4L slots spend a mean energy of 1
        mean_snr = band.power * band.path_gain / (4 * band.noise_variance[:, None])
        energies = unit_energy * _power_shares(unit_energy * mean_snr, M)

        v = normalised_channels(band)[..., 0] * np.sqrt(energies)[..., None]
        e = np.vecdot(v, v).real
        V = 2 * (a**2 * _sum_cross_products(v) + 2 * a * e.sum(-1) + M)
        nmse = (K * e.var(-1) + 2 * V) / ((e**2).sum(-1) + 2 * V)
        return float(L / K * nmse.mean())
