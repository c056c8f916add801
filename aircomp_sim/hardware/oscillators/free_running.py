"""Oscillators that are never synchronised after the run's first slot.

The slow phase in slot t is ω t + w(t), for the CFO ω and the Wiener process w with w(0) = 0.
"""

import numpy as np

from aircomp_sim.core.arrays import Integers, Real
from aircomp_sim.hardware.oscillators.base import OscillatorNoise, PhaseProcess
from aircomp_sim.hardware.oscillators.random_access import WienerProcess


class FreeRunningPhase(PhaseProcess):
    """The phase of oscillators with a carrier frequency offset (CFO) and Wiener phase noise."""

    def __init__(self, noise: OscillatorNoise) -> None:
        super().__init__(noise)
        self.residual_cfo = noise.draw_cfo()
        self._walk = WienerProcess(noise.seed, "phase noise", noise.devices)

    def slow_phase(self, slots: Integers) -> Real:
        phase = np.outer(slots, self.residual_cfo)
        if self.noise.step_variance:
            phase += np.sqrt(self.noise.step_variance) * self._walk.at(slots)
        return phase

    def slow_variance(self, slots: Integers) -> Real:
        return (self.noise.cfo_std * slots) ** 2 + self.noise.step_variance * np.abs(slots)

    def difference_variance(self, first: Integers, second: Integers) -> Real:
        return self.slow_variance(np.subtract.outer(first, second))
