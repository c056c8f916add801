"""Applies the key `data.gaps`. A gap is a device's missing reading in a sample."""

from typing import NamedTuple

import numpy as np

from aircomp_sim.core.arrays import Integers, Mask
from aircomp_sim.payload.samples import Numbers

GAP_POLICIES = ("refuse", "skip", "hold")
"""The values that `data.gaps` can take."""


class GapFreeSamples(NamedTuple):
    """The samples that remain once gaps are skipped or filled.

    Attributes:
        values: The readings, `[device, sample]`.
        kept_indices: The original index of each remaining sample.
        held_count: The number of remaining samples in which a device repeats an earlier reading.
    """

    values: Numbers
    kept_indices: Integers
    held_count: int


def remove_gaps(values: Numbers, policy: str) -> GapFreeSamples:
    """Skips or fills the gaps in some samples.

    Args:
        values: The readings, `[device, sample]`, with NaN in the gaps.
        policy: "skip" drops every sample with a gap. "hold" repeats the device's last reading, and
            drops the samples before every device has had one.
    """
    is_gap: Mask = np.isnan(values)
    has_gap: Mask = np.any(is_gap, axis=0)
    if policy == "skip" or not has_gap.any():
        complete = values.compress(~has_gap, 1) if has_gap.any() else values
        return GapFreeSamples(complete, np.flatnonzero(~has_gap), 0)
    has_silent_device = is_gap.all(1).any()
    first = len(has_gap) if has_silent_device else int(is_gap.argmin(1).max())

    # In the flattened array, each run of gaps takes the entry just before it. That is wrong for a
    # run at a device's start, but those samples lie before `first` and are dropped.
    filled = np.array(values, order="C")
    flat = filled.reshape(-1)
    gaps = np.flatnonzero(is_gap)
    starts_a_run = np.diff(gaps, prepend=-2) > 1
    run_starts = np.maximum.accumulate(np.where(starts_a_run, gaps, 0))
    flat[gaps] = flat[run_starts - 1]
    held_count = int(has_gap[first:].sum())
    return GapFreeSamples(filled[:, first:], np.arange(first, len(has_gap)), held_count)
