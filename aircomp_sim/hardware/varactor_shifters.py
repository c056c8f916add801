"""A hybrid receiver's network whose phase shifters are built from varactors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np

from aircomp_sim.circuit.shifter import PhaseRange, VaractorShifter
from aircomp_sim.core.arithmetic import count_macs
from aircomp_sim.core.arrays import Complex, Integers, Real
from aircomp_sim.hardware.networks import PullBack
from aircomp_sim.hardware.phase_shifters import PhaseShifters

_MACS_PER_SHIFTER = 60  # for its capacitance, its transmission and their slopes
_NEIGHBOURING_LEVELS = 4


@dataclass(frozen=True)
class VaractorShifters:
    """The splitters and combiners of a lossless network, with a `VaractorShifter` in each path.

    It implements `networks.PhysicalNetwork`. Like those of the lossless network, its settings are
    the phases at the carrier. Each decides its shifter's loss and frequency response too.

    Attributes:
        lossless: The same network with continuous, lossless phase shifters.
        shifter: The model of all its shifters.
        may_wrap: Whether a search may pass from one end of a shifter's range to the other, if that
            range spans a full turn. The loss jumps there.
        frequency_ratio: The operating frequency divided by the carrier frequency.
    """

    lossless: PhaseShifters
    shifter: VaractorShifter
    may_wrap: bool = True
    frequency_ratio: float = 1.0

    @cached_property
    def dial(self) -> PhaseRange:
        return PhaseRange.from_shifter(self.shifter, self.may_wrap and self.shifter.spans_full_turn)

    @property
    def chains(self) -> int:
        """The number of RF chains."""
        return self.lossless.chains

    @property
    def bits(self) -> int | None:
        """The resolution of each shifter's capacitance, or None if that is continuous."""
        return self.shifter.varactor.bits

    def noise_power_gain(self, antennas: int) -> float:
        """Returns the antenna noise power at an RF chain over σ², with the shifters' mean loss."""
        t = self.shifter.transmission(np.linspace(*self.shifter.ends, 32))
        return self.lossless.noise_power_gain(antennas) * float(np.mean(np.abs(t) ** 2))

    def settings_for(self, transfer: Complex) -> Real:
        """Returns the phases of a transfer matrix, which may lie outside the tuning range."""
        return self.lossless.settings_for(transfer)

    def phase_shift_matrix(self, settings: Real) -> Complex:
        """Returns exp(jθ) `[..., rf_chain, ap_antenna]`, which leaves out the loss."""
        return self.lossless.phase_shift_matrix(settings)

    def transfer(self, settings: Real, ratio: Real | float = 1.0) -> Complex:
        """Returns A `[..., rf_chain, ap_antenna]` at `ratio` times the carrier frequency."""
        t = self.shifter.transmission(settings, ratio)
        return self.lossless.moduli * self.lossless.arrange(t)

    def rank(self, settings: Real) -> int:
        """Returns the rank of the transfer matrix at these settings."""
        return int(np.linalg.matrix_rank(self.transfer(settings), rtol=1e-9))

    def enumerate_settings(self, antennas: int, max_count: int) -> Iterator[Real] | None:
        """Lists all quantised settings, or returns None if there are more than `max_count`."""
        assert self.bits
        shifters = self.lossless.pick(np.empty((self.chains, antennas))).size
        if self.bits * shifters > np.log2(max_count):
            return None
        return map(np.array, product(self.shifter.levels, repeat=shifters))

    def list_neighbours(self, settings: Real) -> Iterator[Real]:
        """Yields the settings in which one shifter has one of the levels nearest to its own."""
        levels = self.shifter.levels
        level_t = self.shifter.transmission(levels)
        for index, t in enumerate(self.shifter.transmission(settings)):
            for level in levels[np.argsort(np.abs(level_t - t))[1 : 1 + _NEIGHBOURING_LEVELS]]:
                neighbour = settings.copy()
                neighbour[index] = level
                yield neighbour

    def nearest_settings(self, transfer: Complex) -> Real:
        """Returns the possible settings that come nearest to `transfer`, in modulus too."""
        return self.shifter.setting_for(self.lossless.pick(transfer / self.lossless.moduli))

    def quantised_settings_for(self, transfer: Complex) -> Real:
        """Returns the levels nearest to the phases of `transfer`.

        If that lowers the rank, which would lose a stream, single shifters take another adjacent
        level where that raises the rank.
        """
        phases = self.settings_for(transfer)
        settings = self.dial.quantise(phases)
        rank = self.rank(settings)
        ideal_rank = self.lossless.rank(phases)
        options = self.shifter.levels_around(phases)
        for index, levels in product(range(len(settings)), options):
            if rank >= ideal_rank:
                break
            candidate = settings.copy()
            candidate[index] = levels[index]
            if self.rank(candidate) > rank:
                settings = candidate
                rank += 1
        return settings

    def generate_starts(self, transfer: Complex, count: int) -> Iterator[Real]:
        """Yields the lossless network's starts, whose rows' common phases now change the loss."""
        return map(self.shifter.fold, self.lossless.generate_starts(transfer, count))

    def at_frequency_ratio(self, ratio: float) -> Self:
        return replace(self, frequency_ratio=self.frequency_ratio * ratio) if ratio != 1 else self

    def with_lossy_components(self) -> None:
        return None

    def at(self, settings: Real) -> tuple[Complex, PullBack]:
        """Returns the transfer matrix `[rf_chain, ap_antenna]`, and its `PullBack`."""
        count_macs(_MACS_PER_SHIFTER * len(settings))
        lossless = self.lossless
        t, slopes = self.shifter.transmission_and_slope(settings, self.frequency_ratio)

        def pull_back(gradients: Complex, indices: Integers) -> Real:
            count_macs(2 * len(gradients) * len(indices))
            selected = lossless.pick(lossless.moduli * gradients)[:, indices]
            return (selected.conj() * slopes[indices]).real

        return lossless.moduli * lossless.arrange(t), pull_back
