"""Orthogonal pilots.

After despreading, the access point holds Z_k = Φ H_k + noise for each device. The noise in each
column has covariance Σ / t_k, where t_k is the energy that one of the device's antennas radiated.
"""

from dataclasses import dataclass

import numpy as np

from aircomp_sim.core.arrays import Complex, Integers, Real, keyed_rng


@dataclass(frozen=True)
class Pilots:
    """Every device antenna sends its own row of a DFT, all at once and at full power.

    On a comb of n, each sounds every n-th subcarrier at n times the power, so n share a row.

    Attributes:
        scrambling: A seed, for pilots that meet a stage. Distortion would be the same in all rounds
            and not average out, so each round gets new phases. And one value on all subcarriers
            would be a single spike in time, so each antenna sends a chirp with a delay of its own.
    """

    power: Real
    device_antennas: int
    repeats: int = 1
    comb: int = 1
    scrambling: int | None = None

    @property
    def sequences(self) -> int:
        return -(-len(self.power) * self.device_antennas // self.comb)

    @property
    def length(self) -> int:
        """Slots in one round."""
        return self.sequences * self.repeats

    @property
    def energy(self) -> Real:
        """t [device]. A matched antenna radiates a quarter of the source's power."""
        return self.power * self.comb / self.device_antennas * self.length / 4

    @property
    def teeth(self) -> Integers:
        """[device, device_antenna], the first subcarrier that each one sounds."""
        K = len(self.power)
        N = self.device_antennas
        return np.arange(K * N).reshape(K, N) % self.comb

    def spectrum(self, subcarriers: int) -> Complex | None:
        """Returns the factor [subcarrier, device, device_antenna] on `source`; None for 1."""
        index, tooth = np.divmod(np.arange(subcarriers)[:, None, None], self.comb)
        if self.scrambling is None or subcarriers == 1:
            return None if self.comb == 1 else tooth == self.teeth
        count = -(-subcarriers // self.comb)
        delays = keyed_rng(self.scrambling, "pilots' delays").integers(count, size=self.teeth.shape)
        turns = index * (index + count % 2 + 2 * delays) / (2 * count)
        return (tooth == self.teeth) * np.exp(2j * np.pi * turns)

    @property
    def amplitudes(self) -> Real:
        """[device, 1], the modulus of `source`."""
        return np.sqrt(self.power * self.comb / self.device_antennas)[:, None]

    def source(self, block: int, slots: Integers) -> Complex:
        """Returns the signals [slot, device, device_antenna]; the rounds follow each other."""
        K = len(self.power)
        N = self.device_antennas
        count = self.sequences
        turns = slots[:, None] * (np.arange(K * N) // self.comb) % count / count
        if (seed := self.scrambling) is not None:
            rounds, index = np.unique(slots // count, return_inverse=True)
            turns += np.array([keyed_rng(seed, "pilots", block, n).random(K * N) for n in rounds])[
                index
            ]
        return np.exp(2j * np.pi * turns).reshape(-1, K, N) * self.amplitudes

    def despread(self, source: Complex, received: Complex) -> Complex:
        """Returns what [slot, subcarrier, output] adds to Z [subcarrier, device, output, ·]."""
        matched = source.conj() / (2 * self.energy[:, None])
        return np.tensordot(received, matched, (0, 0)).swapaxes(1, 2)
