"""The table [ofdm]: the subcarriers, the cyclic prefix and the power budget of a wideband link."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aircomp_sim.core.arrays import Integers, Real
from aircomp_sim.core.keys import key, needs_key
from aircomp_sim.core.values import choice, count, number
from aircomp_sim.hardware.waveform import Waveform

_NORMAL_PREFIX = 144 / 2048  # the normal cyclic prefix of LTE and 5G NR, over the useful symbol
_NEEDS_SUBCARRIERS = needs_key("ofdm.subcarriers")


@dataclass(frozen=True, kw_only=True)
class Ofdm:
    """The keys of [ofdm]. Without them, the link has one subcarrier, at the carrier frequency.

    Attributes:
        unused: The indices of the subcarriers that a channel file leaves unused. The link has only
            the others.
    """

    subcarriers: int | None = key(
        count(1, 65_536),
        None,
        "The number S of subcarriers. Subcarrier s lies at `carrier_hz` + (s − S // 2) × "
        "`spacing_hz`",
        otherwise="one narrow carrier, or as many as a channel file has",
        letter="S",
    )
    spacing_hz: float = key(
        number(1e-3, 1e12), 120e3, "The subcarrier spacing", _NEEDS_SUBCARRIERS, unit="Hz"
    )
    cyclic_prefix_s: float | None = key(
        number(0, 1e3),
        None,
        "The duration of the cyclic prefix, which lengthens a time slot. Longer path delays draw a "
        "warning, since [their ISI and ICI are not "
        "simulated](wideband.md#ici-and-isi-are-not-simulated)",
        _NEEDS_SUBCARRIERS,
        unit="s",
        otherwise="144/2048 of 1 / `spacing_hz`",
    )
    power_budget: str = key(
        choice(("subcarrier", "band")),
        "subcarrier",
        "With `subcarrier`, P_k limits a device's power on each subcarrier. With `band`, it limits "
        "[the mean over the subcarriers](wideband.md#sum-power-constraint-across-subcarriers), as "
        "a sum-power constraint",
        _NEEDS_SUBCARRIERS,
    )

    unused: tuple[int, ...] = ()

    @cached_property
    def used(self) -> Integers:
        """The indices of the subcarriers that the link uses, in rising order."""
        return np.setdiff1d(np.arange(self.subcarriers or 1), self.unused)

    @property
    def count(self) -> int:
        """The number of subcarriers that the link uses; 1 for a narrowband link."""
        return len(self.used)

    @cached_property
    def waveform(self) -> Waveform:
        """The FFT between the subcarriers and the time samples, on which the PAs and ADCs act."""
        return Waveform(self.subcarriers or 1, tuple(self.used.tolist()))

    @property
    def is_pooled(self) -> bool:
        """Whether the subcarriers share one power budget, which is a sum-power constraint."""
        return self.power_budget == "band" and self.count > 1

    @property
    def offsets_hz(self) -> Real:
        """The offset `[subcarrier]` of each used subcarrier from the carrier frequency."""
        return (self.used - (self.subcarriers or 1) // 2) * self.spacing_hz

    @property
    def prefix_seconds(self) -> float:
        """The duration of the cyclic prefix, whether it is given or the default."""
        if self.cyclic_prefix_s is None:
            return _NORMAL_PREFIX / self.spacing_hz
        return float(self.cyclic_prefix_s or 0)

    def implied_defaults(self) -> dict[str, float]:
        """Returns the defaults that OFDM gives to other keys: a time slot lasts one OFDM symbol."""
        symbol_seconds = 1 / self.spacing_hz + self.prefix_seconds
        return {"run.slot_seconds": symbol_seconds} if self.subcarriers else {}

    def faults(self, carrier_hz: float, slot_seconds: float) -> Iterator[str]:
        """Yields a message if the subcarriers reach 0 Hz, or a slot is shorter than a symbol."""
        if (self.subcarriers or 1) // 2 * self.spacing_hz >= carrier_hz:
            yield (
                f"ofdm.subcarriers = {self.subcarriers} at ofdm.spacing_hz = {self.spacing_hz:g} "
                f"reach below 0 Hz from system.carrier_hz = {carrier_hz:g}"
            )
        if self.subcarriers and slot_seconds * self.spacing_hz < 0.999:  # allows for rounded input
            yield (
                f"run.slot_seconds = {slot_seconds:g}: a slot is one OFDM symbol, which lasts at "
                f"least 1 / ofdm.spacing_hz = {1 / self.spacing_hz:g} s. Leave the key out"
            )
