"""A closed-form digital design in the manner of Zhu and Huang (IEEE IoT Journal, 2019)."""

import numpy as np

from aircomp_sim.beamforming.modes import NULL_GAIN, without_null_gains
from aircomp_sim.beamforming.problem import Design, Options, Problem
from aircomp_sim.core.arrays import herm, hstack_matrices


def digital(problem: Problem, _: Options) -> Design:
    """The weighted centroid of the devices' channel subspaces, with zero-forcing precoders.

    Each subspace is weighted by its weakest squared singular value that is not zero. F is as
    small as it can be with the hardest-pressed device at its full power.
    """
    U, s = np.linalg.svd(problem.H, full_matrices=False)[:2]
    spans = without_null_gains(s**2) > 0
    weakest = np.where(spans, s, s[:, :1]).min(1)
    weighted = hstack_matrices(U * (spans * weakest[:, None])[:, None, :])
    F = herm(np.linalg.svd(weighted, full_matrices=False)[0][:, : problem.streams])
    W = np.linalg.pinv(F @ problem.H / 4, rcond=NULL_GAIN**0.5)
    scale = np.sqrt(((np.abs(W) ** 2).sum((1, 2)) / problem.power).max())
    return problem.design(F * scale, W / (scale or 1.0))
