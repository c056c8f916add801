"""The orthogonal pilot sequences that the devices send, and their despreading.

Let the receiver's front end have the matrix Φ, and noise of covariance Σ at its outputs. After
despreading one pilot round, the access point holds

    Z_k = Φ H_k + noise

for each device. Each column of that noise has the covariance Σ / t_k, where the pilot energy t_k is
what one of the device's antennas radiated in the round.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import prod

import numpy as np

from aircomp_sim.core.arrays import Complex, Integers, Real, keyed_rng


def _comb_offsets(shape: tuple[int, ...], comb: int) -> Integers:
    return np.arange(prod(shape)).reshape(shape) % comb


@lru_cache(maxsize=2)
def _compute_spectrum(
    subcarriers: int, shape: tuple[int, ...], comb: int, scrambling_seed: int | None
) -> Complex | None:
    """Returns `Pilots.spectrum`, for the `shape` (K, N) of the device antennas."""
    position, offset = np.divmod(np.arange(subcarriers)[:, None, None], comb)
    is_on_comb = offset == _comb_offsets(shape, comb)
    if scrambling_seed is None or subcarriers == 1:
        return None if comb == 1 else is_on_comb
    chirp_length = -(-subcarriers // comb)
    delays = keyed_rng(scrambling_seed, "pilots' delays").integers(chirp_length, size=shape)
    cycles = position * (position + chirp_length % 2 + 2 * delays) / (2 * chirp_length)
    return is_on_comb * np.exp(2j * np.pi * cycles)


@dataclass(frozen=True)
class Pilots:
    """Every device antenna sends a row of a DFT matrix, all at the same time and at full power.

    Attributes:
        power: `[device]`, the power P_k, which a device splits evenly among its antennas.
        device_antennas: N, the number of antennas of each device.
        repeats: How often the sequences are sent in one round.
        comb: With a comb of n, each antenna sounds every n-th subcarrier at n times the power. So n
            antennas on different subcarriers can share one row of the DFT matrix.
        scrambling_seed: The seed that scrambles pilots which pass through a nonlinearity, or None.
            Without scrambling, the distortion would be the same in all rounds and not average out,
            so each repetition of the sequences gets new random phases. Also, one value on all
            subcarriers would be a single spike in time, so each antenna sends a chirp (a Zadoff-Chu
            sequence) across the subcarriers, with a random delay of its own.
    """

    power: Real
    device_antennas: int
    repeats: int = 1
    comb: int = 1
    scrambling_seed: int | None = None

    @property
    def sequence_count(self) -> int:
        """The number of orthogonal sequences, ⌈K N / comb⌉, which is also their length in slots."""
        return -(-len(self.power) * self.device_antennas // self.comb)

    @property
    def length(self) -> int:
        """The number of slots in one round."""
        return self.sequence_count * self.repeats

    @property
    def energy(self) -> Real:
        """The pilot energy t_k `[device]` of one antenna in one round, on a sounded subcarrier.

        A matched antenna radiates a quarter of the source's power.
        """
        return self.power * self.comb / self.device_antennas * self.length / 4

    @property
    def comb_offsets(self) -> Integers:
        """The comb offsets `[device, device_antenna]`: each antenna's first sounded subcarrier."""
        return _comb_offsets((len(self.power), self.device_antennas), self.comb)

    def spectrum(self, subcarriers: int) -> Complex | None:
        """Returns the factors `[subcarrier, device, device_antenna]` that multiply `source`.

        A factor has the modulus 1 on the antenna's comb, and is zero elsewhere. The result is None
        if all factors are 1.
        """
        shape = self.comb_offsets.shape
        return _compute_spectrum(subcarriers, shape, self.comb, self.scrambling_seed)

    @property
    def amplitudes(self) -> Real:
        """The modulus `[device, 1]` of the signals that `source` returns."""
        return np.sqrt(self.power * self.comb / self.device_antennas)[:, None]

    def source(self, block: int, slots: Integers) -> Complex:
        """Returns the transmitted pilot symbols `[slot, device, device_antenna]`.

        The `slots` are counted from the start of the block, where the rounds follow each other
        without a gap.
        """
        K = len(self.power)
        N = self.device_antennas
        count = self.sequence_count
        dft_rows = np.arange(K * N) // self.comb
        cycles = slots[:, None] * dft_rows % count / count
        if (seed := self.scrambling_seed) is not None:
            repetitions, index = np.unique(slots // count, return_inverse=True)
            phases = [keyed_rng(seed, "pilots", block, n).random(K * N) for n in repetitions]
            cycles += np.array(phases)[index]
        return np.exp(2j * np.pi * cycles).reshape(-1, K, N) * self.amplitudes

    def despread(self, source: Complex, received: Complex) -> Complex:
        """Correlates received samples with the pilots, and returns their contribution to Z.

        Args:
            source: The pilot symbols `[slot, device, device_antenna]` of some slots.
            received: The samples `[slot, subcarrier, output]` of the same slots.

        Returns:
            `[subcarrier, device, output, device_antenna]`. The sum over a whole round is Z, still
            multiplied by the `spectrum`.
        """
        matched_filter = source.conj() / (2 * self.energy[:, None])
        return np.tensordot(received, matched_filter, (0, 0)).swapaxes(1, 2)
