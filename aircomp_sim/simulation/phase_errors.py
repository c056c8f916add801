"""The phase errors that a robust design allows for, from the oscillators and from [devices]."""

import numpy as np

from aircomp_sim.core.arrays import Integers, Real
from aircomp_sim.hardware.oscillators.base import PhaseProcess, sample_slots
from aircomp_sim.settings.point import Point
from aircomp_sim.settings.receiver import Receiver

_SAMPLED_SLOTS = 64  # means over the data slots and over the pilots are taken on so many slots
_MIN_COHERENCE = 1e-3  # keeps the design problem finite if the phases are uniformly random


def _oscillator_error_variance(
    point: Point, receiver: Receiver, oscillators: PhaseProcess, block: int, data_slots: Integers
) -> Real | float:
    """Returns the variance `[slot]` of the phase error that the oscillators cause in `data_slots`.

    The result is zero if the channel estimator's own error variance includes that error.
    """
    downlink = point.downlink
    if point.csi.predicts_ageing and not downlink.uses_reciprocity:
        return 0.0
    L = point.system.streams
    interval = downlink.csi_interval(receiver.frame, block, L)
    csi_slots = sample_slots(np.array([interval]), _SAMPLED_SLOTS)
    variance = oscillators.error_variance(data_slots, csi_slots, downlink.uses_reciprocity)
    if downlink.uses_reciprocity:
        # The jitter averages over the pilots, and also makes their L sequences interfere.
        variance += oscillators.noise.jitter_variance * L / downlink.count_pilot_slots(L)
    return variance


def expected_coherence(
    point: Point, receiver: Receiver, oscillators: PhaseProcess | None, block: int
) -> Real | None:
    """Returns E exp(jφ) `[subcarrier]`, for a device's phase error φ under a block's design.

    It is the mean over the data slots that use the design. The result is None unless the link has
    phase errors and the design is robust.
    """
    if not (receiver.robust and receiver.context.has_phase_errors):
        return None
    intervals = receiver.frame.data_intervals(block)
    if not len(intervals):  # The next design replaces this one before any data is sent.
        return None
    data_slots = sample_slots(intervals, _SAMPLED_SLOTS)
    devices = point.devices
    seconds_into_block = data_slots % point.run.slots_per_block * point.run.slot_seconds
    variances = (2 * np.pi * devices.frequency_error_hz * seconds_into_block) ** 2
    variances += np.radians(devices.phase_error_deg) ** 2
    if oscillators:
        variances += _oscillator_error_variance(point, receiver, oscillators, block, data_slots)
    timing_variances = (2 * np.pi * devices.timing_error_s * point.ofdm.offsets_hz) ** 2
    coherence = np.exp(-variances / 2).mean() * np.exp(-timing_variances / 2)
    return np.maximum(coherence, _MIN_COHERENCE)
