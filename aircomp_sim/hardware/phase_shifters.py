"""The networks of a hybrid receiver: phase shifters to every antenna, or to a subarray each."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from math import comb

import numpy as np

from aircomp_sim.beamforming.starts import nearest_subarrays, subarray_mask
from aircomp_sim.circuit.parts import TuningRange
from aircomp_sim.core.arrays import Complex, Integers, Mask, Real, keyed_rng, row_space
from aircomp_sim.hardware.networks import PullBack


@dataclass(frozen=True)
class PhaseShifters:
    """A matched network whose paths all have one modulus. The settings are phases, row by row."""

    chains: int
    modulus: float
    bits: int | None

    @cached_property
    def dial(self) -> TuningRange:
        return TuningRange(step=None if self.bits is None else 2 * np.pi / 2**self.bits)

    @cached_property
    def moduli(self) -> Real:
        """[rf_chain, 1], that of each chain's paths."""
        return np.full((self.chains, 1), self.modulus)

    def passed(self, antennas: int) -> float:
        """Returns the share of an antenna's noise power that an RF chain receives."""
        return self.modulus**2 * antennas

    def shifts(self, settings: Real) -> Complex:
        """Returns [..., rf_chain, ap_antenna]: of modulus 1, or 0 where there is no shifter."""
        return np.exp(1j * settings).reshape(*settings.shape[:-1], self.chains, -1)

    def phases(self, transfer: Complex) -> Real:
        """Returns the settings that have this transfer's phases."""
        return np.angle(transfer).ravel()

    def all_steps(self, antennas: int, most: int) -> Iterator[Real] | None:
        """Yields each network once, unless there are too many. A row's common phase is free."""
        assert self.bits
        levels = 2**self.bits
        row_bits = self.bits * (antennas - 1)
        step = 2 * np.pi / levels
        if row_bits > np.log2(most) + 1 or comb(2**row_bits, self.chains) > most:
            return None
        rows = product([0], *[range(levels)] * (antennas - 1))
        return (step * np.ravel(each) for each in combinations(rows, self.chains))

    def rounded(self, transfer: Complex) -> Real:
        """Where rows would become dependent, the phases nearest to halfway round the other way."""
        wanted = self.phases(transfer)
        settings = self.dial.quantise(wanted)
        step = self.dial.step
        if not step or (rank := self.rank(settings)) >= (full := self.rank(wanted)):
            return settings
        missed = np.angle(np.exp(1j * (wanted - settings)))
        for part in np.argsort(-np.abs(missed).round(9), kind="stable"):
            other = settings.copy()
            other[part] += np.copysign(step, missed[part])
            if rank < full and self.rank(other) > rank:
                settings = other
                rank = rank + 1
        return settings

    def rank(self, settings: Real) -> int:
        """How many of the RF chains' rows are independent."""
        return int(np.linalg.matrix_rank(self.at(settings)[0], rtol=1e-9))

    def starts(self, transfer: Complex, count: int) -> Iterator[Real]:
        """A common phase on a chain's shifters is free, but changes how they fall on the steps."""
        for turns in keyed_rng(0, "offsets").random((count, self.chains, 1)):
            yield (np.angle(transfer) + 2 * np.pi * turns).ravel()

    def at_frequency_ratio(self, ratio: float) -> "PhaseShifters":
        return self

    def damped(self) -> None:
        return None

    def at(self, settings: Real) -> tuple[Complex, PullBack]:
        paths = self.modulus * np.exp(1j * settings)

        def pull_back(gradients: Complex, which: Integers) -> Real:
            return (gradients.reshape(len(gradients), -1)[:, which] * paths[which].conj()).imag

        return paths.reshape(self.chains, -1), pull_back


@dataclass(frozen=True)
class Subarrays(PhaseShifters):
    """Each RF chain combines its own run of antennas. The settings are the antennas' phases.

    `modulus` is that of a run of one antenna. A run of n has paths of 1 / √n times that.
    """

    antennas: int

    @cached_property
    def mask(self) -> Mask:
        """[rf_chain, ap_antenna], true where there is a shifter."""
        return subarray_mask(self.chains, self.antennas)

    @cached_property
    def moduli(self) -> Real:
        return self.modulus / np.sqrt(self.mask.sum(1, keepdims=True))

    def passed(self, antennas: int) -> float:
        return self.modulus**2

    def shifts(self, settings: Real) -> Complex:
        return self.mask * np.exp(1j * settings)[..., None, :]

    def phases(self, transfer: Complex) -> Real:
        return np.angle(transfer[self.mask])

    def starts(self, transfer: Complex, count: int) -> Iterator[Real]:
        """The chains' roles can be mixed in many ways, which lead to different minima."""
        own = not transfer[~self.mask].any()
        for index, turns in enumerate(keyed_rng(0, "offsets").random((count, self.chains, 1))):
            near = (
                transfer if own else nearest_subarrays(row_space(transfer), self.chains, index)[1]
            )
            yield self.phases(near * np.exp(2j * np.pi * turns))

    def all_steps(self, antennas: int, most: int) -> Iterator[Real] | None:
        assert self.bits
        if self.bits * (antennas - self.chains) > np.log2(most):
            return None
        firsts = self.mask.argmax(1)
        step = 2 * np.pi / 2**self.bits
        levels = ([0] if part in firsts else range(2**self.bits) for part in range(antennas))
        return (step * np.array(each) for each in product(*levels))

    def at(self, settings: Real) -> tuple[Complex, PullBack]:
        rows = self.moduli * self.shifts(settings)

        def pull_back(gradients: Complex, which: Integers) -> Real:
            return (gradients[:, self.mask] * rows[self.mask].conj()).imag[:, which]

        return rows, pull_back
