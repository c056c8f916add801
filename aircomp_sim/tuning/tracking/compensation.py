"""Lets the baseband matrices make up for a change of the analog network, as far as they can.

A change δ of the transfer matrix A moves F = D A by D δ. A free baseband matrix undoes the part of
that within the row space of A, and a scalar gain the part along A itself. With more RF chains than
streams, the spare chains also cancel the interference that the change lets in.
"""

import numpy as np

from aircomp_sim.core.arrays import Complex, herm
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.tuning.tracking.algebra import (
    TINY,
    identity,
    inner_products,
    invert,
    multiply,
    square_root,
    traces,
)
from aircomp_sim.tuning.tracking.objective import AtChains, Objective


class Compensation:
    """The linear map from a wanted change of F to the change of D that comes nearest to it.

    Args:
        objective: The cost.
        kind: The kind of baseband processing.
        rows: `[subcarrier, rf_chain, port]`, the network's rows.
        D: `[subcarrier, stream, rf_chain]`, the baseband matrices.

    Attributes:
        chains: The link through those rows.
        adjoint: `[subcarrier, rf_chain, ap_antenna]`. A change X of F needs the change X adjointᴴ
            of D, after `project`.
        exposure: `[subcarrier, ap_antenna, source]`, the interference U' for which ‖D δ U'‖² is the
            cost of a change δ after compensation. It is None without interference.
    """

    def __init__(self, objective: Objective, kind: Baseband, rows: Complex, D: Complex) -> None:
        self.chains: AtChains = objective.behind(rows)
        self.exposure = objective.interference
        self._kind = kind
        self._A = A = rows[..., : objective.channels.shape[3]]
        gram = self.chains.gram
        leak = self.chains.leak
        assert gram is not None
        if kind is not Baseband.MATRIX:
            self.adjoint = A / (traces(gram) + TINY)
            return
        inverse_gram = invert(gram)
        self.adjoint = multiply(inverse_gram, A)
        if self.exposure is None or leak is None:
            return
        self.exposure = self.exposure - multiply(herm(self.adjoint), leak)
        if D.shape[1] < D.shape[2]:
            overlap = multiply(gram, herm(D))
            in_streams = multiply(invert(multiply(D, overlap)), multiply(D, leak))
            in_spare_chains = leak - multiply(overlap, in_streams)
            noise = objective.antenna_noise[:, None, None]
            cancellers = multiply(inverse_gram, in_spare_chains) / noise
            # This share of any new leak is left, because the cancellers add noise of their own.
            left = invert(identity(leak.shape[2]) + multiply(herm(in_spare_chains), cancellers))
            self.adjoint += multiply(multiply(cancellers, left), herm(self.exposure))
            self.exposure = multiply(self.exposure, herm(square_root(left)))

    def restore(self, D: Complex, F: Complex) -> Complex:
        """Returns D, changed so that D A comes nearest to F `[subcarrier, stream, ap_antenna]`."""
        if self._kind is Baseband.FIXED:
            return D
        missing = F - multiply(D, self._A)
        if self._kind is Baseband.MATRIX:
            return D + multiply(missing, herm(self.adjoint))
        return D + inner_products(self.adjoint, missing)[:, None, None] * identity(D.shape[1])

    def project(self, gradients: Complex) -> Complex:
        """Returns the part of gradients `[..., stream, rf_chain]` in D along which D can change.

        Its product with `adjoint` is the gradient in the wanted F.
        """
        if self._kind is Baseband.MATRIX:
            return gradients
        is_free = self._kind.has_adjustable_gain
        return np.multiply(is_free * traces(gradients), identity(gradients.shape[-1]) + 0j)
