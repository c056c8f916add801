"""[consumption]: what each kind of part draws. docs/watts.md gives the defaults' sources."""

from dataclasses import dataclass
from typing import Any

from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.values import number

PARTS = ("amplifier", "chain", "converter", "baseband", "part", "design")
"""What a receiver's watts are split into."""

IDEAL_BITS = 12
"""An ideal converter draws as much as one of this resolution."""

_THE_TABLE = Need("the table [consumption]", lambda prices: prices.is_counted)


def _price(default: float, meaning: str, unit: str) -> Any:
    return key(number(0, 1e12), default, meaning, _THE_TABLE, unit=unit)


@dataclass(frozen=True, kw_only=True)
class Consumption:
    """The keys of [consumption]. A scenario without that table, even empty, counts no watts."""

    lna_mw: float = _price(25.0, "Each low-noise amplifier", "mW")
    chain_mw: float = _price(43.0, "Each RF chain's mixer, oscillator and filter", "mW")
    adc_fj: float = _price(20.0, "Each conversion step of an ADC", "fJ")
    multiply_pj: float = _price(0.4, "Each real multiply-add", "pJ")
    part_mw: float = _price(0.385, "Each tunable part of a MiLAC", "mW")
    shifter_mw: float = _price(0.385, "Each phase shifter", "mW")
    sample_rate_hz: float | None = key(
        number(1e-6, 1e15),
        None,
        "That of the converters and the baseband",
        _THE_TABLE,
        unit="Hz",
        otherwise="the OFDM band, else `system.bandwidth_hz`, else a sample for each slot",
    )

    is_counted: bool = False
