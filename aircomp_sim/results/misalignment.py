"""Estimates how much phase errors and outdated CSI misalign the devices, for the notes in `causes`.

Each of these effects multiplies a device's signal by a factor a. If the design does not know of it,
that adds E|a - 1|² to the NMSE. A Gaussian phase error of variance v gives 2 (1 - exp(-v / 2)).
Motion gives 2 (1 - J0(2π f_D τ)), for the Doppler shift f_D and CSI of the age τ.

The estimates are rough, and serve only to rank the causes. Each is returned under the words that
name its cause in a note.
"""

import numpy as np
import scipy

from aircomp_sim.core.arrays import Integers, Real
from aircomp_sim.estimation.frame import Frame
from aircomp_sim.hardware.oscillators import Oscillators
from aircomp_sim.hardware.oscillators.base import sample_slots
from aircomp_sim.results.reader import ResultsReader
from aircomp_sim.settings.downlink import Downlink

_SAMPLED_BLOCKS = 8  # means are taken over so many blocks of the run
_SAMPLED_SLOTS = 64  # and over so many slots of each


def _from_phase_variance(variance: Real | float) -> float:
    """Returns the mean of E|a - 1|² for Gaussian phase errors of these variances, in rad²."""
    return float(np.mean(-2 * np.expm1(-np.asarray(variance) / 2)))


class Misalignments:
    """The estimates for the receiver `name` at one sweep point."""

    def __init__(self, reader: ResultsReader, point: int, name: str) -> None:
        self._values = reader.scenario_values(point)
        self._attributes = reader.points[point]
        self._downlink = reader.table(point, "downlink", Downlink)
        self._oscillators = reader.table(point, "oscillators", Oscillators)
        self._phases = self._oscillators.build_for_devices(
            devices=1,  # Only the statistics are needed, which all devices and seeds share.
            seed=0,
            carrier_hz=self._attributes["carrier_hz"],
            slot_seconds=self._attributes["slot_seconds"],
        )

        arrays = reader.block_arrays(point, name)
        self._frame = Frame(  # of a typical block, with all its pilots as one round
            round_slots=int(np.median(arrays["pilot_slots"])),
            beam_sweep_rounds=1,
            beam_sweep_interval=None,
            slots_per_block=self._attributes["slots_per_block"],
            latency=int(self._number("timing.design_latency_slots")),
            downlink_slots=int(arrays["downlink_slots"].max()),
            max_data_slots=self._values.get("run.data_slots"),
        )
        # The two arrays of slots are [block, slot], and count from the start of the run.
        blocks = np.linspace(0, reader.blocks_run(point) - 1, _SAMPLED_BLOCKS, dtype=int).tolist()
        self._csi_slots = np.array([self._sample_csi_slots(block) for block in blocks])
        self._data_slots = np.array(
            [sample_slots(self._frame.data_intervals(block), _SAMPLED_SLOTS) for block in blocks]
        )

    def _number(self, key: str) -> float:
        return float(self._values.get(key) or 0)

    def _sample_csi_slots(self, block: int) -> Integers:
        """Returns slots of the pilots from which a block's precoders follow."""
        interval = self._downlink.csi_interval(self._frame, block, self._attributes["streams"])
        return sample_slots(np.array([interval]), _SAMPLED_SLOTS)

    def _describe_oscillators(self) -> str:
        if self._oscillators.sync_every_slots or not self._oscillators.drifts:
            return "the phase errors of the [oscillators]"
        remedy = "set oscillators.sync_every_slots to synchronise them"
        if self._downlink.uses_reciprocity:
            remedy = (
                "reciprocity fails with them, because their phases on the downlink and on the "
                f"uplink add up; {remedy}"
            )
        return f"the drifting [oscillators] ({remedy})"

    def from_phase_errors(self) -> dict[str, float]:
        """Returns E|a - 1|² for the errors of synchronisation, which a robust design allows for."""
        attributes = self._attributes
        slots_into_block = self._data_slots % attributes["slots_per_block"]
        seconds_into_block = slots_into_block * attributes["slot_seconds"]
        bandwidth_hz = attributes.get("subcarriers", 0) * attributes.get("spacing_hz", 0)
        radians_per_unit = {
            "devices.phase_error_deg": np.radians(1),
            "devices.frequency_error_hz": 2 * np.pi * seconds_into_block,
            "devices.timing_error_s": 2 * np.pi * bandwidth_hz * np.linspace(0, 0.5, 32),
        }
        added_nmse = {
            key: _from_phase_variance((self._number(key) * radians) ** 2)
            for key, radians in radians_per_unit.items()
        }
        if self._phases:
            variances = [
                self._phases.error_variance(data, csi, self._downlink.uses_reciprocity)
                for data, csi in zip(self._data_slots, self._csi_slots, strict=True)
            ]
            added_nmse[self._describe_oscillators()] = _from_phase_variance(np.array(variances))
        return added_nmse

    def from_outdated_csi(self) -> dict[str, float]:
        """Returns E|a - 1|² for changes of the channel that the design does not predict."""
        doppler_hz = self._number("channel.doppler_hz")
        if not doppler_hz and "channel_sha256" not in self._attributes:
            # Under block fading, a late design meets an independent channel and misses the signal.
            slots_per_block = self._attributes["slots_per_block"]
            is_late = self._data_slots // slots_per_block > self._csi_slots // slots_per_block
            return {"timing.design_latency_slots": float(is_late.mean())}
        if self._values.get("csi.estimator") == "wiener" and not self._downlink.uses_reciprocity:
            return {}  # The Wiener filter predicts the motion.
        age_slots = self._data_slots - self._csi_slots.mean(1, keepdims=True)
        age_s = age_slots * self._attributes["slot_seconds"]
        correlation = scipy.special.j0(2 * np.pi * doppler_hz * age_s)
        return {"channel.doppler_hz": float(np.mean(2 * (1 - correlation)))}

    def from_spoilt_pilots(self) -> dict[str, float]:
        """Returns the relative error power of the channel measurements, where no design expects it.

        How much of it reaches the MSE depends on the receiver, so it gives only an order of size.
        """
        errors = {}
        if self._downlink.uses_reciprocity:
            errors["downlink.calibration_error"] = self._downlink.calibration_error**2
            errors["downlink.ap_calibration_error"] = self._downlink.ap_calibration_error**2
        if self._phases and self._frame.round_slots and self._values["csi.estimator"] != "wiener":
            slots = sample_slots(np.array([self._frame.csi_interval(1)]), _SAMPLED_SLOTS)
            variance = self._phases.error_variance(slots, slots, is_downlink=False)
            errors["pilots that the oscillators rotate"] = _from_phase_variance(variance)
        return errors
