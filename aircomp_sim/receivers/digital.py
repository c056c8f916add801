"""The fully digital receiver: one RF chain for each antenna."""

from dataclasses import dataclass, replace

import numpy as np

from aircomp_sim.beamforming.problem import Band, Design, Options, Problem
from aircomp_sim.beamforming.solvers import SOLVERS, Solver
from aircomp_sim.core.arrays import herm
from aircomp_sim.receivers.base import FrontEnd, Hardware, Listening, Tuning


@dataclass(frozen=True, kw_only=True)
class Digital(Hardware):
    """A = I, so the chains' noise simply adds to the antennas'."""

    solvers = SOLVERS["digital"]
    analog = False

    @property
    def tunable_components(self) -> int:
        return 0

    def _with_chains(self, problem: Problem) -> Problem:
        if not self.rf_noise:
            return problem
        return replace(problem, noise_variance=problem.noise_variance + self.rf_noise)

    def tune(self, problem: Problem, solver: Solver, options: Options) -> Tuning:
        return self._tuning(solver.solve(self._with_chains(problem), options, self.has_gain))

    def tune_band(self, band: Band, solver: Solver, options: Options) -> list[Tuning]:
        if not solver.on_band or len(band) == 1:
            return super().tune_band(band, solver, options)
        return list(map(self._tuning, solver.on_band(list(map(self._with_chains, band)), options)))

    def _tuning(self, design: Design) -> Tuning:
        F = design.aggregation
        if not self.rf_noise:
            return Tuning(
                design, FrontEnd(F / 2), design.precoders, F, 0.0, design.mse, np.zeros(0), F
            )
        added = self.rf_noise * F @ herm(F)
        return Tuning(
            design,
            FrontEnd(F / 2, added / 4),
            design.precoders,
            F,
            added,
            design.mse,
            np.zeros(0),
            F,
        )

    def listening(self) -> list[Listening]:
        identity = np.eye(self.antennas, dtype=complex)[None]
        front_end = FrontEnd(identity / 2, identity * self.rf_noise / 4 if self.rf_noise else None)
        return [Listening(front_end, front_end)]
