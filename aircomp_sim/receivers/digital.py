"""The fully digital receiver, which has one RF chain for each antenna."""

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
    """A receiver without an analog network, which can apply any F on each subcarrier.

    The RF chains' noise simply adds to the antennas' noise. The vector of settings is empty.
    """

    solvers = SOLVERS["digital"]
    has_analog_network = False

    @cached_property
    def combiner(self) -> DirectCombiner:
        chains = self.build_chains(self.antennas, Baseband.MATRIX)
        return DirectCombiner(None, self.antennas, chains, chains.own_noise())

    def tune(self, band: Band, solver: Solver, options: Options) -> Configuration:
        """Gives each subcarrier its own design, for the noise of the antennas and the RF chains.

        The result's `history` is the mean over the subcarriers. A subcarrier whose solver stopped
        early keeps its last MSE in that mean.
        """
        designs = solver.solve_each(band.noisier(self.combiner.chains.noise), options)
        iterations = np.arange(max(len(design.history) for design in designs))
        histories = np.array([design.history.take(iterations, mode="clip") for design in designs])
        F = np.array([design.aggregation for design in designs])
        return Configuration(
            settings=np.zeros(0),
            baseband=F,
            converged=all(design.converged for design in designs),
            precoders=np.array([design.precoders for design in designs]),
            aggregation=F,
            expected=np.array([design.mse for design in designs]),
            history=histories.mean(0),
            design=designs[0],
            problem=band[0],
        )

    def restore(self, design: Design) -> Configuration:
        return Configuration(np.zeros(0), design.aggregation[None])

    def scan_settings(self) -> list[Real]:
        return [np.zeros(0)]
