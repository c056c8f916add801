"""Cancels the interferers' signals in the Wiener filter's observations.

An observation at the R RF chains is z = x + n + B u. Here x is the devices' channel through the
beams, n is white noise, B holds the interferers' known channels through the same beams, and u is
their despread signal. Unlike x, u is independent across time and frequency. Let C be the
covariance of x + n over a setting's observations and subcarriers. The LMMSE estimate of u is

    û = (I + Bᴴ C⁻¹ B)⁻¹ Bᴴ C⁻¹ z.

By the matrix inversion lemma, the filter for white noise gives the LMMSE estimate of x from
z − B û. To bound the work, u is estimated in tiles of neighbouring observations and subcarriers.

Arrays of observations have the axes `[depth, column, subcarrier, rf_chain, device,
device_antenna]`; `schedule` explains the first two.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from aircomp_sim.channels.base import mean_gains
from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import (
    Complex,
    Mask,
    Real,
    complex_normal,
    herm,
    keyed_rng,
    squared_norms,
)
from aircomp_sim.estimation.base import Estimate
from aircomp_sim.estimation.wiener.errors import WienerWeights
from aircomp_sim.estimation.wiener.over_band import FrequencyModes

_TILE_SIZE = 64  # the most observations times subcarriers whose interference is estimated jointly
_SNR_CLASS_RATIO = 4.0  # devices whose SNRs are within this factor share one estimator of u
_MAX_SNR = 1e8  # keeps C invertible in rounding


def _split(count: int, max_length: int) -> list[slice]:
    """Returns the fewest slices of nearly equal length that cover `count` entries."""
    edges = np.linspace(0, count, -(-count // max_length) + 1).round().astype(int)
    return list(map(slice, edges[:-1], edges[1:]))


def _to_samples(tile: Complex) -> Complex:
    """Turns `[depth, column, subcarrier, rf_chain, ...]` to `[column, sample, rf_chain, rest]`."""
    depth, Q, subcarriers, R = tile.shape[:4]
    return tile.swapaxes(0, 1).reshape(Q, depth * subcarriers, R, -1)


def _estimate_interference(z: Complex, B: Complex, inverse_covariance: Complex) -> Complex:
    """Returns B û for one tile, whose pairs of an observation and a subcarrier are its samples.

    Args:
        z: `[column, sample, rf_chain, transmit_antenna]`.
        B: `[column, sample, rf_chain, source]`.
        inverse_covariance: C⁻¹ `[column, sample, sample]`.
    """
    Q, samples, R, antennas = z.shape
    sources = B.shape[3]
    unknowns = samples * sources
    rows = herm(B).reshape(Q, unknowns, R)
    information = (rows @ herm(rows)).reshape(Q, samples, sources, samples, sources)
    information *= inverse_covariance[:, :, None, :, None]
    information = information.reshape(Q, unknowns, unknowns) + np.eye(unknowns)
    weighted = (inverse_covariance @ z.reshape(Q, samples, -1)).reshape(z.shape)
    u = np.linalg.solve(information, (herm(B) @ weighted).reshape(Q, unknowns, antennas))
    per_antenna = samples * R * (samples + 2 * sources) + unknowns**2
    count_macs(4 * Q * (unknowns**2 * R + unknowns**3 / 3 + antennas * per_antenna))
    return B @ u.reshape(Q, samples, sources, antennas)


class InterferenceCanceller:
    """Removes the interference from a window of observations, and shows what error that leaves.

    That error depends on how B lies in each observation. So the canceller also cleans a *test
    signal*, which is one fixed random draw of x + n and of u, and returns what it changes in it.

    Args:
        weights: Gives the devices' SNRs, and the covariance over time.
        modes: Gives the covariance over frequency.
        sources: The number of interferers.

    Attributes:
        weights: The argument of that name.
    """

    def __init__(self, weights: WienerWeights, modes: FrequencyModes, sources: int) -> None:
        self.weights = weights
        assumptions = weights.schedule.assumptions
        self._pilots = assumptions.pilots
        self._time_root = weights.time_filter.observation_root
        self._frequency_root = modes.covariance_root
        snr = (weights.variances + weights.leakage) * modes.beam_gain * self._pilots.energy
        snr = snr.clip(1e-30, _MAX_SNR)
        _, self._snr_class = np.unique(np.log(snr) // np.log(_SNR_CLASS_RATIO), return_inverse=True)
        is_same_class = self._snr_class[:, None] == self._snr_class
        self._class_snr = is_same_class @ snr / is_same_class.sum(1)
        self._inverse_covariances: dict[tuple[int, ...], Complex] = {}

        rng = keyed_rng(assumptions.context.link_parameters.seed, "canceller's test signal")
        Q, depth, time_rank = self._time_root.shape
        S, frequency_rank = self._frequency_root.shape
        R = assumptions.context.hardware.chains
        K, N = self._pilots.comb_offsets.shape
        fading = complex_normal(rng, (Q, time_rank, frequency_rank * R * K * N))
        fading = (self._time_root @ fading).reshape(Q, depth, frequency_rank, -1)
        fading = (self._frequency_root @ fading).reshape(Q, depth, S, R, K, N).swapaxes(0, 1)
        noise_std = self._pilots.energy[:, None] ** -0.5
        signal = np.sqrt(snr)[:, None] * fading + complex_normal(rng, fading.shape)
        self._test_signal = noise_std * signal
        symbols = noise_std * complex_normal(rng, (depth, Q, S, sources, K, N))
        self._test_symbols = symbols.reshape(depth, Q, S, sources, K * N)

    def add_error(self, estimate: Estimate, error_sample: Complex) -> Estimate:
        """Returns the estimate with the further error that the cancellation causes.

        `error_sample` has the axes of the estimate. It is what the filter makes of the error that
        `cancel` leaves in the test signal.
        """
        N = error_sample.shape[-1]

        def error_power(F: Complex, W: Complex) -> Real:
            added = self._pool_similar_devices(squared_norms(F[:, None] @ error_sample) / N)
            before = estimate.effective_error_variance(F, W) * squared_norms(F)[:, None]
            return (before + added) * squared_norms(W)

        added_variance = self._pool_similar_devices(mean_gains(error_sample))
        return Estimate(estimate.H, estimate.error_variance + added_variance, error_power)

    def _pool_similar_devices(self, powers: Real) -> Real:
        """Averages powers `[..., device]` of the test signal's error over each class of SNR.

        Within a class, a power is taken to be proportional to the device's path gain.
        """
        variances = self.weights.variances
        is_same_class = self._snr_class[:, None] == self._snr_class
        totals = is_same_class @ variances
        return powers @ is_same_class * variances / np.where(totals > 0, totals, 1.0)

    def _tiles(self) -> Iterator[tuple[slice, slice, Complex, Mask]]:
        """Yields each tile's depths, subcarriers and C⁻¹, and a mask of its device antennas."""
        depth = self._time_root.shape[1]
        comb = self._pilots.comb
        for offset, snr_class in product(range(comb), range(self._snr_class.max() + 1)):
            is_in_class = self._snr_class == snr_class
            is_member = is_in_class[:, None] & (self._pilots.comb_offsets == offset)
            if not is_member.any():
                continue
            snr = self._class_snr[is_in_class][0]
            comb_size = len(self._frequency_root[offset::comb])
            max_depth = max(_TILE_SIZE // comb_size, 1)
            for depths, part in product(_split(depth, max_depth), _split(comb_size, _TILE_SIZE)):
                subcarriers = slice(offset + comb * part.start, offset + comb * part.stop, comb)
                key = (snr_class, depths.start, subcarriers.start)
                if key not in self._inverse_covariances:
                    self._inverse_covariances[key] = self._invert(snr, depths, subcarriers)
                yield depths, subcarriers, self._inverse_covariances[key], is_member

    def _invert(self, snr: float, depths: slice, subcarriers: slice) -> Complex:
        """Returns C⁻¹ `[column or 1, sample, sample]` of a tile, for noise of the variance 1."""
        time_root = self._time_root[:, depths]
        over_time = time_root @ herm(time_root)
        if np.allclose(over_time, over_time[0], rtol=1e-9):
            over_time = over_time[:1]
        frequency_root = self._frequency_root[subcarriers]
        covariance = snr * np.kron(over_time, (frequency_root @ herm(frequency_root))[None])
        return np.linalg.inv(covariance + np.eye(covariance.shape[1]))

    def cancel(self, observations: Complex, B: Complex) -> tuple[Complex, Complex]:
        """Returns the observations without interference, and the error left in the test signal.

        Args:
            observations: The window, with the noise of one pilot round.
            B: `[depth, column, subcarrier, rf_chain, source]`, in units of the noise in a slot.
        """
        shape = observations.shape
        test_interference = (B @ self._test_symbols).reshape(shape)
        both = np.stack([observations, self._test_signal + test_interference], -1)
        estimate = np.zeros(both.shape, complex)
        for depths, subcarriers, inverse_covariance, is_member in self._tiles():
            tile = np.s_[depths, :, subcarriers]
            z = both[tile][:, :, :, :, is_member]
            in_tile = _estimate_interference(
                _to_samples(z), _to_samples(B[tile]), inverse_covariance
            )
            by_column = in_tile.reshape(z.swapaxes(0, 1).shape)
            estimate[tile][:, :, :, :, is_member] = by_column.swapaxes(0, 1)
        return observations - estimate[..., 0], test_interference - estimate[..., 1]
