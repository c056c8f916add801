"""A reflection-type phase shifter that is built from the MiLAC's varactor.

It has two stages. Each is an ideal quadrature hybrid that ends in two equal varactors, and passes
on the wave that they reflect. With y the varactor's admittance times Z0, the transmission is

    t = Γ²,    Γ = (1 − y) / (1 + y)

All four varactors have the same capacitance C. The phase is very nonuniform in C, so the shifter's
setting is not C but the phase of t at the carrier, in radians. That phase falls as C rises. It is
counted continuously over the tuning range, which may span more than a full turn.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from aircomp_sim.circuit.parts import TuningRange, Varactor
from aircomp_sim.core.arrays import Complex, Real

VARACTORS_PER_SHIFTER = 4

_TURN = 2 * np.pi
_MAX_LISTED_LEVELS = 256


@dataclass(frozen=True)
class VaractorShifter:
    """The transmission of one shifter. All methods work entry by entry on arrays.

    Attributes:
        varactor: The varactor at the carrier frequency.

    Examples:
        >>> varactor = Varactor(6e-9, 0.7e-9, 1.0, 0.35e-12, 3.2e-12, None, 2.4e9, z0=50.0)
        >>> shifter = VaractorShifter(varactor)
        >>> np.degrees(shifter.ends).round().tolist()
        [-308.0, 61.0]
        >>> t = shifter.transmission(np.array(shifter.ends))
        >>> (-20 * np.log10(np.abs(t))).round(2).tolist()
        [0.84, 0.05]
    """

    varactor: Varactor

    def _coefficients(self, ratio: Real | float) -> tuple[Complex, ...]:
        """Returns (a, b, c, d) with Γ = (a + b C) / (c + d C), at `ratio` times the carrier."""
        varactor = self.varactor
        jw = 1j * _TURN * varactor.carrier_hz * np.asarray(ratio)
        shunt = varactor.z0 / (jw * varactor.parallel_inductance)
        series = jw * (varactor.series_resistance + jw * varactor.series_inductance)
        branch = jw * varactor.z0  # y = shunt + branch C / (1 + series C)
        return 1 - shunt, (1 - shunt) * series - branch, 1 + shunt, (1 + shunt) * series + branch

    @cached_property
    def _at_carrier(self) -> tuple[complex, ...]:
        return tuple(map(complex, self._coefficients(1.0)))

    @cached_property
    def max_resistance(self) -> float:
        """The series resistance in ohms at which the shifter absorbs everything at some C.

        As C varies, Γ moves on a circle. Only below this resistance does that circle enclose zero,
        so that the phase keeps turning one way, as the other methods assume.
        """
        return self.varactor.z0 / abs(self._at_carrier[0]) ** 2

    def phase(self, capacitances: Real) -> Real:
        """Returns the settings that have these capacitances, in farads."""
        a, b, c, d = self._at_carrier
        # Each of these two angles stays within a half turn, so their difference has no jumps.
        turned = np.angle(1 + b / a * capacitances) - np.angle(1 + d / c * capacitances)
        return 2 * (turned + np.angle(a / c))

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The lowest and the highest setting."""
        capacitances = np.array([self.varactor.max_capacitance, self.varactor.min_capacitance])
        lowest, highest = self.phase(capacitances).tolist()
        return lowest, highest

    @property
    def spans_full_turn(self) -> bool:
        """Whether the shifter can take every phase."""
        return self.ends[1] - self.ends[0] >= _TURN

    def fold(self, phases: Real) -> Real:
        """Returns the phases within `ends`. Others move by whole turns, or to the nearer end."""
        lowest, highest = self.ends
        top = max(highest, (lowest + highest + _TURN) / 2)
        wrapped = np.minimum(np.maximum(top - (top - phases) % _TURN, lowest), highest)
        return np.where((lowest <= phases) & (phases <= highest), phases, wrapped)

    def capacitance(self, settings: Real) -> Real:
        """Returns the capacitances in farads, without quantising them.

        Γ has the angle θ / 2 where Im[exp(−jθ / 2) (a + b C) conj(c + d C)] = 0. That is a
        quadratic equation in C, whose wanted root is the one at which the left side falls.
        """
        a, b, c, d = self._at_carrier
        rotation = np.exp(-0.5j * self.fold(settings))
        constant = (a * c.conjugate() * rotation).imag
        linear = ((a * d.conjugate() + b * c.conjugate()) * rotation).imag
        square = (b * d.conjugate() * rotation).imag
        root = np.sqrt(np.maximum(linear**2 - 4 * square * constant, 0))
        half_sum = -(linear + np.copysign(root, linear)) / 2  # this form avoids any cancellation
        is_first = np.signbit(linear)
        return np.where(is_first, constant, half_sum) / np.where(is_first, half_sum, square)

    def transmission(self, settings: Real, ratio: Real | float = 1.0) -> Complex:
        """Returns t at `ratio` times the carrier frequency."""
        a, b, c, d = self._coefficients(ratio)
        C = self.capacitance(settings)
        return ((a + b * C) / (c + d * C)) ** 2

    def transmission_and_slope(self, settings: Real, ratio: float) -> tuple[Complex, Complex]:
        """Returns t at `ratio` times the carrier frequency, and its derivative in the setting."""
        C = self.capacitance(settings)

        def analyse(a: complex, b: complex, c: complex, d: complex) -> tuple[Complex, Complex]:
            """Returns Γ and the derivative of ln Γ in C."""
            numerator = a + b * C
            denominator = c + d * C
            return numerator / denominator, (b * c - a * d) / (numerator * denominator)

        reflection, log_slope = analyse(*self._at_carrier)
        phase_slope = log_slope.imag
        if ratio != 1:
            reflection, log_slope = analyse(*map(complex, self._coefficients(ratio)))
        t = reflection**2
        return t, t * log_slope / phase_slope

    @cached_property
    def levels(self) -> Real:
        """All possible settings `[level]`, or an even sample of them if there are very many."""
        varactor = self.varactor
        count = min(2**varactor.bits, _MAX_LISTED_LEVELS) if varactor.bits else _MAX_LISTED_LEVELS
        dial = varactor.dial
        capacitances = dial.quantise(np.linspace(dial.low, dial.high, count))
        return np.clip(self.phase(capacitances), *self.ends)

    def levels_around(self, phases: Real) -> Real:
        """Returns the possible settings `[option, ...]` that lie on either side of each phase.

        They are sought near both ends of the range too, since those may overlap or be close.
        """
        turns = np.array([0, -_TURN, _TURN]).reshape(3, *[1] * phases.ndim)
        copies = np.clip(self.fold(phases) + turns, *self.ends)
        levels = self.varactor.dial
        if not levels.step:
            return copies
        below = np.floor((self.capacitance(copies) - levels.low) / levels.step)
        sides = levels.clip(levels.low + levels.step * np.concatenate([below, below + 1]))
        return np.clip(self.phase(sides), *self.ends)

    def setting_for(self, wanted: Complex) -> Real:
        """Returns the possible settings whose transmissions at the carrier are nearest `wanted`."""
        options = self.levels_around(np.angle(wanted))
        distances = np.abs(self.transmission(options) - wanted)
        return np.take_along_axis(options, distances.argmin(0)[None], 0)[0]


@dataclass(frozen=True, kw_only=True)
class PhaseRange(TuningRange):
    """The tuning range of a `VaractorShifter`, whose levels are not equally spaced.

    So `step` is only their mean spacing, and a setting that has moved by it must be quantised
    again.
    """

    shifter: VaractorShifter

    @classmethod
    def from_shifter(cls, shifter: VaractorShifter, wraps: bool) -> Self:
        """Returns the range. If it `wraps`, a phase passes freely from one end to the other."""
        lowest, highest = shifter.ends
        bits = shifter.varactor.bits
        step = None if bits is None else (highest - lowest) / (2**bits - 1)
        if wraps:
            return cls(step=step, shifter=shifter)
        return cls(lowest, highest, step, shifter=shifter)

    def quantise(self, settings: Real) -> Real:
        """Returns the possible settings whose transmissions are nearest to those of `settings`."""
        if not self.step:
            return self.shifter.fold(settings)
        return self.shifter.setting_for(self.shifter.transmission(settings))
