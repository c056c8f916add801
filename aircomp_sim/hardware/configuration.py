"""What a receiver is set to."""

from dataclasses import dataclass

from aircomp_sim.beamforming.problem import Design, Problem
from aircomp_sim.core.arrays import Complex, Real


@dataclass(frozen=True)
class Configuration:
    """The network's settings, and each subcarrier's baseband stage."""

    settings: Real
    baseband: Complex
    design: Design
    problem: Problem | None = None
