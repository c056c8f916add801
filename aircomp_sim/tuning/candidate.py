"""The variables that a search optimises, and that a warm start carries from block to block."""

from dataclasses import dataclass, replace

import numpy as np

from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.hardware.configuration import Configuration


@dataclass(frozen=True)
class Candidate:
    """A starting point, an iterate or the outcome of a search.

    A candidate has no precoders, because the searches eliminate them in closed form. `NetworkTuner`
    turns it into a `Configuration` by fitting precoders and final baseband matrices to it.

    Attributes:
        settings: [component], the value that each component of the network is set to.
        baseband: [subcarrier, stream, rf_chain], the baseband matrices. They include all gain
            outside the network.
        converged: False if a solver or a search that led here stopped at its iteration limit.
    """

    settings: Real
    baseband: Complex
    converged: bool = True

    @classmethod
    def from_configuration(cls, config: Configuration) -> "Candidate":
        """Returns the part of a finished result from which a search can go on."""
        return cls(config.settings, config.baseband, config.converged)

    def resample(self, subcarriers: int) -> "Candidate":
        """Returns the candidate for this number of subcarriers, spread evenly over the same band.

        Each new subcarrier takes the baseband matrix of the nearest old one.
        """
        nearest = (np.arange(subcarriers) + 0.5) * len(self.baseband) // subcarriers
        return replace(self, baseband=self.baseband[nearest.astype(int)])
