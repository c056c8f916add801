"""The reference `lower_bound`: an MSE that no AirComp design can beat."""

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
    """The Lagrange dual bound of `beamforming/bound.py` on the digital receiver's MSE.

    A digital receiver can realise any F, so the bound holds for all receivers.
    """

    max_iterations: int = key(
        count(1, 1_000_000),
        20,
        "The iteration limit in each step of the search for the bound. More iterations give a "
        "tighter bound and take longer",
    )

    def estimate_seconds(self, devices: int) -> float:
        return 0.01 * min(self.max_iterations, 200)

    def mse(self, band: Band) -> float:
        # The bound needs the MSE of any feasible design. One that meets a budget on each subcarrier
        # also meets a shared budget.
        solver = SOLVERS["digital"]["fast"]
        designs = solver.solve_each(replace(band, is_pooled=False), solver.options())
        feasible_mse = np.array([each.mse for each in designs])
        # Each row lists the subcarriers that share one power budget.
        groups = np.arange(len(band)).reshape((1, -1) if band.is_pooled else (-1, 1))
        bounds = []
        for group in groups:
            problems = [band[s] for s in group]
            upper_bound = feasible_mse[group].mean()
            bound = dual_bound(
                problems, upper_bound, is_passive=False, max_iterations=self.max_iterations
            )
            bounds.append(bound)
        return float(np.mean(bounds))
