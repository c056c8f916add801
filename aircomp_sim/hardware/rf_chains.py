"""The active hardware around an analog network, and the noise that a receiver adds.

Low-noise amplifiers (LNAs) may precede the network. The RF chains and the baseband follow it.

The LNAs amplify the signal and the antennas' noise alike. So the model leaves them out of the
signal path, and divides all later noise by their power gain, as in Friis's formula.
"""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from aircomp_sim.core.arrays import Complex, Real, herm


class Baseband(Enum):
    """The kind of baseband processing behind the RF chains. The values are those of the key `gain`.

    Attributes:
        FIXED: The RF chains' signals are the outputs, as in the paper.
        SCALAR: One adjustable gain multiplies all RF chains' signals.
        MATRIX: An adjustable matrix combines the RF chains' signals.
    """

    FIXED = "none"
    SCALAR = "auto"
    MATRIX = "matrix"

    @property
    def has_adjustable_gain(self) -> bool:
        """Whether the controller can choose the baseband gain."""
        return self is not Baseband.FIXED

    def multiplications(self, streams: int, chains: int) -> int:
        """Returns the number of real multiplications for each sample."""
        if self is Baseband.MATRIX:
            return 4 * streams * chains
        return 2 * chains if self is Baseband.SCALAR else 0


@dataclass(frozen=True)
class OwnNoise:
    """The noise that a network and its RF chains add, in units of the antenna noise variance σ².

    By Bosma's theorem, a passive network in thermal equilibrium emits as much noise as it absorbs.
    If S holds the RF chains' rows of its scattering matrix, the covariance at the RF chains is

        chains · I + losses · (I − S Sᴴ).

    An instance is false if it adds no noise.

    Attributes:
        chains: The noise variance of each RF chain.
        losses: The noise variance of a matched resistor at the network's temperature, or 0 if the
            network's losses add no noise.
    """

    chains: float
    losses: float

    def __bool__(self) -> bool:
        return bool(self.chains or self.losses)

    def covariance(self, rows: Complex) -> Complex:
        """Returns the covariance `[..., rf_chain, rf_chain]`, for S `[..., rf_chain, port]`."""
        identity = np.eye(rows.shape[-2])
        return self.chains * identity + self.losses * (identity - rows @ herm(rows))

    def output_power(
        self, baseband_energy: Real | float, output_energy: Real | float
    ) -> Real | float:
        """Returns the total noise power behind a baseband matrix D, which is tr(D covariance Dᴴ).

        Args:
            baseband_energy: The squared Frobenius norm ‖D‖².
            output_energy: The squared Frobenius norm ‖D S‖².
        """
        return (self.chains + self.losses) * baseband_energy - self.losses * output_energy


@dataclass(frozen=True)
class RfChains:
    """A receiver's RF chains, with any LNAs at its antennas and the kind of its baseband.

    Attributes:
        count: The number of RF chains.
        baseband: The kind of baseband processing behind them.
        antenna_noise: The noise variance σ² at each antenna.
        noise: The noise variance that each RF chain adds, in the unit of `antenna_noise`.
        lna_voltage_gain: The voltage gain of the LNA at each antenna, or 1 if there is none.
    """

    count: int
    baseband: Baseband
    antenna_noise: float = 1.0
    noise: float = 0.0
    lna_voltage_gain: float = 1.0

    def own_noise(self, has_thermal_noise: bool = False) -> OwnNoise:
        """Returns the receiver's own noise, referred to the input of the LNAs.

        Args:
            has_thermal_noise: Whether the network's losses add noise, at the temperature that σ²
                stands for.
        """
        inverse_lna_power_gain = self.lna_voltage_gain**-2
        return OwnNoise(
            chains=inverse_lna_power_gain * (self.noise / self.antenna_noise),
            losses=inverse_lna_power_gain if has_thermal_noise else 0.0,
        )
