"""The independent modes of a beam's signal across the subcarriers."""

from collections.abc import Callable

import numpy as np

from aircomp_sim.core.arrays import Complex, Real, herm
from aircomp_sim.estimation.wiener.schedule import Terms

_LATE_SHARE = 0.03  # of the power, which is spread evenly, for echoes that no exponential expects
_MARGIN = 0.5  # in delay spreads, before the first echo and after the last
_NEGLIGIBLE = 1e-10


def correlation(terms: Terms, distances_hz: Real) -> Complex:
    """Returns E H(f + distance) conj H(f), for echoes that decay with the delay spread."""
    turns = distances_hz * terms.delay_spread
    span = terms.reach + 2 * _MARGIN
    pole = 1 + 2j * np.pi * turns
    last = terms.reach + _MARGIN
    decaying = np.expm1(-pole * last) / np.expm1(-last) / pole
    even = np.sinc(turns * span) * np.exp(-1j * np.pi * turns * terms.reach)
    return (1 - _LATE_SHARE) * decaying + _LATE_SHARE * even


def _root(diagonal: Real, column: Callable[[int], Complex]) -> Complex:
    """Returns V with V Vᴴ = C by Cholesky's method with pivots, which reads few columns of C."""
    rest = diagonal.copy()
    V = np.zeros((len(diagonal), 0), complex)
    while rest[pivot := int(rest.argmax())] > _NEGLIGIBLE * diagonal.max():
        new = (column(pivot) - V @ V[pivot].conj()) / np.sqrt(rest[pivot])
        rest = rest - np.abs(new) ** 2
        V = np.column_stack([V, new])
    return V


class BandModes:
    """For each device antenna, the modes that its comb shows. Arrays end in [device, antenna].

    A network that drifts across the band makes its beams' signals less alike than the channel is.

    Args:
        terms: The beliefs and the combs.
        beams: [subcarrier or 1, beam, ap_antenna], with noise of the variance 1 behind each.

    Attributes:
        gain: The beams' mean power gain.
        levels: [subcarrier], the power gain there over that mean.
        variances: [mode, ·, ·], for a channel of the variance 1 behind beams of the gain 1.
    """

    def __init__(self, terms: Terms, beams: Complex) -> None:
        offsets = terms.context.link_parameters.offsets_hz
        comb = terms.pilots.comb
        flat = beams.reshape(len(beams), -1)
        powers = np.vecdot(flat, flat).real * np.ones(len(offsets))
        self.gain = powers.mean() / beams.shape[1]
        self.levels = powers / powers.mean()

        def column(s: int) -> Complex:
            alike = flat @ flat[s % len(flat)].conj() / powers.mean()
            return correlation(terms, offsets - offsets[s]) * alike

        V = _root(self.levels, column)
        count = min(V.shape[1], -(-len(V) // comb))
        self._bases, self._shapes = np.zeros((2, comb, len(V), count), complex)
        variances = np.zeros((comb, count))
        for tooth in range(comb):
            U, s, Vh = np.linalg.svd(V[tooth::comb], full_matrices=False)
            kept = np.count_nonzero(s**2 > _NEGLIGIBLE)
            self._bases[tooth, tooth::comb, :kept] = U[:, :kept]
            self._shapes[tooth, :, :kept] = V @ herm(Vh[:kept]) / s[:kept]
            variances[tooth, :kept] = s[:kept] ** 2
        self._teeth = terms.pilots.teeth
        self.variances = variances.T[:, self._teeth]

    def _by_tooth(self, matrices: Complex, values: Complex) -> Complex:
        """Multiplies the first axis of `values` by each antenna's own matrix."""
        if len(matrices) == 1:
            return np.tensordot(matrices[0], values, 1)
        found = np.zeros((matrices.shape[1], *values.shape[1:]), np.result_type(matrices, values))
        for tooth, matrix in enumerate(matrices):
            own = self._teeth == tooth
            found[..., own] = np.tensordot(matrix, values[..., own], 1)
        return found

    def analyse(self, heard: Complex) -> Complex:
        """Returns [mode, ...] from [subcarrier, ...]. Only an antenna's own comb counts."""
        return self._by_tooth(herm(self._bases), heard)

    def synthesise(self, modes: Complex) -> Complex:
        """Returns [subcarrier, ...] from [mode, ...], on all subcarriers."""
        return self._by_tooth(self._shapes, modes)

    def spread(self, variances: Real) -> Real:
        """Returns [subcarrier, device] from those of independent modes [mode, device, antenna]."""
        return self._by_tooth(np.abs(self._shapes) ** 2, variances).mean(2) / self.levels[:, None]
