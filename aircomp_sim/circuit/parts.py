"""Models of a MiLAC's tunable components: their tuning ranges, admittances and defects.

A setting is the value that a component is tuned to, such as a varactor's capacitance. All methods
work entry by entry on arrays of settings. Admittances and susceptances are in units of 1 / Z0.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from aircomp_sim.core.arrays import Complex, Real, keyed_rng
from aircomp_sim.host.compiled import compiled


@dataclass(frozen=True)
class TuningRange:
    """The tuning range of a component, which is continuous or quantised.

    Attributes:
        low: The lowest setting.
        high: The highest setting.
        step: The quantisation step, or None if every setting in the range is possible.
        origin: The quantisation levels lie at whole numbers of steps from this setting.
    """

    low: float = -np.inf
    high: float = np.inf
    step: float | None = None
    origin: float = 0.0

    @property
    def is_free(self) -> bool:
        """Whether a setting can have any value at all."""
        return self.step is None and self.low == -np.inf and self.high == np.inf

    def quantise(self, settings: Real) -> Real:
        """Rounds the settings to the nearest quantisation levels, and clips them to the range."""
        if self.step is not None:
            settings = self.origin + self.step * np.rint((settings - self.origin) / self.step)
        return self.clip(settings)

    def clip(self, settings: Real) -> Real:
        """Clips the settings to the range, without quantising them."""
        is_unlimited = self.low == -np.inf and self.high == np.inf
        return settings if is_unlimited else np.minimum(np.maximum(settings, self.low), self.high)


class TunableComponent(ABC):
    """The model of a tunable two-terminal component that has one setting."""

    @property
    @abstractmethod
    def dial(self) -> TuningRange:
        """The component's tuning range."""

    @property
    @abstractmethod
    def is_lossy(self) -> bool:
        """True if the component dissipates power."""

    @abstractmethod
    def admittance(self, settings: Real) -> Complex:
        """Returns the admittances at the carrier, or where `at_frequency_ratio` has moved them."""

    @abstractmethod
    def at_frequency_ratio(self, ratio: float) -> "TunableComponent":
        """Returns the same component at `ratio` times its present frequency."""

    @abstractmethod
    def slope(self, settings: Real) -> Complex:
        """Returns the derivative of the admittance with respect to the setting."""

    @abstractmethod
    def setting_for(self, susceptances: Real) -> Real:
        """Returns the unquantised settings in the range that come nearest to these susceptances."""

    def quantised_setting_for(self, susceptances: Real) -> Real:
        """Returns the settings for these susceptances, rounded to the quantisation levels."""
        return self.dial.quantise(self.setting_for(susceptances))

    def admittance_with_defects(self, settings: Real, deviations: Real) -> Complex:
        """Returns the admittances when each setting is multiplied by its factor in `deviations`.

        A factor of zero stands for a component that is stuck open, and so has no admittance.
        """
        return self.admittance(settings * deviations) * (deviations > 0)


@dataclass(frozen=True)
class Susceptance(TunableComponent):
    """An abstract component whose setting is its susceptance b at the carrier: Y = jb + |b| / Q.

    Away from the carrier, a positive b behaves as a fixed capacitor and a negative b as a fixed
    inductor.

    Attributes:
        limit: The largest |b|.
        bits: The resolution. b takes 2^bits levels, from -limit up in steps of 2 limit / 2^bits, so
            zero is one of them. None allows any value in the range.
        quality_factor: The quality factor Q.
        frequency_ratio: The operating frequency divided by the carrier frequency.
    """

    limit: float = np.inf
    bits: int | None = None
    quality_factor: float = np.inf
    frequency_ratio: float = 1.0

    @cached_property
    def dial(self) -> TuningRange:
        if self.bits is None:
            return TuningRange(-self.limit, self.limit)
        negative_levels = 2 ** (self.bits - 1)
        step = self.limit / negative_levels
        return TuningRange(-self.limit, step * (negative_levels - 1), step)

    @property
    def is_lossy(self) -> bool:
        return self.quality_factor < np.inf

    def at_frequency_ratio(self, ratio: float) -> "Susceptance":
        return replace(self, frequency_ratio=self.frequency_ratio * ratio)

    def _frequency_scaling(self, settings: Real) -> Real | float:
        """Returns the susceptance at the operating frequency divided by that at the carrier."""
        ratio = self.frequency_ratio
        return 1.0 if ratio == 1 else np.where(settings > 0, ratio, 1 / ratio)

    def admittance(self, settings: Real) -> Complex:
        conductances = np.abs(settings) / self.quality_factor
        return 1j * self._frequency_scaling(settings) * settings + conductances

    def slope(self, settings: Real) -> Complex:
        return 1j * self._frequency_scaling(settings) + np.sign(settings) / self.quality_factor

    def setting_for(self, susceptances: Real) -> Real:
        return self.dial.clip(susceptances)


@compiled
def _evaluate_varactors(admittances: Complex, slopes: Complex, C: Real, abc: Complex) -> None:
    """Fills in a + b C / (1 + c C), and its derivative in C."""
    for n in range(len(C)):
        ratio = 1 + abc[2] * C[n]
        inverse = ratio.conjugate() * (1 / (ratio.real * ratio.real + ratio.imag * ratio.imag))
        admittances[n] = abc[0] + abc[1] * C[n] * inverse
        slopes[n] = abc[1] * inverse * inverse


@dataclass(frozen=True)
class Varactor(TunableComponent):
    """A tunable capacitor C in series with R and L₂, all in parallel with L₁. Its setting is C.

        Y = 1 / (jωL₁) + 1 / (R + jωL₂ + 1 / (jωC))

    Attributes:
        parallel_inductance: L₁, in henries.
        series_inductance: L₂, in henries.
        series_resistance: R, in ohms.
        min_capacitance: The lowest C, in farads.
        max_capacitance: The highest C, in farads.
        bits: The resolution. C takes 2^bits equally spaced levels, which include both ends of its
            range. None allows any value in the range.
        carrier_hz: The operating frequency, ω / 2π.
        z0: The reference impedance, in ohms.

    Examples:
        >>> varactor = Varactor(6e-9, 0.7e-9, 1.0, 0.35e-12, 3.2e-12, None, 2.4e9, z0=50.0)
        >>> varactor.admittance(np.array([0.35e-12, 3.2e-12])).round(2).tolist()
        [-0.27j, (0.48+4.32j)]
    """

    parallel_inductance: float
    series_inductance: float
    series_resistance: float
    min_capacitance: float
    max_capacitance: float
    bits: int | None
    carrier_hz: float
    z0: float

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any], bits: int | None, carrier_hz: float) -> "Varactor":
        """Builds the varactor from a receiver's scenario keys, which are in nH, Ω and pF."""
        return cls(
            parallel_inductance=1e-9 * keys["parallel_inductance_nh"],
            series_inductance=1e-9 * keys["series_inductance_nh"],
            series_resistance=keys["series_resistance_ohm"],
            min_capacitance=1e-12 * keys["min_capacitance_pf"],
            max_capacitance=1e-12 * keys["max_capacitance_pf"],
            bits=bits,
            carrier_hz=carrier_hz,
            z0=keys["z0"],
        )

    @cached_property
    def dial(self) -> TuningRange:
        low = self.min_capacitance
        high = self.max_capacitance
        step = None if self.bits is None else (high - low) / (2**self.bits - 1)
        return TuningRange(low, high, step, origin=low)

    @property
    def is_lossy(self) -> bool:
        return self.series_resistance > 0

    @property
    def can_resonate(self) -> bool:
        """True if C and L₂ are in series resonance at some capacitance in the tuning range."""
        range_ends = np.array([self.min_capacitance, self.max_capacitance])
        at_min, at_max = self._voltage_ratio(range_ends).real  # 1 - ω² L₂ C
        return bool(at_min >= 0 >= at_max)

    def at_frequency_ratio(self, ratio: float) -> "Varactor":
        return replace(self, carrier_hz=self.carrier_hz * ratio)

    @property
    def _jw(self) -> complex:
        return 2j * np.pi * self.carrier_hz

    @cached_property
    def _coefficients(self) -> Complex:
        """The numbers (a, b, c) with Z0 Y = a + b C / (1 + c C)."""
        jw = self._jw
        series_impedance = self.series_resistance + jw * self.series_inductance
        parallel_branch = self.z0 / (jw * self.parallel_inductance)
        return np.array([parallel_branch, self.z0 * jw, jw * series_impedance])

    def _voltage_ratio(self, capacitances: Real) -> Complex:
        """Returns the voltage across the series branch divided by the voltage across C."""
        return 1 + self._coefficients[2] * capacitances

    def admittance(self, settings: Real) -> Complex:
        parallel_branch, per_farad, _ = self._coefficients
        return parallel_branch + per_farad * settings / self._voltage_ratio(settings)

    def slope(self, settings: Real) -> Complex:
        return self._coefficients[1] / self._voltage_ratio(settings) ** 2

    def admittance_and_slope(self, settings: Real) -> tuple[Complex, Complex]:
        """Returns `admittance` and `slope` for a vector of settings, from one compiled loop."""
        admittances = np.empty(len(settings), complex)
        slopes = np.empty(len(settings), complex)
        _evaluate_varactors(admittances, slopes, np.ascontiguousarray(settings), self._coefficients)
        return admittances, slopes

    def setting_for(self, susceptances: Real) -> Real:
        """Returns the capacitances in the range whose admittances are nearest to j `susceptances`.

        As C varies, the series branch's admittance moves along a circle, so the nearest point has a
        closed form. If that point is out of range, one of the range's two ends is the nearest.
        """
        omega = self._jw.imag
        R = self.series_resistance
        branch_susceptance = susceptances / self.z0 + 1 / (omega * self.parallel_inductance)
        with np.errstate(divide="ignore"):
            reactance = -(1 + np.hypot(1, 2 * R * branch_susceptance)) / (2 * branch_susceptance)
            unconstrained = 1 / (omega * (omega * self.series_inductance - reactance))
        low = self.min_capacitance
        high = self.max_capacitance
        at_low, at_high = self.admittance(np.array([low, high])).tolist()
        # The sign of |Y_low - jb|² - |Y_high - jb|² tells which end is nearer.
        offset = abs(at_low) ** 2 - abs(at_high) ** 2
        nearer_end = np.where(offset > 2 * susceptances * (at_low - at_high).imag, high, low)
        return np.where((low <= unconstrained) & (unconstrained <= high), unconstrained, nearer_end)


@dataclass(frozen=True)
class Defects:
    """The random manufacturing defects of the components of one MiLAC.

    Attributes:
        tolerance: The relative standard deviation of each component's actual setting.
        stuck_open: The probability that a component is an open circuit.
        seed: The seed of the random generator.
        unit: Further keys of the random generator, which pick one of many manufactured units.
    """

    tolerance: float
    stuck_open: float
    seed: int
    unit: tuple[int, ...] = ()

    def deviations(self, count: int) -> Real:
        """Returns the ratio of the actual to the nominal setting, for each of `count` components.

        The ratio is Gaussian around 1 with the standard deviation `tolerance`, but never negative.
        It is zero for a component that is stuck open.
        """
        rng = keyed_rng(self.seed, "parts", *self.unit)
        factors = np.maximum(1 + self.tolerance * rng.standard_normal(count), 0)
        is_connected = rng.random(count) >= self.stuck_open
        return factors * is_connected


Dial = TuningRange
"""The name under which released docs import `TuningRange`."""
