"""A closed-form digital design in the manner of Zhu and Huang (IEEE IoT Journal, 2019)."""

import numpy as np

from aircomp_sim.beamforming.modes import NULL_GAIN, without_null_gains
from aircomp_sim.beamforming.problem import Design, Options, Problem
from aircomp_sim.core.arrays import herm, hstack_matrices


def design_digital(problem: Problem, _: Options) -> Design:
    """Returns the weighted centroid of the channel subspaces as F, with zero-forcing precoders.

    The rows of F are the L dominant eigenvectors of Σ w_k U_k U_kᴴ. Here U_k is an orthonormal
    basis of the column space of H_k, and w_k is the smallest nonzero squared singular value of H_k.
    F is scaled to be as small as the power budgets allow, so one device transmits at full power.
    """
    U, s = np.linalg.svd(problem.H, full_matrices=False)[:2]
    is_nonzero = without_null_gains(s**2) > 0
    weakest = np.where(is_nonzero, s, s[:, :1]).min(1)
    weighted = hstack_matrices(U * (is_nonzero * weakest[:, None])[:, None, :])
    F = herm(np.linalg.svd(weighted, full_matrices=False)[0][:, : problem.streams])
    W = np.linalg.pinv(F @ problem.H / 4, rcond=NULL_GAIN**0.5)
    scale = np.sqrt(((np.abs(W) ** 2).sum((1, 2)) / problem.power).max())
    return problem.design(F * scale, W / (scale or 1.0))
