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


def pilot_noise_covariance(front_end: FrontEnd, hardware: Hardware, pilot_power: float) -> Complex:
    """Returns the covariance `[subcarrier or 1, rf_chain, rf_chain]` of the noise in a pilot slot.

    The ADCs' distortion counts as noise that is independent from chain to chain. Its variance is
    proportional to the chain's input power, averaged over the subcarriers.

    Args:
        front_end: The map from the antennas to the RF chains, as the controller assumes it.
        hardware: The receiver.
        pilot_power: The power of all pilots together at one antenna.
    """
    noise = front_end.total_noise(hardware.noise_variance)
    if not hardware.adc:
        return noise
    signal = pilot_power * front_end.transfer @ herm(front_end.transfer)
    chain_powers = (noise + signal).real.mean(0).diagonal()
    return noise + hardware.adc.distortion_ratio * np.diag(chain_powers)


def pilot_power_for_adc(context: ReceiverContext, statistics: Statistics) -> float:
    """Returns the pilots' mean power at one antenna, Σ P_k β_k / 4 for the path gains β_k.

    With ideal ADCs it returns 0 instead. `pilot_noise_covariance` then ignores the power, and a
    constant keeps its callers' caches valid when the path gains change.
    """
    return float(context.budgets @ statistics.path_gain) / 4 if context.hardware.adc else 0.0


class DespreadPilots(NamedTuple):
    """The despread pilots, divided by the Bussgang gain of any ADC.

    Attributes:
        Z: `[subcarrier, device, front_end, output, device_antenna]`. Only the subcarriers on an
            antenna's own comb are not zero.
        distortion: `[output]`, the variance of the ADC's distortion in one slot, which follows from
            the power that the AGC measured. It is zero for ideal ADCs.
    """

    Z: Complex
    distortion: Real


@dataclass(frozen=True)
class Sounder:
    """Sends pilots to one receiver, and despreads them."""

    context: ReceiverContext
    pilots: Pilots
    pilot_channel: PilotChannel

    def sound(
        self,
        block: int,
        first_slot: int,
        front_ends: Sequence[FrontEnd],
        rounds: Integers,
        purpose: str,
    ) -> DespreadPilots:
        """Receives pilots through one front end after the other, and despreads them.

        Args:
            block: The coherence block.
            first_slot: The slot in which the first round begins, counted from the block's start.
            front_ends: The linear maps from the receiver's ports.
            rounds: `[front_end]`, the number of rounds through each front end. They are averaged.
            purpose: Keys the random generator of the receiver's own noise.
        """
        pilots = self.pilots
        adc = self.context.hardware.adc
        S = len(self.context.link_parameters.offsets_hz)
        K, _, N = self.context.link_parameters.shape
        outputs = front_ends[0].transfer.shape[1]
        edges = first_slot + pilots.length * np.cumsum([0, *rounds])
        Z = np.zeros((S, K, len(front_ends), outputs, N), complex)
        agc_powers = []
        received = self.pilot_channel.carry_pilots(block, pilots, edges, front_ends, purpose)
        for index, source, samples, agc_power in received:
            if adc and agc_power is not None:
                samples = samples / adc.quantiser.gain
                agc_powers.append(agc_power)
            Z[:, :, index] += pilots.despread(source, samples)
        if (spectrum := pilots.spectrum(S)) is not None:
            Z *= spectrum.conj()[:, :, None, None]
        distortion = np.zeros(outputs)
        if adc:
            distortion = adc.distortion_ratio * np.concatenate(agc_powers).mean(0)
        return DespreadPilots(Z / rounds[:, None, None], distortion)
