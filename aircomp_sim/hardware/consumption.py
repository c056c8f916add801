"""The scenario's table [consumption], which gives the power that each kind of hardware draws.

`Consumption.awake_watts` applies these figures to a receiver's hardware, and
`results/consumption.py` adds the sleep and the devices. docs/watts.md gives the defaults' sources.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.values import FLAG, number

POWER_CATEGORIES = ("amplifier", "chain", "converter", "baseband", "part", "design")
"""What a receiver draws power for, besides sleep. Each has a summary column NAME_watts."""

IDEAL_ADC_BITS = 12
"""An ideal ADC is counted as drawing the power of an ADC with this many bits."""


@dataclass(frozen=True)
class Consumer:
    """One kind of hardware, or of operation, that draws power.

    Attributes:
        category: The entry of `POWER_CATEGORIES` that it counts towards.
        key: The key of [consumption] that gives its power or its energy.
        unit: That key's unit, in watts or in joules.
        is_per_sample: Whether the key is an energy, and the count is that of one sample.
    """

    category: str
    key: str
    unit: float
    is_per_sample: bool = False


CONSUMERS = {
    "lna_count": Consumer("amplifier", "lna_mw", 1e-3),
    "chain_count": Consumer("chain", "chain_mw", 1e-3),
    "conversion_step_count": Consumer("converter", "adc_fj", 1e-15, is_per_sample=True),
    "multiply_add_count": Consumer("baseband", "multiply_pj", 1e-12, is_per_sample=True),
    "part_count": Consumer("part", "part_mw", 1e-3),
    "shifter_count": Consumer("part", "shifter_mw", 1e-3),
}
"""The consumers by the names of their counts, which are a receiver's attributes in the file."""

_NEEDS_TABLE = Need("the table [consumption]", lambda consumption: consumption.is_counted)


def _consumption_key(default: float, meaning: str, unit: str) -> Any:
    """Declares a key that gives a power or an energy."""
    return key(number(0, 1e12), default, meaning, _NEEDS_TABLE, unit=unit)


@dataclass(frozen=True, kw_only=True)
class Consumption:
    """The keys of [consumption].

    Attributes:
        is_counted: Whether the scenario has the table, which may be empty. Without it, the results
            hold no power consumption.
    """

    lna_mw: float = _consumption_key(
        25.0, "The power consumption of each low-noise amplifier (LNA)", "mW"
    )
    chain_mw: float = _consumption_key(
        43.0, "The power consumption of each RF chain's mixer, oscillator and filter", "mW"
    )
    adc_fj: float = _consumption_key(
        20.0, "The ADCs' energy per conversion step (Walden figure of merit)", "fJ"
    )
    multiply_pj: float = _consumption_key(
        0.4, "The energy of each real multiply-add in the baseband and the controller", "pJ"
    )
    controller: bool = key(
        FLAG,
        False,
        "Counts the [controller's arithmetic](controller.md#arithmetic-and-watts) for the channel "
        "estimates and the designs, at `multiply_pj`",
        _NEEDS_TABLE,
    )
    part_mw: float = _consumption_key(
        0.385,
        "The power consumption of each tunable component of a MiLAC, and of each of the four "
        "varactors in a phase shifter that is built from them",
        "mW",
    )
    shifter_mw: float = _consumption_key(
        0.385, "The power consumption of each other phase shifter", "mW"
    )
    sample_rate_hz: float | None = key(
        number(1e-6, 1e15),
        None,
        "The sample rate at which the ADCs and the baseband draw power",
        _NEEDS_TABLE,
        unit="Hz",
        otherwise="the OFDM bandwidth, else `system.bandwidth_hz`, else one sample per slot",
    )
    sleep_mw: float = _consumption_key(
        0.0, "The receiver's power consumption while it sleeps. It needs `run.data_slots`", "mW"
    )
    device_mw: float = _consumption_key(
        10.0,
        "The power consumption of [each device's](watts.md#the-devices) circuits while it is "
        "awake, without its power amplifier. It needs `system.power_dbm`",
        "mW",
    )
    device_sleep_mw: float = _consumption_key(
        0.0,
        "Each device's power consumption while it sleeps. It needs `system.power_dbm` and "
        "`run.data_slots`",
        "mW",
    )
    pa_efficiency: float = key(
        number(1e-6, 1),
        0.3,
        "The power that a device radiates, over the power that its amplifier draws for that. It "
        "needs `system.power_dbm`",
        _NEEDS_TABLE,
    )

    is_counted: bool = False

    def sample_rate(self, bandwidth_hz: float | None, slot_seconds: float) -> float:
        """Returns the rate of the ADCs and the baseband in Hz, given any bandwidth of the link."""
        return self.sample_rate_hz or bandwidth_hz or 1 / slot_seconds

    def watts_for_one(self, consumer: Consumer, sample_rate: float) -> float:
        """Returns the watts that a count of one draws."""
        figure = consumer.unit * float(getattr(self, consumer.key))
        return figure * sample_rate if consumer.is_per_sample else figure

    def awake_watts(self, counts: Mapping[str, float], sample_rate: float) -> dict[str, float]:
        """Returns a receiver's watts by category, from the counts of its `CONSUMERS`."""
        watts = {consumer.category: 0.0 for consumer in CONSUMERS.values()}
        for name, count in counts.items():
            consumer = CONSUMERS[name]
            watts[consumer.category] += count * self.watts_for_one(consumer, sample_rate)
        return watts
