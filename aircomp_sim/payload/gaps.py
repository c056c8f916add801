"""The key `gaps`: what becomes of samples in which a device has no reading."""

from typing import NamedTuple

import numpy as np

from aircomp_sim.core.arrays import Integers, Mask
from aircomp_sim.payload.samples import Numbers

GAPS = ("refuse", "skip", "hold")


class Mended(NamedTuple):
    """Samples without gaps.

    Attributes:
        values: [device, sample].
        kept: Where each sample was before.
        held: How many of them repeat some device's earlier reading.
    """

    values: Numbers
    kept: Integers
    held: int


def mended(values: Numbers, how: str) -> Mended:
    """`values` [device, sample] has NaN in its gaps."""
    is_gap: Mask = np.isnan(values)
    has_gap: Mask = np.any(is_gap, axis=0)
    if how == "skip" or not has_gap.any():
        kept = np.flatnonzero(~has_gap)
        return Mended(values.compress(~has_gap, 1) if has_gap.any() else values, kept, 0)
    first = is_gap.shape[1] if is_gap.all(1).any() else int(is_gap.argmin(1).max())
    filled = np.array(values, order="C")
    gaps = np.flatnonzero(is_gap)
    opens = np.where(np.diff(gaps, prepend=-2) > 1, gaps, 0)  # each run of gaps at its first
    filled.reshape(-1)[gaps] = filled.reshape(-1)[np.maximum.accumulate(opens) - 1]
    return Mended(filled[:, first:], np.arange(first, len(has_gap)), int(has_gap[first:].sum()))
