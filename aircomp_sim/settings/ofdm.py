"""[ofdm]: the subcarriers of a wideband link."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aircomp_sim.core.arrays import Integers, Real
from aircomp_sim.core.keys import key, needs_key
from aircomp_sim.core.values import choice, count, number
from aircomp_sim.hardware.waveform import Waveform

_NORMAL_PREFIX = 144 / 2048  # of the symbol without it, as in LTE and 5G NR
_SUBCARRIERS = needs_key("ofdm.subcarriers")


@dataclass(frozen=True, kw_only=True)
class Ofdm:
    """The keys of [ofdm]. Without them the link has one subcarrier, at the carrier."""

    subcarriers: int | None = key(
        count(1, 65_536),
        None,
        "S; subcarrier s lies at `carrier_hz` + (s − S // 2) × `spacing_hz`",
        otherwise="one narrow carrier, or as many as a channel file has",
        letter="S",
    )
    spacing_hz: float = key(
        number(1e-3, 1e12), 120e3, "From one subcarrier to the next", _SUBCARRIERS, unit="Hz"
    )
    cyclic_prefix_s: float | None = key(
        number(0, 1e3),
        None,
        "It lengthens a slot, and [later echoes get a warning](wideband.md#what-is-not-modelled)",
        _SUBCARRIERS,
        unit="s",
        otherwise="144/2048 of 1 / `spacing_hz`",
    )
    power_budget: str = key(
        choice(("subcarrier", "band")),
        "subcarrier",
        "P_k limits each subcarrier's power, or [their mean](wideband.md#one-budget-for-the-band)",
        _SUBCARRIERS,
    )

    unused: tuple[int, ...] = ()  # by a channel file; the link has only the others

    @cached_property
    def used(self) -> Integers:
        return np.setdiff1d(np.arange(self.subcarriers or 1), self.unused)

    @property
    def count(self) -> int:
        return len(self.used)

    @cached_property
    def waveform(self) -> Waveform:
        return Waveform(self.subcarriers or 1, tuple(self.used.tolist()))

    @property
    def is_pooled(self) -> bool:
        """Whether the subcarriers share one power budget."""
        return self.power_budget == "band" and self.count > 1

    @property
    def offsets_hz(self) -> Real:
        """[subcarrier], from the carrier."""
        return (self.used - (self.subcarriers or 1) // 2) * self.spacing_hz

    @property
    def prefix_seconds(self) -> float:
        is_given = self.cyclic_prefix_s is not None
        return float(self.cyclic_prefix_s or 0) if is_given else _NORMAL_PREFIX / self.spacing_hz

    def implied_defaults(self) -> dict[str, float]:
        """The defaults that it gives to other dotted keys."""
        symbol = 1 / self.spacing_hz + self.prefix_seconds
        return {"run.slot_seconds": symbol} if self.subcarriers else {}

    def faults(self, carrier_hz: float, slot_seconds: float) -> Iterator[str]:
        if (self.subcarriers or 1) // 2 * self.spacing_hz >= carrier_hz:
            yield (
                f"ofdm.subcarriers = {self.subcarriers} at ofdm.spacing_hz = {self.spacing_hz:g} "
                f"reach below 0 Hz from system.carrier_hz = {carrier_hz:g}"
            )
        if self.subcarriers and slot_seconds * self.spacing_hz < 0.999:
            yield (
                f"run.slot_seconds = {slot_seconds:g}: a slot is one OFDM symbol, which lasts at "
                f"least 1 / ofdm.spacing_hz = {1 / self.spacing_hz:g} s. Leave the key out"
            )
