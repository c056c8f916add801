"""The MSE that no AirComp design can beat."""

from dataclasses import dataclass, replace

import numpy as np

from aircomp_sim.beamforming.bound import dual_bound
from aircomp_sim.beamforming.problem import Band
from aircomp_sim.beamforming.solvers import SOLVERS
from aircomp_sim.core.keys import key
from aircomp_sim.core.values import count
from aircomp_sim.references.base import Reference


@dataclass(frozen=True, kw_only=True)
class LowerBound(Reference):
    """That of the digital receiver, which holds for all."""

    max_iterations: int = key(
        count(1, 1_000_000), 20, "Decides how tight the bound is, and how long it takes"
    )

    def seconds(self, devices: int) -> float:
        return 0.01 * min(self.max_iterations, 200)

    def mse(self, band: Band) -> float:
        solver = SOLVERS["digital"]["fast"]
        designs = solver.solve_each(replace(band, is_pooled=False), solver.options())
        reached = np.array([each.mse for each in designs])
        groups = np.arange(len(band)).reshape((1, -1) if band.is_pooled else (-1, 1))
        bounds = [
            dual_bound([band[s] for s in group], reached[group].mean(), False, self.max_iterations)
            for group in groups
        ]
        return float(np.mean(bounds))
