"""The best baseband stage behind a network that is set."""

from dataclasses import replace

import numpy as np

from aircomp_sim.beamforming import fast
from aircomp_sim.beamforming.problem import Options, Problem
from aircomp_sim.core.arrays import Complex, energy, herm, whitener


def best_matrix(
    problem: Problem, A: Complex, own: Complex | float, start: Complex
) -> tuple[Complex, Complex, bool]:
    """Behind a fixed network, with the noise whitened, this is a digital receiver's problem.

    Returns the baseband stage, the precoders, and whether the solver converged.
    """
    whiten = whitener(problem.noise_variance * A @ herm(A) + own)
    seen = whiten @ A
    errors = problem.error_variance * energy(seen) / len(A)
    behind = replace(problem, H=seen @ problem.H, noise_variance=1.0, error_variance=errors)
    best = fast.digital(behind, Options(*fast.LIMITS, start=start @ np.linalg.inv(whiten)))
    return best.aggregation @ whiten, best.precoders, best.converged
