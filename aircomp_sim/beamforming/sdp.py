"""AO-SDP: the paper's Algorithm 1, with a semidefinite program (SDP) as its update of F."""

import warnings

import numpy as np

from aircomp_sim.beamforming.alternating import Subproblem, alternate, initial_aggregation
from aircomp_sim.beamforming.problem import Design, Options, Problem
from aircomp_sim.core.arrays import Complex, clip_spectral_norm, energy, herm
from aircomp_sim.core.errors import RunError, import_extra

# Clarabel often stalls just short of its default, 1e-8, when the norm constraint is active.
_TOLERANCES = dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), 1e-7)


def semidefinite_step(subproblem: Subproblem, previous_F: Complex) -> tuple[Complex, bool]:
    """Solves the F subproblem as the SDP of equation (25) of the paper, with Clarabel.

    The constraint ‖F‖₂ <= 1 is the linear matrix inequality (28). Two exact reductions make the
    program small. The rows of the optimal F lie in the span of G, in which B is diagonal. And the
    inequality (27), for the epigraph of ‖F B^½‖², is passed as that quadratic itself.

    Returns:
        F, and whether Clarabel met its tolerances.

    Raises:
        RunError: If Clarabel fails or gives no solution.
    """
    cp = import_extra("cvxpy", "sdp")
    U, s = subproblem.left_svd
    # In the basis U, the objective is ‖F B^½ - Cᴴ B^-½‖² plus a constant.
    B_root = np.tile(np.sqrt(s**2 + subproblem.noise), (len(previous_F), 1))
    target = herm(subproblem.C) @ U / B_root
    F = cp.Variable(B_root.shape, complex=True)
    cost = cp.sum_squares(cp.multiply(F, B_root) - target)
    norm_constraint = cp.bmat([[np.eye(len(s)), F.H], [F, np.eye(len(previous_F))]]) >> 0
    # The solver's tolerances are absolute, so the cost is scaled to the size of the MSE.
    cost_scale = energy(previous_F @ U * B_root - target) + subproblem.noise * energy(previous_F)
    program = cp.Problem(cp.Minimize(cost / (cost_scale or 1.0)), [norm_constraint])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # reported as unconverged
        try:
            program.solve(solver=cp.CLARABEL, max_threads=1, **_TOLERANCES)
        except cp.SolverError as error:
            raise RunError(f"the semidefinite program failed: {error}") from error
    if F.value is None:
        raise RunError(f"the semidefinite program ended as {program.status}")
    return clip_spectral_norm(F.value) @ herm(U), program.status == cp.OPTIMAL


def design_milac(problem: Problem, options: Options) -> Design:
    """Returns the AO-SDP design for a passive MiLAC, which has ‖F‖₂ <= 1."""
    F = clip_spectral_norm(initial_aggregation(problem, options))
    return alternate(problem, options, F, semidefinite_step)
