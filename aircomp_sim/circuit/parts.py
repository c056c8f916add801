"""Real parts: what each can be set to, what admittance it then has, and how it can be faulty.

Admittances here are in units of 1 / Z0.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from aircomp_sim.core.arrays import Complex, Real, stream


@dataclass(frozen=True)
class Dial:
    """The settings from `low` to `high`: all of them, or those in steps from `origin`."""

    low: float = -np.inf
    high: float = np.inf
    step: float | None = None
    origin: float = 0.0

    def nearest(self, settings: Real) -> Real:
        """The nearest settings on this dial."""
        if self.step is not None:
            settings = self.origin + self.step * np.rint((settings - self.origin) / self.step)
        return self.within(settings)

    def within(self, settings: Real) -> Real:
        """The nearest settings in its range."""
        is_unlimited = self.low == -np.inf and self.high == np.inf
        return settings if is_unlimited else np.minimum(np.maximum(settings, self.low), self.high)


class Part(ABC):
    """A two-terminal component with one setting."""

    @property
    @abstractmethod
    def dial(self) -> Dial:
        """What it can be set to."""

    @property
    @abstractmethod
    def is_lossy(self) -> bool: ...

    @abstractmethod
    def admittance(self, settings: Real) -> Complex:
        """At the carrier, unless it is `detuned`."""

    @abstractmethod
    def detuned(self, ratio: float) -> "Part":
        """The same part at this multiple of the carrier."""

    @abstractmethod
    def slope(self, settings: Real) -> Complex:
        """The derivative of the admittance in the setting."""

    @abstractmethod
    def setting_for(self, susceptances: Real) -> Real:
        """The settings in its range, on a step or not, that come nearest to these susceptances."""

    def rounded(self, susceptances: Real) -> Real:
        """The same on its steps."""
        return self.dial.nearest(self.setting_for(susceptances))

    def built(self, settings: Real, deviations: Real) -> Complex:
        """The admittances when each setting is off by a factor; zero stands for an open part."""
        return self.admittance(settings * deviations) * (deviations > 0)


@dataclass(frozen=True)
class Susceptance(Part):
    """An abstract part whose setting is its susceptance b.

    Attributes:
        limit: The largest |b|.
        bits: It takes the 2^bits values from -limit in steps of 2 limit / 2^bits, of which zero
            is one. None for any value in the range.
        quality_factor: b comes with a parallel conductance |b| / Q.
        ratio: The frequency over the carrier. A positive b is that of a fixed capacitor, and a
            negative one that of a fixed inductor.
    """

    limit: float = np.inf
    bits: int | None = None
    quality_factor: float = np.inf
    ratio: float = 1.0

    @cached_property
    def dial(self) -> Dial:
        if self.bits is None:
            return Dial(-self.limit, self.limit)
        half = 2 ** (self.bits - 1)
        step = self.limit / half
        return Dial(-self.limit, step * (half - 1), step)

    @property
    def is_lossy(self) -> bool:
        return self.quality_factor < np.inf

    def detuned(self, ratio: float) -> "Susceptance":
        return replace(self, ratio=self.ratio * ratio)

    def _drift(self, settings: Real) -> Real | float:
        return 1.0 if self.ratio == 1 else np.where(settings > 0, self.ratio, 1 / self.ratio)

    def admittance(self, settings: Real) -> Complex:
        return 1j * self._drift(settings) * settings + np.abs(settings) / self.quality_factor

    def slope(self, settings: Real) -> Complex:
        return 1j * self._drift(settings) + np.sign(settings) / self.quality_factor

    def setting_for(self, susceptances: Real) -> Real:
        return self.dial.within(susceptances)


@dataclass(frozen=True)
class Varactor(Part):
    """A tunable capacitor C in series with R and L₂, all in parallel with L₁. Its setting is C.

        Y = 1 / (jωL₁) + 1 / (R + jωL₂ + 1 / (jωC))

    The attributes are in henries, ohms, farads and hertz. With `bits`, C takes 2^bits equal steps
    that include both ends of its range.

    >>> part = Varactor(6e-9, 0.7e-9, 1.0, 0.35e-12, 3.2e-12, None, 2.4e9, z0=50.0)
    >>> part.admittance(np.array([0.35e-12, 3.2e-12])).round(2).tolist()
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
        """From a receiver's keys, which are in nH, Ω and pF."""
        return cls(
            1e-9 * keys["parallel_inductance_nh"],
            1e-9 * keys["series_inductance_nh"],
            keys["series_resistance_ohm"],
            1e-12 * keys["min_capacitance_pf"],
            1e-12 * keys["max_capacitance_pf"],
            bits,
            carrier_hz,
            keys["z0"],
        )

    @cached_property
    def dial(self) -> Dial:
        low = self.min_capacitance
        high = self.max_capacitance
        step = None if self.bits is None else (high - low) / (2**self.bits - 1)
        return Dial(low, high, step, low)

    @property
    def is_lossy(self) -> bool:
        return self.series_resistance > 0

    @property
    def can_resonate(self) -> bool:
        """Whether C and L₂ cancel somewhere in the range."""
        ends = self._divider(np.array([self.min_capacitance, self.max_capacitance])).real
        return bool(ends[0] >= 0 >= ends[1])

    def detuned(self, ratio: float) -> "Varactor":
        return replace(self, carrier_hz=self.carrier_hz * ratio)

    @property
    def _s(self) -> complex:
        return 2j * np.pi * self.carrier_hz

    def _divider(self, capacitances: Real) -> Complex:
        """The voltage across the series branch over that across C."""
        series = self.series_resistance + self._s * self.series_inductance
        return 1 + self._s * series * capacitances

    def admittance(self, settings: Real) -> Complex:
        branch = self.z0 * self._s * settings / self._divider(settings)
        return self.z0 / (self._s * self.parallel_inductance) + branch

    def slope(self, settings: Real) -> Complex:
        return self.z0 * self._s / self._divider(settings) ** 2

    def setting_for(self, susceptances: Real) -> Real:
        """The branch's admittance runs along a circle, so the nearest point has a closed form.

        That point may be out of range, and then one of the two ends is the nearest.
        """
        omega = self._s.imag
        R = self.series_resistance
        wanted = susceptances / self.z0 + 1 / (omega * self.parallel_inductance)
        with np.errstate(divide="ignore"):
            reactance = -(1 + np.hypot(1, 2 * R * wanted)) / (2 * wanted)
            inside = 1 / (omega * (omega * self.series_inductance - reactance))
        low = self.min_capacitance
        high = self.max_capacitance
        options = np.stack(np.broadcast_arrays(np.clip(inside, low, high), low, high))
        misses = np.abs(self.admittance(options) - 1j * susceptances)
        return np.take_along_axis(options, misses.argmin(0)[None], 0)[0]


@dataclass(frozen=True)
class Defects:
    """The defects of one manufactured unit, which `seed` and `unit` pick."""

    tolerance: float
    stuck_open: float
    seed: int
    unit: tuple[int, ...] = ()

    def deviations(self, count: int) -> Real:
        """Each part's actual setting over its nominal one.

        It is Gaussian around 1 with standard deviation `tolerance`, never negative, and zero with
        probability `stuck_open`.
        """
        rng = stream(self.seed, "parts", *self.unit)
        factors = np.maximum(1 + self.tolerance * rng.standard_normal(count), 0)
        return factors * (rng.random(count) >= self.stuck_open)
