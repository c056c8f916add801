"""The table [devices]: dropouts, residual synchronisation errors and power amplifiers (PAs)."""

from collections.abc import Iterator
from dataclasses import dataclass

from aircomp_sim.channels.presence import Presence
from aircomp_sim.core.keys import key, needs_key
from aircomp_sim.core.values import number
from aircomp_sim.hardware.nonlinearity import TransmitImpairment


@dataclass(frozen=True, kw_only=True)
class DeviceImpairments:
    """The keys of [devices].

    Attributes:
        impairments: The owner of the keys of each of `TRANSMIT_IMPAIRMENTS`, such as the PA.
    """

    impairments: tuple[TransmitImpairment, ...] = ()

    dropout_probability: float = key(
        number(0, 0.999), 0.0, "The probability that a device is absent in a time slot"
    )
    mean_absence_slots: float = key(
        number(1, 1e9),
        100.0,
        "The mean duration of a device's dropout",
        needs_key("devices.dropout_probability"),
        unit="slots",
    )
    phase_error_deg: float = key(
        number(0, 360),
        0.0,
        "The standard deviation of each device's residual phase error, which is drawn anew in each "
        "coherence block",
        unit="degrees",
    )
    timing_error_s: float = key(
        number(0, 1),
        0.0,
        "The standard deviation of each device's residual "
        "[timing offset](wideband.md#timing-offset-and-cfo). It applies only with [ofdm]",
        unit="s",
    )
    frequency_error_hz: float = key(
        number(0, 1e9),
        0.0,
        "The standard deviation of each device's residual carrier frequency offset (CFO)",
        unit="Hz",
    )

    @property
    def has_sync_errors(self) -> bool:
        """Whether a residual phase, timing or frequency error rotates the devices' data."""
        return bool(self.phase_error_deg or self.timing_error_s or self.frequency_error_hz)

    def build_presence(self, seed: int, devices: int) -> Presence | None:
        """Returns the Markov chains of the devices' dropouts, or None if there are no dropouts."""
        if not self.dropout_probability:
            return None
        return Presence(seed, devices, self.dropout_probability, self.mean_absence_slots)

    def faults(self) -> Iterator[str]:
        """Yields a message if the dropouts would be shorter than those of independent slots."""
        presence_probability = 1 - self.dropout_probability
        if self.mean_absence_slots * presence_probability < 1 - 1e-9:
            yield (
                f"devices.mean_absence_slots = {self.mean_absence_slots:g}: must be at least "
                f"{1 / presence_probability:.6g}, which is the mean absence if devices drop out "
                "independently in each slot with devices.dropout_probability = "
                f"{self.dropout_probability:g}"
            )
