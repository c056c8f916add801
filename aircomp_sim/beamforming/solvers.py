"""`SOLVERS`, the table of each receiver type's solvers, and `Solver`, which runs one of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from aircomp_sim.beamforming import alternating, centroid, fast, inversion, sdp
from aircomp_sim.beamforming.band import digital_designs
from aircomp_sim.beamforming.fitting import fit_gains, fit_matrices
from aircomp_sim.beamforming.problem import Band, Design, Options, Problem
from aircomp_sim.core.arrays import spectral_norm

GAINS = ("none", "auto", "matrix")
"""The values of a receiver's key `gain`: no baseband gain, a scalar one, or a baseband matrix."""

# The default iteration limit and tolerance of the alternating solvers, and of the direct methods.
_AO_LIMITS = (200, 1e-6)
_ONE_STEP = (1, 0.0)


def _correct_whitening(
    problem: Problem, design: Design, run: Callable[[Problem, Options], Design], options: Options
) -> Design:
    """Designs once more if the whitening filter has overrated the interference."""
    level = problem.better_white_level(design)
    if level is None:
        return design
    second = problem.unwhiten(run(problem.with_white_noise(level), options), level)
    return min(design, second, key=lambda each: each.mse)


@dataclass(frozen=True)
class Solver:
    """A design algorithm, with the facts that its callers need.

    Attributes:
        run: The function that designs for one narrowband problem.
        option_names: The names of the fields of `Options` that the algorithm reads.
        default_limits: The default iteration limit and tolerance.
        seconds: The rough time of one design at the paper's sizes, by which a run is cut into
            chunks.
        run_unconstrained: For a MiLAC, the same algorithm without the constraint ‖F‖₂ <= 1.
        extra: The optional module that the algorithm imports, and the package extra that installs
            it.
        couples_devices: Whether the memory needed can grow as the square of the number of devices.
        on_band: A function that designs all subcarriers of a digital receiver at once, or None.
        tunes_networks: Whether the solver includes the searches for an analog network that serves
            several subcarriers or has more RF chains than streams. Its options then also apply to
            the search over the settings of real components.
        is_user_design: Whether the design itself is the subject of the study, as a user's own is.
            The solver is then given the unmodified problem, and real components are tuned only to
            approximate its F.
        whitens_noise: Whether interference is handled by designing for the whitened channel. That
            suits a digital receiver and an ideal MiLAC, whose F can include the whitening filter.
    """

    run: Callable[[Problem, Options], Design]
    option_names: frozenset[str]
    default_limits: tuple[int, float]
    seconds: float
    run_unconstrained: Callable[[Problem, Options], Design] | None = None
    extra: tuple[str, str] | None = None
    couples_devices: bool = False
    on_band: Callable[[Band, Options], list[Design]] | None = None
    tunes_networks: bool = False
    is_user_design: bool = False
    whitens_noise: bool = False

    def options(self, **given: Any) -> Options:
        """Returns `Options`, with this solver's default for each one that is missing or None."""
        stated = {key: value for key, value in given.items() if value is not None}
        return replace(Options(*self.default_limits), **stated)

    def solve(self, problem: Problem, options: Options, auto_gain: bool = False) -> Design:
        """Returns the design for one narrowband problem.

        With `auto_gain`, a MiLAC has a baseband gain, which removes the constraint ‖F‖₂ <= 1. The
        design's `gain` is then ‖F‖₂.
        """
        run_unconstrained = self.run_unconstrained if auto_gain else None
        run = run_unconstrained or self.run
        if self.whitens_noise:
            design = problem.unwhiten(run(problem.with_white_noise(), options))
            design = _correct_whitening(problem, design, run, options)
        else:
            design = run(problem, options)
        if run_unconstrained is None:
            return design
        return replace(design, gain=spectral_norm(design.aggregation) or 1.0)

    def solve_each(self, band: Band, options: Options) -> list[Design]:
        """Returns a design for each subcarrier, with an F of its own as in a digital receiver.

        If the subcarriers share a power budget, the separate designs are then optimised jointly. A
        solver without `on_band` keeps each F up to a scalar gain in that step.
        """
        if self.on_band and len(band) > 1:
            designs = [
                _correct_whitening(problem, design, self.run, options)
                for problem, design in zip(band, self.on_band(band, options), strict=True)
            ]
        else:
            designs = [self.solve(problem, options, auto_gain=True) for problem in band]
        if not band.is_pooled:
            return designs
        matrices = np.array([each.aggregation for each in designs])
        if self.on_band:
            matrices, precoders, _ = fit_matrices(band, matrices)
        else:
            gains, precoders, _ = fit_gains(band, matrices, is_free=True)
            matrices = gains[:, None, None] * matrices
        return [
            problem.design(F, W, converged=design.converged)
            for problem, F, W, design in zip(band, matrices, precoders, designs, strict=True)
        ]


_ITERATIVE_OPTIONS = frozenset({"start", "max_iterations", "tolerance"})
_AO_OPTIONS = _ITERATIVE_OPTIONS | {"start_scale"}
_PGD_OPTIONS = _AO_OPTIONS | {"inner_iterations", "inner_tolerance"}

_fast_solver = partial(
    Solver,
    option_names=_ITERATIVE_OPTIONS | {"restarts"},
    default_limits=fast.LIMITS,
    couples_devices=True,
    tunes_networks=True,
)
_inversion_solver = partial(
    Solver, option_names=frozenset({"truncation"}), default_limits=_ONE_STEP, couples_devices=True
)


def _with_whitening(solvers: dict[str, Solver]) -> dict[str, Solver]:
    return {name: replace(solver, whitens_noise=True) for name, solver in solvers.items()}


SOLVERS = {
    "milac": _with_whitening(
        {
            "fast": _fast_solver(
                fast.design_milac, seconds=0.002, run_unconstrained=fast.design_digital
            ),
            "ao-pgd": Solver(
                alternating.design_milac,
                _PGD_OPTIONS,
                _AO_LIMITS,
                seconds=0.2,
                run_unconstrained=alternating.design_digital,
            ),
            "ao-sdp": Solver(
                sdp.design_milac,
                _AO_OPTIONS,
                _AO_LIMITS,
                seconds=30,
                run_unconstrained=alternating.design_digital,
                extra=("cvxpy", "sdp"),
            ),
            "inversion": _inversion_solver(
                inversion.design_milac, seconds=0.002, run_unconstrained=inversion.design_digital
            ),
        }
    ),
    "digital": _with_whitening(
        {
            "fast": _fast_solver(fast.design_digital, seconds=0.002, on_band=digital_designs),
            "ao": Solver(alternating.design_digital, _AO_OPTIONS, _AO_LIMITS, seconds=0.2),
            "centroid": Solver(centroid.design_digital, frozenset(), _ONE_STEP, seconds=0.003),
            "inversion": _inversion_solver(inversion.design_digital, seconds=0.002),
        }
    ),
    "hybrid": {
        "fast": _fast_solver(fast.design_hybrid, seconds=0.004),
        "ao": Solver(alternating.design_hybrid, _AO_OPTIONS, _AO_LIMITS, seconds=0.2),
        "inversion": _inversion_solver(inversion.design_hybrid, seconds=0.004),
    },
}
"""The solvers by receiver type, and then by the value of the receiver's key `solver`."""
