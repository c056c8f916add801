"""The Wiener filter's transform over frequency, from the subcarriers to uncorrelated modes.

This is the Karhunen-Loève transform for an assumed power delay profile. A channel with a short
delay spread has few modes, and each of them can be filtered over time by itself.
"""

from collections.abc import Callable

import numpy as np

from aircomp_sim.core.arrays import Complex, Real, herm
from aircomp_sim.estimation.wiener.schedule import FilterAssumptions

# This share of the power is spread evenly over all delays, to cover late paths that are stronger
# than an exponential profile predicts.
_UNIFORM_SHARE = 0.03
_DELAY_MARGIN = 0.5  # The margin before the first path and after the last, in delay spreads.
_NEGLIGIBLE_VARIANCE = 1e-10  # Modes that are weaker than this share of the channel are dropped.


def frequency_correlation(assumptions: FilterAssumptions, separations_hz: Real) -> Complex:
    """Returns E[H(f + Δf) H(f)*] for each separation Δf, for a channel of variance 1.

    That is the Fourier transform of the assumed power delay profile, which is the sum of a
    truncated exponential decay and a weak uniform part.
    """
    cycles = separations_hz * assumptions.delay_spread
    last_delay = assumptions.max_delay + _DELAY_MARGIN
    exponent = 1 + 2j * np.pi * cycles
    exponential = np.expm1(-exponent * last_delay) / np.expm1(-last_delay) / exponent
    width = assumptions.max_delay + 2 * _DELAY_MARGIN
    uniform = np.sinc(cycles * width) * np.exp(-1j * np.pi * cycles * assumptions.max_delay)
    return (1 - _UNIFORM_SHARE) * exponential + _UNIFORM_SHARE * uniform


def _pivoted_cholesky(diagonal: Real, column: Callable[[int], Complex]) -> Complex:
    """Returns a factor V of low rank with V Vᴴ ≈ C, and reads only that many columns of C.

    Args:
        diagonal: The diagonal of the covariance matrix C.
        column: Returns the column of C with a given index.
    """
    residual = diagonal.copy()
    tolerance = _NEGLIGIBLE_VARIANCE * diagonal.max()
    V = np.zeros((len(diagonal), 0), complex)
    while residual.max() > tolerance:
        pivot = int(residual.argmax())
        new_column = (column(pivot) - V @ V[pivot].conj()) / np.sqrt(residual[pivot])
        residual = residual - np.abs(new_column) ** 2
        V = np.column_stack([V, new_column])
    return V


class FrequencyModes:
    """The eigenvectors of a beam's covariance across the subcarriers of each pilot comb.

    That covariance is the channel's `frequency_correlation` times the correlation of the beams
    themselves, since a frequency-selective network decorrelates the subcarriers further.

    A device antenna's modes depend on its comb offset. So all arrays that the methods take must end
    in the axes `[device, device_antenna]`.

    Args:
        assumptions: Gives the delay profile and the comb.
        beams: `[subcarrier or 1, beam, ap_antenna]`, scaled to the noise variance 1 at each output.

    Attributes:
        beam_gain: The beams' power gain, averaged over the beams and the subcarriers.
        relative_gains: `[subcarrier]`, the beams' power gain on each subcarrier over `beam_gain`.
        variances: `[mode, device, device_antenna]`, the variance of each mode if the channel has
            the variance 1 and `beam_gain` is 1.
        covariance_root: V `[subcarrier, component]`, for the covariance V Vᴴ of such a channel.
    """

    def __init__(self, assumptions: FilterAssumptions, beams: Complex) -> None:
        offsets_hz = assumptions.context.link_parameters.offsets_hz
        comb = assumptions.pilots.comb
        flattened = beams.reshape(len(beams), -1)
        powers = np.vecdot(flattened, flattened).real * np.ones(len(offsets_hz))
        self.beam_gain = powers.mean() / beams.shape[1]
        self.relative_gains = powers / powers.mean()

        def covariance_column(s: int) -> Complex:
            beam_correlation = flattened @ flattened[s % len(flattened)].conj() / powers.mean()
            return frequency_correlation(assumptions, offsets_hz - offsets_hz[s]) * beam_correlation

        V = _pivoted_cholesky(self.relative_gains, covariance_column)
        self.covariance_root = V
        mode_count = min(V.shape[1], -(-len(V) // comb))
        # Both have the axes [comb offset, subcarrier, mode]. The eigenvectors are zero outside
        # their comb, and the interpolators extend them to all subcarriers with the least MSE.
        self._eigenvectors, self._interpolators = np.zeros((2, comb, len(V), mode_count), complex)
        variances = np.zeros((comb, mode_count))
        for offset in range(comb):
            U, singular_values, Vh = np.linalg.svd(V[offset::comb], full_matrices=False)
            rank = np.count_nonzero(singular_values**2 > _NEGLIGIBLE_VARIANCE)
            self._eigenvectors[offset, offset::comb, :rank] = U[:, :rank]
            self._interpolators[offset, :, :rank] = V @ herm(Vh[:rank]) / singular_values[:rank]
            variances[offset, :rank] = singular_values[:rank] ** 2
        self._comb_offsets = assumptions.pilots.comb_offsets
        self.variances = variances.T[:, self._comb_offsets]

    def _apply_per_comb(self, matrices: Complex, values: Complex) -> Complex:
        """Multiplies the first axis of `values` by the matrix of each antenna's comb offset."""
        if len(matrices) == 1:
            return np.tensordot(matrices[0], values, 1)
        result = np.zeros((matrices.shape[1], *values.shape[1:]), np.result_type(matrices, values))
        for offset, matrix in enumerate(matrices):
            has_offset = self._comb_offsets == offset
            result[..., has_offset] = np.tensordot(matrix, values[..., has_offset], 1)
        return result

    def to_modes(self, values: Complex) -> Complex:
        """Transforms `[subcarrier, ...]` to `[mode, ...]`, from each antenna's own comb alone."""
        return self._apply_per_comb(herm(self._eigenvectors), values)

    def to_subcarriers(self, values: Complex) -> Complex:
        """Transforms `[mode, ...]` to `[subcarrier, ...]`, and interpolates the comb's gaps."""
        return self._apply_per_comb(self._interpolators, values)

    def subcarrier_variances(self, mode_variances: Real) -> Real:
        """Returns the variances `[subcarrier, device]` that uncorrelated modes add up to.

        The result is averaged over each device's antennas, and divided by the `relative_gains`.

        Args:
            mode_variances: `[mode, device, device_antenna]`.
        """
        by_antenna = self._apply_per_comb(np.abs(self._interpolators) ** 2, mode_variances)
        return by_antenna.mean(2) / self.relative_gains[:, None]
