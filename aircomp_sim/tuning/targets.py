"""Lets the search aim at a given F, as pilots and users' own designs need."""

import numpy as np

from aircomp_sim.beamforming.problem import Problem
from aircomp_sim.core.arrays import Complex, herm

_NOISE_SHARE = 0.01  # K² MSE of the link that is made up; the optimum is F for any up to 1/4
_WEAKEST = 1e-3  # a singular value of F below this share of the largest is aimed at as this


def problem_solved_by(F: Complex) -> Problem:
    """A link of one device whose best aggregation matrix is F, up to a rotation.

    Its MSE then tells how much noise a network adds by missing F. In the Lagrangian's units, the
    singular values x of X and g of the channel are stationary where x² g² + μ = g √μ, and the
    budget is met where μ = Σ x².

    >>> from aircomp_sim.beamforming import fast, problem
    >>> found = fast.digital(problem_solved_by(np.diag([2.0, 0.5])), problem.Options(500, 1e-9))
    >>> np.linalg.svd(found.aggregation, compute_uv=False).round(3).tolist()
    [2.0, 0.5]
    """
    _, s, Vh = np.linalg.svd(F, full_matrices=False)
    s = np.maximum(s, _WEAKEST * (s[0] or 1.0))
    unit = (_NOISE_SHARE / (s @ s)) ** 0.5
    x = unit * s
    g = _NOISE_SHARE**0.5 * (1 + np.sqrt(1 - 4 * x**2)) / (2 * x**2)
    return Problem(4 * unit * (herm(Vh) * g)[None], len(F), np.ones(1), 4 * unit**2, np.zeros(1))
