"""The analog networks of a hybrid receiver: fully connected phase shifters, or subarrays.

Both implement the interface `networks.PhysicalNetwork`. Their settings are phases in radians.
These shifters are lossless; `varactor_shifters.py` puts real ones into the same networks.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from math import comb
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from aircomp_sim.beamforming.starts import nearest_subarrays, subarray_mask
from aircomp_sim.circuit.parts import TuningRange
from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Complex, Integers, Mask, Real, keyed_rng, row_space
from aircomp_sim.hardware.networks import PullBack

_MACS_PER_SHIFTER = 4  # for the cosine and the sine of its phase, each times the modulus


@dataclass(frozen=True)
class PhaseShifters:
    """A matched network with a phase shifter between every antenna and every RF chain.

    Its transfer matrix has the entries modulus · exp(jθ), on all subcarriers. The settings are the
    phases θ, row by row.

    Attributes:
        chains: The number of RF chains.
        modulus: The voltage gain of each path from an antenna to an RF chain.
        bits: The resolution of each phase shifter, or None if its phase is continuous.
    """

    chains: int
    modulus: float
    bits: int | None

    @cached_property
    def dial(self) -> TuningRange:
        return TuningRange(step=None if self.bits is None else 2 * np.pi / 2**self.bits)

    @cached_property
    def moduli(self) -> Real:
        """The voltage gain `[rf_chain, 1]` of the paths to each RF chain."""
        return np.full((self.chains, 1), self.modulus)

    def noise_power_gain(self, antennas: int) -> float:
        """Returns the antenna noise power at an RF chain over σ², which is a row's squared norm."""
        return self.modulus**2 * antennas

    def arrange(self, values: NDArray[Any]) -> NDArray[Any]:
        """Turns `[..., shifter]` into `[..., rf_chain, ap_antenna]`, with 0 where there is none."""
        return values.reshape(*values.shape[:-1], self.chains, -1)

    def pick(self, matrices: NDArray[Any]) -> NDArray[Any]:
        """Returns the entries `[..., shifter]` of `[..., rf_chain, ap_antenna]` that have one."""
        return matrices.reshape(*matrices.shape[:-2], -1)

    def phase_shift_matrix(self, settings: Real) -> Complex:
        """Returns exp(jθ) `[..., rf_chain, ap_antenna]`, or 0 where there is no phase shifter."""
        return self.arrange(np.exp(1j * settings))

    def transfer(self, settings: Real) -> Complex:
        """Returns the transfer matrices `[..., rf_chain, ap_antenna]` of `[..., shifter]`."""
        return self.moduli * self.phase_shift_matrix(settings)

    def list_neighbours(self, settings: Real) -> Iterator[Real]:
        """Yields the settings that differ by one step of one phase."""
        assert self.dial.step
        signs = (1,) if self.bits == 1 else (1, -1)  # +π and -π are the same step
        for component, sign in product(range(len(settings)), signs):
            neighbour = settings.copy()
            neighbour[component] += sign * self.dial.step
            yield neighbour

    def settings_for(self, transfer: Complex) -> Real:
        """Returns the phases of a transfer matrix as a vector of unquantised settings."""
        return np.angle(self.pick(transfer))

    def enumerate_settings(self, antennas: int, max_count: int) -> Iterator[Real] | None:
        """Lists the quantised settings for an exhaustive search.

        The baseband matrix can undo a common phase of a row, and any order of the rows. So each
        row's first phase is zero, and each set of distinct rows comes only once.

        Returns:
            An iterator over the settings, or None if there are more than `max_count` of them.
        """
        assert self.bits
        levels = 2**self.bits
        bits_per_row = self.bits * (antennas - 1)
        step = 2 * np.pi / levels
        # The first test keeps the second from working with huge integers.
        if bits_per_row > np.log2(max_count) + 1 or comb(2**bits_per_row, self.chains) > max_count:
            return None
        possible_rows = product([0], *[range(levels)] * (antennas - 1))
        return (step * np.ravel(rows) for rows in combinations(possible_rows, self.chains))

    def quantised_settings_for(self, transfer: Complex) -> Real:
        """Returns the phases of `transfer`, quantised so that its rows stay independent.

        Rounding to the nearest levels can lower the rank, which would lose a stream. In that case,
        phases are rounded the other way where that raises the rank. Those with the largest rounding
        errors are tried first.
        """
        ideal_phases = self.settings_for(transfer)
        settings = self.dial.quantise(ideal_phases)
        step = self.dial.step
        if not step:
            return settings
        rank = self.rank(settings)
        ideal_rank = self.rank(ideal_phases)
        if rank >= ideal_rank:
            return settings
        rounding_errors = np.angle(np.exp(1j * (ideal_phases - settings)))
        for index in np.argsort(-np.abs(rounding_errors).round(9), kind="stable"):
            candidate = settings.copy()
            candidate[index] += np.copysign(step, rounding_errors[index])
            if rank < ideal_rank and self.rank(candidate) > rank:
                settings = candidate
                rank += 1
        return settings

    def rank(self, settings: Real) -> int:
        """Returns the rank of the transfer matrix at these settings."""
        return int(np.linalg.matrix_rank(self.at(settings)[0], rtol=1e-9))

    def _draw_row_phases(self, count: int) -> Real:
        """Returns a fixed sequence of uniform phases `[start, rf_chain, 1]`, in cycles."""
        return keyed_rng(0, "offsets").random((count, self.chains, 1))

    def generate_starts(self, transfer: Complex, count: int) -> Iterator[Real]:
        """Yields the phases of `transfer` `count` times, each row with a random common phase.

        The baseband matrix can undo such a phase, but it changes the quantisation errors.
        """
        for cycles in self._draw_row_phases(count):
            yield (np.angle(transfer) + 2 * np.pi * cycles).ravel()

    def at_frequency_ratio(self, ratio: float) -> Self:
        return self

    def with_lossy_components(self) -> None:
        return None

    def at(self, settings: Real) -> tuple[Complex, PullBack]:
        """Returns the transfer matrix `[rf_chain, ap_antenna]`, and its `PullBack`."""
        count_macs(_MACS_PER_SHIFTER * len(settings))
        entries = self.modulus * np.exp(1j * settings)

        def pull_back(gradients: Complex, indices: Integers) -> Real:
            count_macs(2 * len(gradients) * len(indices))
            # An entry a has the derivative j a, and Re(conj(G) j a) = Im(G conj(a)).
            selected = gradients.reshape(len(gradients), -1)[:, indices]
            return (selected * entries[indices].conj()).imag

        return entries.reshape(self.chains, -1), pull_back


@dataclass(frozen=True)
class Subarrays(PhaseShifters):
    """A partially connected network, in which each RF chain combines its own adjacent antennas.

    Each antenna has one phase shifter, so the settings are `[ap_antenna]`. A subarray of n antennas
    has paths with the voltage gain `modulus` / √n.

    Attributes:
        antennas: The number of antennas in all subarrays together.
    """

    antennas: int

    @cached_property
    def mask(self) -> Mask:
        """A matrix `[rf_chain, ap_antenna]` that is true where there is a phase shifter."""
        return subarray_mask(self.chains, self.antennas)

    @cached_property
    def moduli(self) -> Real:
        return self.modulus / np.sqrt(self.mask.sum(1, keepdims=True))

    def noise_power_gain(self, antennas: int) -> float:
        return self.modulus**2

    def arrange(self, values: NDArray[Any]) -> NDArray[Any]:
        return self.mask * values[..., None, :]

    def pick(self, matrices: NDArray[Any]) -> NDArray[Any]:
        return matrices[..., self.mask]

    def generate_starts(self, transfer: Complex, count: int) -> Iterator[Real]:
        """Yields `count` settings near `transfer`, each row with a random common phase.

        If `transfer` has entries outside the subarrays, each start approximates another random
        mixture of its rows. These mixtures lead a search to different local minima.
        """
        fits_subarrays = not transfer[~self.mask].any()
        for index, cycles in enumerate(self._draw_row_phases(count)):
            if fits_subarrays:
                analog = transfer
            else:
                _, analog = nearest_subarrays(row_space(transfer), self.chains, index)
            yield self.settings_for(analog * np.exp(2j * np.pi * cycles))

    def enumerate_settings(self, antennas: int, max_count: int) -> Iterator[Real] | None:
        """Lists all quantised settings in which the first phase of each subarray is zero.

        Returns:
            An iterator over the settings, or None if there are more than `max_count` of them.
        """
        assert self.bits
        if self.bits * (antennas - self.chains) > np.log2(max_count):
            return None
        first_antennas = self.mask.argmax(1)
        step = 2 * np.pi / 2**self.bits
        choices = (
            [0] if antenna in first_antennas else range(2**self.bits) for antenna in range(antennas)
        )
        return (step * np.array(levels) for levels in product(*choices))

    def at(self, settings: Real) -> tuple[Complex, PullBack]:
        """Returns the block-diagonal transfer matrix, and its `PullBack`."""
        count_macs(_MACS_PER_SHIFTER * len(settings))
        rows = self.transfer(settings)

        def pull_back(gradients: Complex, indices: Integers) -> Real:
            count_macs(2 * len(gradients) * len(indices))
            return (gradients[:, self.mask] * rows[self.mask].conj()).imag[:, indices]

        return rows, pull_back
