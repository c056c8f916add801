"""What a receiver and its devices are set to."""

from dataclasses import dataclass, field

import numpy as np

from aircomp_sim.beamforming.problem import Design, Problem
from aircomp_sim.circuit.synthesis import Realisation
from aircomp_sim.core.arrays import Complex, Real


def _nothing() -> Real:
    return np.zeros(0)


@dataclass(frozen=True)
class Configuration:
    """One setting of the network for the whole band, and a stage and precoders for each subcarrier.

    A search moves only the first two attributes. The others are filled in once it has ended.

    Attributes:
        settings: One for each part of the network. An ideal network's are its transfer itself.
        baseband: [subcarrier, stream, rf_chain]; all gain outside the network.
        converged: False if a solver or a search stopped at its iteration limit.
        precoders: [subcarrier, device, device_antenna, stream].
        aggregation: [subcarrier, stream, ap_antenna], the F that the controller means to have.
        expected: [subcarrier], the MSE as far as the controller knows.
        history: The mean MSE after each of the solver's iterations.
        design: The solver's own for the lowest subcarrier, if the configuration grew from one.
        problem: The one that `design` solves, until other precoders replace its own.
        synthesis: The ideal circuit that has exactly these settings, and is meant to give
            `aggregation`.
        changed_parts: How many settings differ from the last ones, if it grew from those.
    """

    settings: Real
    baseband: Complex
    converged: bool = True
    precoders: Complex = field(default_factory=_nothing)
    aggregation: Complex = field(default_factory=_nothing)
    expected: Real = field(default_factory=_nothing)
    history: Real = field(default_factory=_nothing)
    design: Design | None = None
    problem: Problem | None = None
    synthesis: Realisation | None = None
    changed_parts: float = np.nan

    def on(self, count: int) -> "Configuration":
        """Returns it for so many evenly spread subcarriers, each with the nearest one's stage."""
        nearest = (np.arange(count) + 0.5) * len(self.baseband) // count
        return Configuration(self.settings, self.baseband[nearest.astype(int)], self.converged)

    @property
    def mse(self) -> float:
        """The mean of `expected` over the subcarriers."""
        return float(sum(self.expected.tolist()) / len(self.expected))
