"""Lets a search that minimises an MSE approximate a given target F instead.

The beams of a beam sweep and a user's own design are such targets.
"""

import numpy as np

from aircomp_sim.beamforming.problem import Problem
from aircomp_sim.core.arrays import Complex, herm

_NOISE_COST = 0.01  # ‖X‖², which is nearly all of the surrogate's MSE; it may be up to 1/4
_MIN_SINGULAR_VALUE = 1e-3  # relative to the target's largest; smaller ones are raised to this


def surrogate_problem(F: Complex) -> Problem:
    """Returns a problem with one device whose optimal aggregation matrix is F, up to a rotation.

    The MSE of that problem measures how much noise a network adds by missing F.

    The channel has F's right singular vectors, and its singular values g follow from the KKT
    conditions. In the units of `beamforming/fast/lagrangian.py`, a singular value x of X is
    stationary where x² g² + μ = g √μ, and the power budget is met where μ = Σ x².

    Examples:
        >>> from aircomp_sim.beamforming import fast, problem
        >>> surrogate = surrogate_problem(np.diag([2.0, 0.5]))
        >>> design = fast.design_digital(surrogate, problem.Options(500, 1e-9))
        >>> np.linalg.svd(design.aggregation, compute_uv=False).round(3).tolist()
        [2.0, 0.5]
    """
    _, s, Vh = np.linalg.svd(F, full_matrices=False)
    s = np.maximum(s, _MIN_SINGULAR_VALUE * (s[0] or 1.0))
    unit = (_NOISE_COST / (s @ s)) ** 0.5  # σ / 2, so that X = unit F
    x = unit * s
    g = _NOISE_COST**0.5 * (1 + np.sqrt(1 - 4 * x**2)) / (2 * x**2)
    H = 4 * unit * (herm(Vh) * g)[None]
    return Problem(
        H, len(F), power=np.ones(1), noise_variance=4 * unit**2, error_variance=np.zeros(1)
    )
