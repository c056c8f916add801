"""The result of tuning a receiver: its network's settings, baseband matrices and precoders."""

from dataclasses import dataclass, field

import numpy as np

from aircomp_sim.beamforming.problem import Design, Problem
from aircomp_sim.circuit.synthesis import Realisation
from aircomp_sim.core.arrays import Complex, Real


def _empty_array() -> Real:
    return np.zeros(0)


@dataclass(frozen=True)
class Configuration:
    """A tuner's result, which says what a receiver and its devices are set to.

    All subcarriers share the settings of the analog network, and each has its own baseband matrix
    and precoders. `Combiner.respond` needs only `settings` and `baseband`, unless there is a
    `synthesis`.

    Attributes:
        settings: `[component]`, the setting of each tunable component of the network.
        baseband: `[subcarrier, stream, rf_chain]`, the baseband matrices. They include all gain
            outside the network, even that of LNAs ahead of it.
        converged: False if a solver or a search stopped at its iteration limit.
        precoders: W `[subcarrier, device, device_antenna, stream]`.
        aggregation: `[subcarrier, stream, ap_antenna]`, the F that the controller intends.
        expected: `[subcarrier]`, the MSE that the controller expects from its channel state
            information (CSI).
        history: `[iteration]`, the mean MSE after each of the solver's iterations.
        design: The solver's design for the lowest subcarrier, if the tuner started from one.
        problem: The problem for which `design` was made. It is None once other precoders have
            replaced those of `design`.
        synthesis: The ideal circuit that has exactly these settings and was synthesised for
            `aggregation`, if there is one.
        changed_parts: After a warm start, the number of components whose settings differ from the
            previous ones. Otherwise it is NaN.
    """

    settings: Real
    baseband: Complex
    converged: bool = True
    precoders: Complex = field(default_factory=_empty_array)
    aggregation: Complex = field(default_factory=_empty_array)
    expected: Real = field(default_factory=_empty_array)
    history: Real = field(default_factory=_empty_array)
    design: Design | None = None
    problem: Problem | None = None
    synthesis: Realisation | None = None
    changed_parts: float = np.nan

    @property
    def mse(self) -> float:
        """The MSE that the controller expects, averaged over the subcarriers."""
        return float(sum(self.expected.tolist()) / len(self.expected))
