"""The active parts around a network: amplifiers ahead of it, and RF chains and a stage behind it.

The amplifiers raise the signal and the antennas' noise alike. So all that follows them is worked
out as if they were absent, and the noise behind them as much weaker.
"""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from aircomp_sim.core.arrays import Complex, Real, herm


class Baseband(Enum):
    """What follows the RF chains. The values are those of the key `gain`."""

    FIXED = "none"
    SCALAR = "auto"
    MATRIX = "matrix"

    @property
    def is_free(self) -> bool:
        """Whether the controller can choose its gain."""
        return self is not Baseband.FIXED

    def multiplications(self, streams: int, chains: int) -> int:
        """Returns the real ones for each sample."""
        return 4 * streams * chains if self is Baseband.MATRIX else 2 * chains * self.is_free


@dataclass(frozen=True)
class OwnNoise:
    """What a network and its RF chains add, relative to the noise that enters from an antenna.

    Attributes:
        chains: The variance of each chain's noise.
        losses: That of a matched resistor at the network's temperature; 0 if losses add none.
    """

    chains: float
    losses: float

    def __bool__(self) -> bool:
        return bool(self.chains or self.losses)

    def covariance(self, rows: Complex) -> Complex:
        """Returns [..., rf_chain, rf_chain]. A passive network emits what it absorbs (Bosma)."""
        identity = np.eye(rows.shape[-2])
        return self.chains * identity + self.losses * (identity - rows @ herm(rows))

    def behind(self, stage: Real | float, outputs: Real | float) -> Real | float:
        """Returns its trace behind a stage D, from the energies of D and of D @ rows."""
        return (self.chains + self.losses) * stage - self.losses * outputs


@dataclass(frozen=True)
class RfChains:
    """A receiver's RF chains.

    Attributes:
        antenna_noise: The variance σ² at each antenna.
        noise: The variance that each chain adds.
        amplification: The voltage gain of an amplifier at each antenna.
    """

    count: int
    baseband: Baseband
    antenna_noise: float = 1.0
    noise: float = 0.0
    amplification: float = 1.0

    def own_noise(self, has_thermal_noise: bool = False) -> OwnNoise:
        """Returns what they add, and if it has thermal noise, the network ahead of them."""
        weaker = self.amplification**-2
        return OwnNoise(weaker * (self.noise / self.antenna_noise), weaker * has_thermal_noise)
