"""The table [downlink], which says how the precoders reach the devices, and how long that takes.

`simulation/downlink` carries it out.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil

from aircomp_sim.core.keys import Need, key
from aircomp_sim.core.values import FLAG, choice, count, number
from aircomp_sim.estimation.frame import Frame
from aircomp_sim.receivers.base import Hardware
from aircomp_sim.settings.system import System

SCALE_BITS = 8
"""With feedback, each device's message has this many bits for the scale of its precoder."""

_NEEDS_FEEDBACK = Need('downlink.precoders = "feedback"', lambda keys: keys.uses_feedback)
_NEEDS_RECIPROCITY = Need('downlink.precoders = "reciprocity"', lambda keys: keys.uses_reciprocity)
_NEEDS_AP_CALIBRATION_ERROR = Need(
    "downlink.ap_calibration_error", lambda keys: keys.ap_calibration_error
)


@dataclass(frozen=True, kw_only=True)
class Downlink:
    """The keys of [downlink]."""

    precoders: str = key(
        choice(("free", "feedback", "reciprocity")),
        "free",
        "How the devices [get their precoders](downlink.md): without error or air time, by "
        "quantised feedback, or from downlink pilots by channel reciprocity",
    )
    feedback_bits: int = key(
        count(1, 32),
        6,
        "The resolution B of each real number of a precoder. A device's message has 2 N L B bits, "
        "and 8 more for its scale",
        _NEEDS_FEEDBACK,
        unit="bits",
    )
    bits_per_symbol: float = key(
        number(1e-3, 1e6),
        4.0,
        "The data that the downlink carries in one slot on each subcarrier",
        _NEEDS_FEEDBACK,
        unit="bits",
    )
    power_db: float = key(
        number(-100, 200),
        20.0,
        "The power of the access point's downlink pilots",
        _NEEDS_RECIPROCITY,
        unit="dB over the devices' mean budget",
    )
    pilot_slots: int | None = key(
        count(1, 100_000),
        None,
        "The length of the downlink pilots, which is at least L",
        _NEEDS_RECIPROCITY,
        unit="slots",
        otherwise="2 L",
    )
    calibration_error: float = key(
        number(0, 1),
        0.0,
        "The relative RMS [mismatch](downlink.md#calibration-errors) between the receive and the "
        "transmit path of each device antenna, which is drawn once for each seed",
        _NEEDS_RECIPROCITY,
    )
    ap_calibration_error: float = key(
        number(0, 1),
        0.0,
        "The relative RMS mismatch between the transmit and the receive path of each RF chain of "
        "the access point, which is drawn once for each seed",
        _NEEDS_RECIPROCITY,
    )
    refit_baseband: bool = key(
        FLAG,
        True,
        "After the downlink pilots, the devices send a joint pilot of L slots, from which the "
        "access point [corrects its RF chains' mismatch](downlink.md#refitting-the-baseband)",
        _NEEDS_RECIPROCITY,
        _NEEDS_AP_CALIBRATION_ERROR,
    )

    @property
    def uses_feedback(self) -> bool:
        """Whether the access point sends each device its quantised precoder."""
        return self.precoders == "feedback"

    @property
    def uses_reciprocity(self) -> bool:
        """Whether each device works out its own precoder from downlink pilots."""
        return self.precoders == "reciprocity"

    def count_pilot_slots(self, streams: int) -> int:
        """Returns the number of slots in which the access point sends pilots."""
        return (self.pilot_slots or 2 * streams) if self.uses_reciprocity else 0

    def count_joint_pilot_slots(self, hardware: Hardware) -> int:
        """Returns the number of slots in which the devices send a joint pilot to this receiver."""
        is_wanted = self.uses_reciprocity and self.ap_calibration_error and self.refit_baseband
        if is_wanted and hardware.combiner.chains.baseband.has_adjustable_gain:
            return hardware.streams
        return 0

    def count_slots(self, system: System, hardware: Hardware) -> int:
        """Returns the air time that this receiver needs to hand out one design's precoders."""
        if not self.uses_feedback:
            return self.count_pilot_slots(system.streams) + self.count_joint_pilot_slots(hardware)
        real_numbers = 2 * system.device_antennas * system.streams
        bits = system.devices * (real_numbers * self.feedback_bits + SCALE_BITS)
        return ceil(round(bits / self.bits_per_symbol, 6))

    def csi_interval(self, frame: Frame, block: int, streams: int) -> tuple[int, int]:
        """Returns the start and the end of the pilots from which a block's precoders follow.

        With reciprocity those are the downlink pilots, and otherwise see `Frame.csi_interval`.
        """
        if not self.uses_reciprocity:
            return frame.csi_interval(block)
        start = frame.downlink_start(block)
        return start, start + self.count_pilot_slots(streams)

    def source_power(self, system: System) -> float:
        """Returns the power P_ap of the downlink pilots, in the unit of the devices' budgets."""
        return float(system.budgets.mean() * 10 ** (self.power_db / 10))

    def faults(self, name: str, hardware: Hardware) -> Iterator[str]:
        """Yields a message for each reason why the receiver `name` cannot use this downlink."""
        if not self.uses_reciprocity:
            return
        if self.count_pilot_slots(hardware.streams) < hardware.streams:
            yield (
                f"downlink.pilot_slots = {self.pilot_slots}: must be at least system.streams = "
                f"{hardware.streams}, so that each stream has an orthogonal pilot sequence"
            )
        if hardware.has_antenna_lnas:
            yield (
                f'receivers.{name}.lna_gain_db cannot go with downlink.precoders = "reciprocity": '
                "an LNA passes signals in one direction only, so the downlink pilots could not "
                'leave through the analog network. Remove the LNAs, or use "feedback"'
            )
