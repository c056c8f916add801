"""AO-SDP: Algorithm 1 with the semidefinite program of the paper's appendix as its F step."""

import warnings

import numpy as np

from aircomp_sim.beamforming.alternating import Subproblem, alternate, first_aggregation
from aircomp_sim.beamforming.problem import Design, Options, Problem
from aircomp_sim.core.arrays import Complex, clip_spectral_norm, energy, herm
from aircomp_sim.core.errors import RunError, import_extra

# Clarabel often stalls just short of its default, 1e-8, when the norm limit is active.
_TOLERANCES = dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), 1e-7)


def semidefinite_step(sub: Subproblem, last: Complex) -> tuple[Complex, bool]:
    """Solves the F subproblem with Clarabel.

    The norm limit is the appendix's matrix inequality. Two exact reductions make the program
    small: the optimal F's rows lie in the span of G, where B has a diagonal form, and the
    inequality for the epigraph of ‖F B^½‖² is passed as that quadratic.
    """
    cp = import_extra("cvxpy", "sdp")
    U, s = sub.modes
    root = np.tile(np.sqrt(s**2 + sub.noise), (len(last), 1))
    target = herm(sub.C) @ U / root
    F = cp.Variable(root.shape, complex=True)
    cost = cp.sum_squares(cp.multiply(F, root) - target)
    limit = cp.bmat([[np.eye(len(s)), F.H], [F, np.eye(len(last))]]) >> 0
    # The solver's tolerances are absolute, so the cost is scaled to the size of the MSE.
    unit = energy(last @ U * root - target) + sub.noise * energy(last)
    program = cp.Problem(cp.Minimize(cost / (unit or 1.0)), [limit])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # reported as unconverged
        try:
            program.solve(solver=cp.CLARABEL, max_threads=1, **_TOLERANCES)
        except cp.SolverError as error:
            raise RunError(f"the semidefinite program failed: {error}") from error
    if F.value is None:
        raise RunError(f"the semidefinite program ended as {program.status}")
    return clip_spectral_norm(F.value) @ herm(U), program.status == cp.OPTIMAL


def milac(problem: Problem, options: Options) -> Design:
    """AO-SDP."""
    F = clip_spectral_norm(first_aggregation(problem, options))
    return alternate(problem, options, F, semidefinite_step)
