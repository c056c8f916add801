"""Interpolates statistics that change little over a run of slots, in place of computing them all.

The covariance of the ADCs' distortion takes several FFTs for each pair of RF chains. On a slowly
varying channel, that would be most of a simulation's work if it were done in every slot.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from aircomp_sim.channels.base import weighted_sums
from aircomp_sim.core.arrays import Complex, Integers

_NODES = 5  # the number of slots in which the statistics are computed
_MIN_SLOTS = 4 * _NODES  # With fewer slots than this, interpolation would save too little.
_TOLERANCE = 1e-6  # on the last two Chebyshev coefficients, relative to the first

ComputeStatistics = Callable[[Integers | slice], list[Complex]]
"""Returns real or complex arrays `[slot, ...]` for the selected slots."""


def compute_in_batches(compute: ComputeStatistics, slots: int, batch_slots: int) -> list[Complex]:
    """Returns the statistics of all slots, computed for `batch_slots` at a time to save memory."""
    if slots <= batch_slots:
        return compute(slice(None))
    starts = range(0, slots, batch_slots)
    batches = [compute(slice(start, start + batch_slots)) for start in starts]
    return [np.concatenate(parts) for parts in zip(*batches, strict=True)]


def interpolate_over_slots(compute: ComputeStatistics, slots: int) -> list[Complex] | None:
    """Returns the statistics of all slots from those of a few, which must be smooth in time.

    The result is None if the slots are too few, or if a polynomial of low degree does not follow
    the statistics closely.
    """
    if slots < _MIN_SLOTS:
        return None
    nodes = np.rint((slots - 1) * (chebpts2(_NODES) + 1) / 2).astype(int)
    polynomials = chebvander(np.linspace(-1, 1, slots), _NODES - 1)
    to_coefficients = np.linalg.inv(polynomials[nodes])
    interpolated = []
    for at_nodes in compute(nodes):
        coefficients = weighted_sums(to_coefficients, at_nodes.astype(complex, copy=False))
        if np.abs(coefficients[-2:]).max() > _TOLERANCE * np.abs(coefficients[0]).max():
            return None
        values = weighted_sums(polynomials, coefficients)
        interpolated.append(values if np.iscomplexobj(at_nodes) else values.real)
    return interpolated
