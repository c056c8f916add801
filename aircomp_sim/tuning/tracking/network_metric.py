"""The metric in which the tracker moves an analog network's settings.

It approximates the Gauss-Newton matrix of the noise and the interference by a diagonal plus a part
of low rank. That part covers the few "stiff" directions of the network's rows:

- the rows themselves, along which many components act alike, such as all those at a MiLAC's hub;
- the interferers' channels, along which the smallest change lets much power through.

All parts come from pulling back "probes", which are gradients in the rows. Probes have the axes
`[anchor, probe, rf_chain, port]`.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Complex, Real, herm
from aircomp_sim.tuning.tracking.algebra import (
    TINY,
    draw_phasors,
    identity,
    keep_strongest,
    multiply,
    orthonormalise,
    square_root,
)
from aircomp_sim.tuning.tracking.analysis import Analysis

_RANDOM_DIRECTIONS = 4  # from which the diagonal is estimated
# Steps grow as the diagonal falls, and would leave the range in which the response is nearly
# linear. So it also gets these shares of its own mean, and of the diagonal of the stiff part.
_MEAN_SHARE = 0.09
_STIFF_SHARE = 0.05
_MAX_LEAKS_PER_SOURCE = 32  # the complex leaks of one interferer that the metric covers


def build_leak_probes(analysis: Analysis, D: Complex, U: Complex | None) -> Complex:
    """Returns the probes whose squared responses to a change δ of the rows add up to Σ ‖D δ U‖².

    D is `[subcarrier, stream, rf_chain]`, and U is `[subcarrier, ap_antenna, source]` or None. On a
    long band the probes cover only the strongest combinations of the subcarriers' leaks.
    """
    anchors, R, ports = analysis.anchor_rows.shape
    if U is None:
        return np.zeros((anchors, 0, R, ports), complex)
    _, M, Q = U.shape
    directions = analysis.weights[:, None, :, None] * herm(U)[:, :, None]
    leaks = D.conj()[:, :, None, None, :, None] * directions[:, None, :, :, None]
    leaks = leaks.reshape(-1, anchors * R * M)
    count_macs(4 * leaks.size)
    count = min(_MAX_LEAKS_PER_SOURCE * Q, leaks.shape[1])
    if len(leaks) > count:
        leaks = keep_strongest(leaks, count)
    probes = np.zeros((anchors, 2 * len(leaks), R, ports), complex)
    probes[..., :M] = np.concatenate([leaks, 1j * leaks]).reshape(-1, anchors, R, M).swapaxes(0, 1)
    return probes


@dataclass(frozen=True)
class NetworkMetric:
    """The metric diag(`diagonal`) + `stiff`ᵀ `stiff` of the settings, without any interference.

    Attributes:
        diagonal: `[setting]`.
        stiff: `[probe, setting]`, the pulled-back probes along the rows.
        size: The size of F itself in this metric.
    """

    diagonal: Real
    stiff: Real
    size: float

    @classmethod
    def estimate(
        cls, analysis: Analysis, D: Complex, weights: Real, size: float
    ) -> "NetworkMetric":
        """Returns the metric of Σ_s `weights` ‖δF‖², behind the baseband matrices D."""
        rows = analysis.anchor_rows[0]
        R, ports = rows.shape
        baseband = (np.sqrt(weights)[:, None, None] * D).reshape(-1, R)
        if len(baseband) > R:  # This smaller matrix acts like those of all subcarriers together.
            baseband = square_root(multiply(herm(baseband), baseband))
        basis = orthonormalise(rows)
        random = draw_phasors(_RANDOM_DIRECTIONS, ports) / _RANDOM_DIRECTIONS**0.5
        outside = random - multiply(multiply(random, herm(basis)), basis)
        directions = analysis.weights.mean(0)[:, None, None] * np.concatenate([basis, outside])

        # Each direction gets a real and an imaginary probe for each row of the baseband matrix.
        factors = np.concatenate([baseband, 1j * baseband]).conj()
        probes = factors[:, :, None] * directions[:, :, None, None]
        pulled = analysis.pull_back(probes.reshape(len(probes), -1, R, ports))
        count_macs(2 * probes.size + pulled.size)
        stiff_count = len(factors) * R
        squares = pulled**2
        diagonal = squares[stiff_count:].sum(0) + _STIFF_SHARE * squares[:stiff_count].sum(0)
        diagonal += _MEAN_SHARE * diagonal.mean() + TINY
        # Where settings outnumber the real numbers in the rows, several must move them alike.
        redundancy = max(len(diagonal) / (2 * rows.size), 1.0)
        return cls(redundancy * diagonal, pulled[:stiff_count], size)

    def measure_length(self, move: Real) -> float:
        """Returns roughly ‖δF‖² / ‖F‖² for a move `[setting]`."""
        count_macs(2 * len(move))
        return float(self.diagonal @ move**2) / self.size


def divide_by_metric(gradients: Real, diagonal: Real, stiff: Real) -> Real:
    """Multiplies gradients `[n, setting]` by (diag(`diagonal`) + `stiff`ᵀ `stiff`)⁻¹.

    The matrix inversion lemma leaves only a small system, with one equation for each stiff row. A
    setting whose diagonal is infinite does not move.
    """
    count_macs(gradients.size + stiff.size)
    inverse = 1 / diagonal
    scaled = stiff * inverse
    core = identity(len(stiff)) + multiply(scaled, stiff.T)
    count_macs(len(stiff) ** 2 * (len(stiff) / 3 + len(gradients)))
    # NumPy's `solve` is slower to call.
    amounts = scipy.linalg.lapack.dgesv(core, multiply(gradients, scaled.T).T)[2]
    return gradients * inverse - multiply(amounts.T, scaled)
