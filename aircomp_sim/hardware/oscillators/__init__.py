"""The scenario's table [oscillators]: the phase of each device's local oscillator.

The access point's oscillator is the reference. A device's phase θ multiplies all that it sends by
exp(jθ), pilots and data alike, and all that it receives by exp(−jθ).

`base` has the interface of a phase process, `free_running` the oscillator itself, and `tracked` the
phase that remains if the device synchronises to a reference signal.
"""

from dataclasses import dataclass

import numpy as np

from aircomp_sim.channels.models.base import LinkParameters
from aircomp_sim.core.keys import key, needs_key
from aircomp_sim.core.values import count, number
from aircomp_sim.hardware.oscillators.base import OscillatorNoise, PhaseProcess
from aircomp_sim.hardware.oscillators.free_running import FreeRunningPhase
from aircomp_sim.hardware.oscillators.tracked import TrackedPhase


@dataclass(frozen=True, kw_only=True)
class Oscillators:
    """The keys of [oscillators]. An instance is false if the oscillators are perfect."""

    cfo_hz: float | None = key(
        number(0, 1e9),
        None,
        "The standard deviation of each device's carrier frequency offset (CFO), which is drawn "
        "once for each seed",
        unit="Hz",
        otherwise="0",
    )
    cfo_ppm: float | None = key(
        number(0, 1e4),
        None,
        "The standard deviation of the CFO, relative to `system.carrier_hz`",
        unit="ppm",
        replaces="cfo_hz",
    )
    linewidth_hz: float | None = key(
        number(0, 1e9),
        None,
        "The linewidth β of [Wiener phase noise](oscillators.md#the-phase-model), whose variance "
        "after the time t is 2π β t",
        unit="Hz",
        otherwise="0",
    )
    jitter_deg: float | None = key(
        number(0, 360),
        None,
        "The standard deviation of phase noise that is independent from slot to slot, as of a "
        "phase-locked loop",
        unit="degrees",
        otherwise="0",
    )
    sync_every_slots: int | None = key(
        count(1, 10**9),
        None,
        "In every n-th slot, each device measures its phase against a reference signal, and "
        "[tracks its phase and frequency](oscillators.md#synchronisation)",
        unit="slots",
        otherwise="never",
    )
    sync_snr_db: float = key(
        number(-20, 200),
        30.0,
        "The SNR of the reference signal. Each phase measurement has the error variance "
        "1 / (2 SNR)",
        needs_key("oscillators.sync_every_slots"),
        unit="dB",
    )

    def __bool__(self) -> bool:
        return bool(self.drifts or self.jitter_deg or self.sync_every_slots)

    @property
    def drifts(self) -> bool:
        """Whether the phase would move ever further away without synchronisation."""
        return bool(self.cfo_hz or self.cfo_ppm or self.linewidth_hz)

    def build(self, link: LinkParameters) -> PhaseProcess | None:
        """Returns the random process of a link's phases, or None for perfect oscillators."""
        K, _, _ = link.shape
        return self.build_for_devices(K, link.seed, link.carrier_hz, link.slot_seconds)

    def build_for_devices(
        self, devices: int, seed: int, carrier_hz: float, slot_seconds: float
    ) -> PhaseProcess | None:
        """Returns the result of `build`, given only the four values that it needs of the link."""
        if not self:
            return None
        cfo_hz = self.cfo_hz or (self.cfo_ppm or 0.0) * 1e-6 * carrier_hz
        noise = OscillatorNoise(
            seed=seed,
            devices=devices,
            cfo_std=2 * np.pi * cfo_hz * slot_seconds,
            step_variance=2 * np.pi * (self.linewidth_hz or 0.0) * slot_seconds,
            jitter_variance=float(np.radians(self.jitter_deg or 0.0) ** 2),
        )
        if not self.sync_every_slots:
            return FreeRunningPhase(noise)
        measurement_variance = 1 / (2 * 10 ** (self.sync_snr_db / 10))
        return TrackedPhase(noise, self.sync_every_slots, measurement_variance)
