"""What a controller settles for one block."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aircomp_sim.beamforming.modes import NULL_GAIN
from aircomp_sim.core.arrays import Complex, Mask, Real, herm
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.receivers.base import FrontEnd, Hardware, Tuning

_TOLERATED = 4.0  # times the noise that absences bring where all devices are alike


@dataclass(frozen=True)
class Decision:
    """One subcarrier's tuning, and how it is used.

    Attributes:
        channel: The H that its F was made for.
        arrivals: Gives F H_k W_k / 4 of the tuning [device, stream, stream], as far as it is known.
        spreads: [device], the standard deviation of the symbols that go out under it.
        expected: The MSE that the controller expects, if those are independent.
        scale: The devices divide their symbols by this, and the access point multiplies by it.
        noise: [stream, stream], the covariance that it expects at the receiver's outputs.
    """

    hardware: Hardware
    tuning: Tuning
    channel: Complex
    arrivals: Callable[[], Complex]
    spreads: Real
    expected: float
    scale: float = 1.0
    noise: Complex | None = None

    @property
    def precoders(self) -> Complex:
        """What the devices apply to their symbols."""
        return self.tuning.precoders / (self.scale or 1.0)

    def shrinkage(self, active: slice | Mask = slice(None)) -> Complex:
        """[stream, stream]: what data arrives as, if the devices' differs only by a factor."""
        return np.average(self.arrivals()[active], 0, self.spreads[active])

    def noise_behind(self, equaliser: Complex) -> float:
        """The power that the controller expects of it."""
        assert self.noise is not None
        return float(np.trace(equaliser @ self.noise @ herm(equaliser)).real)

    def _undoing(self, weights: Real, unbiased: bool, active: slice | Mask) -> Complex:
        undone = np.eye(self.tuning.precoders.shape[2])
        if not self.spreads[active].any():
            return 0 * undone
        if unbiased:
            undone = np.linalg.pinv(self.shrinkage(active), rcond=NULL_GAIN**0.5)
        return self.scale / weights[active].sum() * undone

    def equaliser(
        self, weights: Real, unbiased: bool, active: slice | Mask = slice(None)
    ) -> Complex:
        """[stream, stream]: undoes the scale, the absences, and if asked the shrinkage.

        If only light or weak devices are there, that would drown the sum in noise. It then backs
        off, as a Wiener filter does.
        """
        whole = self._undoing(weights, unbiased, active)
        if (present := len(self.spreads[active]) / len(self.spreads)) == 1:
            return whole
        usual = self.noise_behind(self._undoing(weights, unbiased, slice(None))) / present**2
        limit = max(_TOLERATED * usual, len(whole) * self.spreads.sum() ** 2)
        noise = self.noise_behind(whole)
        return whole * (limit / noise) if noise > limit else whole


@dataclass(frozen=True)
class BandDecision:
    """A decision for each subcarrier, and their arrays with that axis in front."""

    parts: Sequence[Decision]

    @cached_property
    def precoders(self) -> Complex:
        return np.array([each.precoders for each in self.parts])

    @cached_property
    def aggregation(self) -> Complex:
        return np.array([each.tuning.aggregation for each in self.parts])

    @cached_property
    def added_noise(self) -> Complex | float:
        added = np.array([each.tuning.added_noise for each in self.parts])
        return added if added.ndim > 1 else 0.0

    @cached_property
    def front_end(self) -> FrontEnd:
        return FrontEnd.over_band([each.tuning.front_end for each in self.parts])

    @cached_property
    def expected(self) -> Real:
        return np.array([each.expected for each in self.parts])

    @cached_property
    def configuration(self) -> Configuration:
        first, stages = self.parts[0].tuning, [each.tuning.baseband for each in self.parts]
        return Configuration(first.settings, np.array(stages), first.design, first.problem)

    def history(self, length: int) -> Real:
        """The mean over the subcarriers, each held at its last value; NaN once all have ended."""
        own = [each.tuning.design.history for each in self.parts]
        longest = max(map(len, own))
        mean = np.mean([np.pad(each, (0, longest - len(each)), "edge") for each in own], 0)
        return np.append(mean, np.full(length - longest, np.nan))

    def equaliser(
        self, weights: Real, unbiased: bool, active: slice | Mask = slice(None)
    ) -> Complex:
        return np.array([each.equaliser(weights, unbiased, active) for each in self.parts])
