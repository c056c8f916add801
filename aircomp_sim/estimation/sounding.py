"""Channel sounding: sends pilots along the signal path, and despreads what arrives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aircomp_sim.channels.base import Statistics
from aircomp_sim.core.arrays import Complex, Integers, Real, herm
from aircomp_sim.estimation.base import PilotChannel, ReceiverContext
from aircomp_sim.estimation.pilots import Pilots
from aircomp_sim.hardware.response import FrontEnd
from aircomp_sim.receivers.base import Hardware


def scan_noise(believed: FrontEnd, hardware: Hardware, received: float) -> Complex:
    """Returns the covariance of the noise in a scan, if so much power arrives at an antenna.

    The converters' distortion counts as noise that is independent from chain to chain.
    """
    noise = believed.total_noise(hardware.noise_variance)
    if not hardware.adc:
        return noise
    powers = (noise + received * believed.transfer @ herm(believed.transfer)).real.mean(0)
    return noise + hardware.adc.distortion_ratio * np.diag(powers.diagonal())


def received_power(context: ReceiverContext, law: Statistics) -> float:
    """Returns that of the pilots at an antenna, as far as `scan_noise` depends on it."""
    return float(context.budgets @ law.path_gain) / 4 if context.hardware.adc else 0.0


class Heard(NamedTuple):
    """The despread pilots, in which a converter's gain is undone.

    Attributes:
        Z: [subcarrier, device, front end, output, device_antenna].
        distortion: [output], its variance in a slot, from the power that the gain control met.
    """

    Z: Complex
    distortion: Real


@dataclass(frozen=True)
class Sounder:
    """Sends pilots to one receiver, and despreads them."""

    context: ReceiverContext
    pilots: Pilots
    pilot_channel: PilotChannel

    def hear(
        self, block: int, first: int, ends: Sequence[FrontEnd], rounds: Integers, purpose: str
    ) -> Heard:
        """Listens from the block's slot `first` on, through one front end after the other.

        Each gets so many `rounds`, which are averaged.
        """
        pilots = self.pilots
        adc = self.context.hardware.adc
        S = len(self.context.link_parameters.offsets_hz)
        K, _, N = self.context.link_parameters.shape
        outputs = ends[0].transfer.shape[1]
        edges = first + pilots.length * np.cumsum([0, *rounds])
        Z = np.zeros((S, K, len(ends), outputs, N), complex)
        agc_powers = []
        for index, source, samples, power in self.pilot_channel.carry_pilots(
            block, pilots, edges, ends, purpose
        ):
            if adc and power is not None:
                samples = samples / adc.quantiser.gain
                agc_powers.append(power)
            Z[:, :, index] += pilots.despread(source, samples)
        if (spectrum := pilots.spectrum(S)) is not None:
            Z *= spectrum.conj()[:, :, None, None]
        distortion = np.zeros(outputs)
        if adc:
            distortion = adc.distortion_ratio * np.concatenate(agc_powers).mean(0)
        return Heard(Z / rounds[:, None, None], distortion)
