"""The table of solvers, and the one way to call them."""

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

_ALTERNATION_LIMITS = (200, 1e-6)
_ONE_STEP = (1, 0.0)
_ITERATIVE = frozenset({"start", "max_iterations", "tolerance"})


@dataclass(frozen=True)
class Solver:
    """A method, with what a caller has to know about it.

    Attributes:
        run: The method.
        settings: The fields of `Options` that it reads.
        limits: Its default iteration limit and tolerance.
        seconds: Its rough time at the paper's sizes, by which runs are cut into chunks.
        unlimited: For a MiLAC, the same method without the norm limit.
        extra: The module and the extra that it needs.
        couples_devices: Whether its memory can grow with the square of the devices.
        on_band: Designs all subcarriers at once for digital hardware, if it has a way to.
        tunes_networks: Whether it includes the searches for one network on a band or with more RF
            chains, and lends its options to those for real parts.
        is_verbatim: Whether its design is the subject of the study, as a user's own is. It is then
            given the true problem, and real parts only aim at its F.
        whitens_noise: Whether it meets interference by designing for the whitened channel. That
            suits a digital receiver and an ideal MiLAC, whose F can include the whitening filter.
    """

    run: Callable[[Problem, Options], Design]
    settings: frozenset[str]
    limits: tuple[int, float]
    seconds: float
    unlimited: Callable[[Problem, Options], Design] | None = None
    extra: tuple[str, str] | None = None
    couples_devices: bool = False
    on_band: Callable[[Band, Options], list[Design]] | None = None
    tunes_networks: bool = False
    is_user_design: bool = False
    whitens_noise: bool = False

    def options(self, **given: Any) -> Options:
        """The options, with this solver's default for each that is None."""
        stated = {key: value for key, value in given.items() if value is not None}
        return replace(Options(*self.limits), **stated)

    def solve(self, problem: Problem, options: Options, auto_gain: bool = False) -> Design:
        """With `auto_gain`, a gain after the RF chains lifts the MiLAC's norm limit."""
        unlimited = self.unlimited if auto_gain else None
        method = unlimited or self.run
        if self.whitens_noise:
            design = problem.unwhiten(method(problem.whitened(), options))
        else:
            design = method(problem, options)
        if unlimited is None:
            return design
        return replace(design, gain=spectral_norm(design.aggregation) or 1.0)

    def solve_each(self, band: Band, options: Options) -> list[Design]:
        """Gives each subcarrier an F of its own, as digital hardware can.

        Under one budget for the band, a method without `on_band` keeps its F up to a gain.
        """
        if self.on_band and len(band) > 1:
            designs = list(map(Problem.unwhiten, band, self.on_band(band.whitened(), options)))
        else:
            designs = [self.solve(problem, options, auto_gain=True) for problem in band]
        if not band.is_pooled:
            return designs
        F = np.array([each.aggregation for each in designs])
        fit = fit_matrices(band, F) if self.on_band else fit_gains(band, F, is_free=True)
        F = fit.chosen if self.on_band else fit.chosen[:, None, None] * F
        rows = zip(band, F, fit.precoders, designs, strict=True)
        return [p.design(f, w, converged=design.converged) for p, f, w, design in rows]


_FAST = _ITERATIVE | {"restarts"}
_ALTERNATING = _ITERATIVE | {"start_scale"}
_PGD = _ALTERNATING | {"inner_iterations", "inner_tolerance"}
_INVERSION = frozenset({"truncation"})
_Coupled = partial(Solver, couples_devices=True)
_Fast = partial(_Coupled, tunes_networks=True)


def _with_whitening(solvers: dict[str, Solver]) -> dict[str, Solver]:
    return {name: replace(solver, whitens_noise=True) for name, solver in solvers.items()}


SOLVERS = {
    "milac": _with_whitening(
        {
            "fast": _Fast(fast.milac, _FAST, fast.LIMITS, 0.002, fast.digital),
            "ao-pgd": Solver(
                alternating.milac, _PGD, _ALTERNATION_LIMITS, 0.2, alternating.digital
            ),
            "ao-sdp": Solver(
                sdp.milac,
                _ALTERNATING,
                _ALTERNATION_LIMITS,
                30,
                alternating.digital,
                ("cvxpy", "sdp"),
            ),
            "inversion": _Coupled(inversion.milac, _INVERSION, _ONE_STEP, 0.002, inversion.digital),
        }
    ),
    "digital": _with_whitening(
        {
            "fast": _Fast(fast.digital, _FAST, fast.LIMITS, 0.002, on_band=digital_designs),
            "ao": Solver(alternating.digital, _ALTERNATING, _ALTERNATION_LIMITS, 0.2),
            "centroid": Solver(centroid.digital, frozenset(), _ONE_STEP, 0.003),
            "inversion": _Coupled(inversion.digital, _INVERSION, _ONE_STEP, 0.002),
        }
    ),
    "hybrid": {
        "fast": _Fast(fast.hybrid, _FAST, fast.LIMITS, 0.004),
        "ao": Solver(alternating.hybrid, _ALTERNATING, _ALTERNATION_LIMITS, 0.2),
        "inversion": _Coupled(inversion.hybrid, _INVERSION, _ONE_STEP, 0.004),
    },
}
