"""The devices' oscillators as a part of the channel's ageing, for the Wiener filter.

The filter observes the product of the fading and exp(jθ), for an oscillator's phase θ. The two
are independent, so the product's autocorrelation is the fading's autocorrelation multiplied by

    E exp(j (θ(t) − θ(u))) = exp(−Var(θ(t) − θ(u)) / 2).

Slots are counted from the start of the estimate's block, as in `schedule`.
"""

from collections.abc import Sequence

import numpy as np

from aircomp_sim.core.arrays import Integers, Real
from aircomp_sim.hardware.oscillators.base import PhaseProcess, sample_slots

# Each mean is taken over a sample of its slots. All means share this many, within these limits.
_TOTAL_SAMPLES = 512
_SAMPLES_PER_SET = 2, 32
_NEGLIGIBLE_EIGENVALUE = 1e-14  # relative to the largest


def _covariance_of_means(
    phases: PhaseProcess, interval_sets: Sequence[Integers], slots_per_block: int
) -> Real:
    """Returns the covariance `[set, set]` of the means of exp(jθ) over sets of intervals."""
    count = int(np.clip(_TOTAL_SAMPLES // len(interval_sets), *_SAMPLES_PER_SET))
    slots = np.concatenate([sample_slots(each, count) for each in interval_sets])
    by_slot = phases.slow_correlation(slots, slots, slots_per_block)
    slow = by_slot.reshape(len(interval_sets), count, -1, count).mean((1, 3))
    lengths = np.array([np.diff(each).sum() for each in interval_sets])
    jitter_correlation = np.exp(-phases.noise.jitter_variance)
    return jitter_correlation * slow + np.diag((1 - jitter_correlation) / lengths)


def basis_with_phase_noise(
    phases: PhaseProcess,
    fading_basis: Real,
    interval_sets: Sequence[Integers],
    slots_per_block: int,
) -> Real:
    """Returns vectors whose inner products are the covariances of the rotated fading's means.

    Args:
        phases: The oscillators' process.
        fading_basis: `[set, component]`, such vectors for the fading alone.
        interval_sets: For each mean, the starts and ends `[interval, 2]` of its slots.
        slots_per_block: The length of a block.
    """
    covariance = fading_basis @ fading_basis.T
    covariance *= _covariance_of_means(phases, interval_sets, slots_per_block)
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    is_kept = eigenvalues > _NEGLIGIBLE_EIGENVALUE * eigenvalues[-1]
    return eigenvectors[:, is_kept] * np.sqrt(eigenvalues[is_kept])
