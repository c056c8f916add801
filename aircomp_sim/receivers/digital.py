"""The fully digital receiver: one RF chain for each antenna."""

from dataclasses import dataclass

import numpy as np

from aircomp_sim.beamforming.problem import Band, Options
from aircomp_sim.beamforming.solvers import SOLVERS, Solver
from aircomp_sim.core.arrays import herm
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.response import FrontEnd, Response
from aircomp_sim.receivers.base import Hardware


@dataclass(frozen=True, kw_only=True)
class Digital(Hardware):
    """A = I, so the chains' noise simply adds to the antennas'."""

    solvers = SOLVERS["digital"]
    analog = False

    @property
    def tunable_components(self) -> int:
        return 0

    def tune(self, band: Band, solver: Solver, options: Options) -> Configuration:
        designs = solver.solve_each(band.noisier(self.rf_noise), options)
        return Configuration.of_designs(band, designs)

    def respond(self, config: Configuration) -> Response:
        F = config.baseband
        if not self.rf_noise:
            return Response(FrontEnd(F / 2), F)
        added = self.rf_noise * F @ herm(F)
        return Response(FrontEnd(F / 2, added / 4), F, added)

    def scan(self) -> list[Response]:
        return [
            self.respond(Configuration(np.zeros(0), np.eye(self.antennas, dtype=complex)[None]))
        ]
