"""[devices]: dropouts, what synchronisation leaves, and the amplifiers."""

from collections.abc import Iterator
from dataclasses import dataclass

from aircomp_sim.channels.presence import Presence
from aircomp_sim.core.keys import key, needs_key
from aircomp_sim.core.values import number
from aircomp_sim.hardware.nonlinearity import TransmitImpairment


@dataclass(frozen=True, kw_only=True)
class DeviceImpairments:
    """The keys of [devices]."""

    impairments: tuple[TransmitImpairment, ...] = ()  # the keys of each of TRANSMIT_IMPAIRMENTS

    dropout_probability: float = key(
        number(0, 0.999), 0.0, "The share of the slots in which a device is absent"
    )
    mean_absence_slots: float = key(
        number(1, 1e9),
        100.0,
        "The mean length of an absence",
        needs_key("devices.dropout_probability"),
        unit="slots",
    )
    phase_error_deg: float = key(
        number(0, 360), 0.0, "The standard deviation of each device's phase error", unit="degrees"
    )
    timing_error_s: float = key(
        number(0, 1),
        0.0,
        "The same for its [timing](wideband.md#timing-and-frequency-errors), with [ofdm]",
        unit="s",
    )
    frequency_error_hz: float = key(number(0, 1e9), 0.0, "The same for its frequency", unit="Hz")

    def presence(self, seed: int, devices: int) -> Presence | None:
        if not self.dropout_probability:
            return None
        return Presence(seed, devices, self.dropout_probability, self.mean_absence_slots)

    def faults(self) -> Iterator[str]:
        present = 1 - self.dropout_probability
        if self.mean_absence_slots * present < 1 - 1e-9:
            yield (
                f"devices.mean_absence_slots = {self.mean_absence_slots:g}: must be at least "
                f"{1 / present:.6g}, which is what independent slots give at "
                f"devices.dropout_probability = {self.dropout_probability:g}"
            )
