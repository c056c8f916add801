"""The linear response of a configured receiver, for the simulation and for the analytic MSE.

An analog network with the transfer matrix A delivers (A y + v) / 2 to the RF chains. Here y holds
the antennas' signals, and v is the noise of the RF chains and of the network's losses. The baseband
matrix D follows. All matrices have a subcarrier axis in front.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from aircomp_sim.core.arrays import Complex, Real, apply_per_subcarrier, herm, matrix_power


@dataclass(frozen=True, eq=False)
class FrontEnd:
    """A linear map from the antennas' voltages to a receiver's outputs, with additive noise.

    Attributes:
        transfer: `[subcarrier or 1, output, ap_antenna]`, the voltage transfer matrix D A / 2.
        noise: `[subcarrier or 1, output, output]`, the covariance of the receiver's own noise at
            the outputs, or None if it adds none.
    """

    transfer: Complex
    noise: Complex | None = None

    @cached_property
    def _noise_root(self) -> Complex:
        """The Hermitian square root of `noise`.

        Unlike a Cholesky factor, it allows a singular noise. Unlike the eigenvectors, it does not
        depend on the processor's rounding where the noise is white.
        """
        assert self.noise is not None
        return matrix_power(self.noise, 0.5)

    def output(self, voltages: Complex, draw_white_noise: Callable[[], Complex]) -> Complex:
        """Returns the outputs `[slot, subcarrier, output]`, including the receiver's own noise.

        Args:
            voltages: `[slot, subcarrier, ap_antenna]`, the antennas' signals.
            draw_white_noise: Returns CN(0, 1) samples in the shape of the outputs. It is called
                only if the front end adds noise.
        """
        outputs = apply_per_subcarrier(self.transfer, voltages)
        if self.noise is None:
            return outputs
        return outputs + apply_per_subcarrier(self._noise_root, draw_white_noise())

    def total_noise(self, antenna_variance: float) -> Complex:
        """Returns the covariance `[subcarrier or 1, output, output]` of all noise at the outputs.

        That is the receiver's own noise plus the antennas', which has the variance
        `antenna_variance` at each antenna.
        """
        antenna_noise = antenna_variance * self.transfer @ herm(self.transfer)
        return antenna_noise + (0 if self.noise is None else self.noise)

    def noise_power(self, antenna_variance: float) -> Real:
        """Returns the variance `[subcarrier or 1]` of `total_noise`, averaged over the outputs."""
        return self.total_noise(antenna_variance).diagonal(0, 1, 2).real.mean(1)


@dataclass(frozen=True)
class Response:
    """A configured receiver as seen by the signals, by the analytic MSE, and by the controller.

    Attributes:
        actual: The front end through which the simulated signals pass.
        aggregation: F `[subcarrier or 1, stream, ap_antenna]` for the analytic MSE, including the
            baseband gain.
        added_noise: C `[subcarrier or 1, stream, stream]` for the analytic MSE. It is the
            covariance of the receiver's own noise D v, which adds to F y, or 0 if there is none.
        compute_believed: Computes `believed` on demand. It is None if that equals `actual`.
    """

    actual: FrontEnd
    aggregation: Complex
    added_noise: Complex | float = 0.0
    compute_believed: Callable[[], FrontEnd] | None = None

    @cached_property
    def believed(self) -> FrontEnd:
        """The front end that the controller assumes, which lacks any uncalibrated defects."""
        return self.compute_believed() if self.compute_believed else self.actual
