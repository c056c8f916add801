"""The interference at a receiver's ports, as far as its controller knows it."""

from dataclasses import dataclass, replace

import numpy as np

from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arrays import Complex, herm
from aircomp_sim.hardware.response import FrontEnd


@dataclass(frozen=True)
class KnownInterference:
    """The covariance U Uᴴ + r I that the controller assumes for the interference.

    The default instance is false. It stands for no interference, and for a controller that ignores
    it.

    Attributes:
        channels: U `[subcarrier or 1, port, source]`, the interferers' channels as the controller
            is told them, or None.
        residual_variance: r, the power at one port that lies outside those channels, because they
            are in error or have aged. It is taken to be white.
        mean_power: The interferers' whole power at one port, averaged over the fading.
    """

    channels: Complex | None = None
    residual_variance: float = 0.0
    mean_power: float = 0.0

    def __bool__(self) -> bool:
        return self.mean_power > 0

    def only_residual(self) -> "KnownInterference":
        """Returns what is left of the interference once the known channels are nulled."""
        return replace(self, channels=None)

    def add_to_problem(self, band: Band) -> Band:
        """Returns the design problem at the ports with this interference."""
        if self.channels is None:
            return band
        U = np.broadcast_to(self.channels, (len(band), *self.channels.shape[1:]))
        return replace(band.noisier(self.residual_variance), interference=U)

    def add_to(self, front_end: FrontEnd) -> FrontEnd:
        """Returns a front end from the ports whose own noise includes the interference."""
        if not self:
            return front_end
        T = front_end.transfer
        noise = self.residual_variance * T @ herm(T)
        if self.channels is not None:
            at_outputs = T @ self.channels
            noise = noise + at_outputs @ herm(at_outputs)
        return FrontEnd(T, noise if front_end.noise is None else noise + front_end.noise)
