"""What a configured receiver does to signals. All arrays have a subcarrier axis in front.

An analog network with matrix A hands its RF chains (A y + v) / 2, where v is the noise of the
chains and of the network's own losses. A baseband stage follows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aircomp_sim.core.arrays import Complex, Real, apply_per_subcarrier, herm


@dataclass(frozen=True)
class FrontEnd:
    """The path that signals take: a linear map from the antennas, and noise of its own.

    Attributes:
        transfer: [subcarrier or 1, output, ap_antenna], output volts for each antenna volt.
        noise: [subcarrier or 1, output, output], the covariance of what it adds, or None.
    """

    transfer: Complex
    noise: Complex | None = None

    @cached_property
    def _noise_root(self) -> Complex:
        assert self.noise is not None
        values, vectors = np.linalg.eigh(self.noise)
        return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]

    def output(self, voltages: Complex, white: Callable[[], Complex]) -> Complex:
        """Returns [slot, subcarrier, output] for the antennas' voltages; `white` draws CN(0, 1)."""
        clean = apply_per_subcarrier(self.transfer, voltages)
        return (
            clean if self.noise is None else clean + apply_per_subcarrier(self._noise_root, white())
        )

    def total_noise(self, antenna_variance: float) -> Complex:
        """Returns the covariance of all noise at the outputs."""
        passed = antenna_variance * self.transfer @ herm(self.transfer)
        return passed + (0 if self.noise is None else self.noise)

    def noise_power(self, antenna_variance: float) -> Real:
        """Returns [subcarrier], the variance of all noise, averaged over the outputs."""
        return self.total_noise(antenna_variance).diagonal(0, 1, 2).real.mean(1)


@dataclass(frozen=True)
class Response:
    """A configuration as the signals meet it, as the formula has it, and as it is believed to be.

    Attributes:
        actual: What the signals pass through.
        aggregation: The F of the formula, gain included.
        added_noise: The C of the formula.
        believe: Works out the front end that the controller expects, if that may be another.
    """

    actual: FrontEnd
    aggregation: Complex
    added_noise: Complex | float = 0.0
    believe: Callable[[], FrontEnd] | None = None

    @cached_property
    def believed(self) -> FrontEnd:
        """The front end as far as the controller knows its parts."""
        return self.believe() if self.believe else self.actual
