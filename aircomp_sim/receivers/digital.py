"""The fully digital receiver: one RF chain for each antenna."""

from dataclasses import dataclass, replace

import numpy as np

from aircomp_sim.beamforming.band import digital_designs
from aircomp_sim.beamforming.problem import Band, Design, Options, Problem
from aircomp_sim.beamforming.solvers import SOLVERS
from aircomp_sim.core.arrays import herm
from aircomp_sim.receivers.base import FrontEnd, Hardware, Listening, Solve, Tuning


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

    def tune(self, problem: Problem, solve: Solve, options: Options) -> Tuning:
        return self._tuning(solve(self._with_chains(problem)))

    def tune_band(self, band: Band, solve: Solve, options: Options, is_fast: bool) -> list[Tuning]:
        if not is_fast or len(band) == 1:
            return super().tune_band(band, solve, options, is_fast)
        return list(map(self._tuning, digital_designs(list(map(self._with_chains, band)), options)))

    def _tuning(self, design: Design) -> Tuning:
        F = design.aggregation
        if not self.rf_noise:
            return Tuning(design, FrontEnd(F / 2), design.precoders, F, 0.0, design.mse)
        added = self.rf_noise * F @ herm(F)
        return Tuning(design, FrontEnd(F / 2, added / 4), design.precoders, F, added, design.mse)

    def listening(self) -> list[Listening]:
        identity = np.eye(self.antennas, dtype=complex)[None]
        front_end = FrontEnd(identity / 2, identity * self.rf_noise / 4 if self.rf_noise else None)
        return [Listening(front_end, front_end)]
