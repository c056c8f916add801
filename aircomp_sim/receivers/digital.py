"""The fully digital receiver: one RF chain for each antenna."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aircomp_sim.beamforming.problem import Band, Design, Options
from aircomp_sim.beamforming.solvers import SOLVERS, Solver
from aircomp_sim.core.arrays import Real
from aircomp_sim.hardware.combiners import DirectCombiner
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.receivers.base import Hardware


@dataclass(frozen=True, kw_only=True)
class Digital(Hardware):
    """It has no network, so the chains' noise simply adds to the antennas'."""

    solvers = SOLVERS["digital"]
    analog = False

    @cached_property
    def combiner(self) -> DirectCombiner:
        chains = self.build_chains(self.antennas, Baseband.MATRIX)
        return DirectCombiner(None, self.antennas, chains, chains.own_noise())

    def tune(self, band: Band, solver: Solver, options: Options) -> Configuration:
        """The history is the subcarriers' mean, with each one's held at its last value."""
        designs = solver.solve_each(band.noisier(self.combiner.chains.noise), options)
        steps = np.arange(max(len(each.history) for each in designs))
        rows = (
            (d.aggregation, d.precoders, d.mse, d.history.take(steps, mode="clip")) for d in designs
        )
        F, W, mse, histories = map(np.array, zip(*rows, strict=True))
        converged = all(each.converged for each in designs)
        history = histories.mean(0)
        return Configuration(np.zeros(0), F, converged, W, F, mse, history, designs[0], band[0])

    def restore(self, design: Design) -> Configuration:
        return Configuration(np.zeros(0), design.aggregation[None])

    def scan_settings(self) -> list[Real]:
        return [np.zeros(0)]
