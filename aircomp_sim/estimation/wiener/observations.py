"""Receives the pilots of the Wiener filter's beam sweep, and keeps those in the filter's window."""

from typing import NamedTuple

import numpy as np

from aircomp_sim.core.arrays import Complex, inverse_sqrt
from aircomp_sim.estimation.base import PilotChannel
from aircomp_sim.estimation.interference import KnownInterference
from aircomp_sim.estimation.sounding import Sounder, pilot_noise_covariance, pilot_power_for_adc
from aircomp_sim.estimation.spatial import SpatialEstimator, cache_per_subcarrier
from aircomp_sim.estimation.wiener.over_band import FrequencyModes
from aircomp_sim.estimation.wiener.schedule import FilterAssumptions, Schedule
from aircomp_sim.receivers.base import Hardware


def _interference_on_pilots(
    assumptions: FilterAssumptions, pilot_channel: PilotChannel, block: int
) -> KnownInterference:
    """Returns the interference that the controller assumes during a block's pilots."""
    pilot_slots = assumptions.rounds * assumptions.pilots.length
    return pilot_channel.interference(block, np.array([[0, pilot_slots]]))


class BeamConditions(NamedTuple):
    """All that decides the noise behind the beams, apart from the interference that is cancelled.

    Attributes:
        hardware: The manufactured unit.
        adc_input_power: The mean power of the pilots and the interference at one port, which loads
            the ADCs. It is 0 for ideal ADCs.
        residual: The interference outside the interferers' known channels.
    """

    hardware: Hardware
    adc_input_power: float
    residual: KnownInterference

    @classmethod
    def in_block(
        cls,
        assumptions: FilterAssumptions,
        pilot_channel: PilotChannel,
        hardware: Hardware,
        block: int,
    ) -> "BeamConditions":
        """Returns the conditions for a block's channel statistics and interference."""
        interference = _interference_on_pilots(assumptions, pilot_channel, block)
        power = pilot_power_for_adc(assumptions.context, pilot_channel.statistics(block))
        if hardware.adc:
            power += interference.mean_power - interference.residual_variance
        return cls(hardware, power, interference.only_residual())


class Beams:
    """The beams of one manufactured unit's beam sweep, with the noise at each setting whitened.

    Attributes:
        conditions: What the beams were built for.
        front_ends: The actual front end at each setting, through which the pilots pass. All other
            attributes rest on the front ends that the controller assumes.
        whiteners: `[subcarrier or 1, setting, rf_chain, rf_chain]`, the matrices that whiten the
            noise at the RF chains.
        vectors: `[subcarrier or 1, setting, rf_chain, ap_antenna]`, the beams after whitening.
        modes: The frequency modes of a beam's signal.
        spatial_at: Returns the `SpatialEstimator` for all beams on a given subcarrier.
    """

    def __init__(self, assumptions: FilterAssumptions, conditions: BeamConditions) -> None:
        hardware, adc_input_power, residual = conditions
        responses = list(map(hardware.combiner.response_at_chains, hardware.scan_settings()))
        assumed = [residual.add_to(each.believed) for each in responses]
        noises = [pilot_noise_covariance(each, hardware, adc_input_power) for each in assumed]
        self.conditions = conditions
        self.front_ends = [each.actual for each in responses]
        self.whiteners = inverse_sqrt(np.stack(noises, 1))
        self.vectors = self.whiteners @ np.stack([each.transfer for each in assumed], 1)
        stacked = self.vectors.reshape(len(self.vectors), -1, hardware.antennas)
        self.modes = FrequencyModes(assumptions, stacked)

        def build_spatial(subcarrier: int) -> SpatialEstimator:
            return SpatialEstimator(stacked[subcarrier], np.eye(stacked.shape[1]))

        self.spatial_at = cache_per_subcarrier(build_spatial, len(stacked))


class Observations(NamedTuple):
    """Observations that are whitened, freed of any known mean, and scaled to one round's noise.

    Both arrays begin with the axis `[observation]`, or in a window with `[depth, column]`.

    Attributes:
        values: `[..., mode, rf_chain, device, device_antenna]`. While they hold interference that
            is to be cancelled, the subcarriers take the place of the modes.
        interferers: `[..., subcarrier, rf_chain, source]`, the interferers' known channels through
            the same beams, or None.
    """

    values: Complex
    interferers: Complex | None


def _observe(sounder: Sounder, schedule: Schedule, beams: Beams, block: int) -> Observations:
    """Receives the pilots of a block's beam sweep."""
    dwell_rounds = schedule.dwell_rounds
    per_block = len(dwell_rounds)
    setting_indices = (block * per_block + np.arange(per_block)) % len(beams.front_ends)
    front_ends = [beams.front_ends[index] for index in setting_indices]
    vectors = beams.vectors[:, setting_indices]
    Z = sounder.sound(block, 0, front_ends, dwell_rounds, "chain noise on pilots").Z
    Z = beams.whiteners[:, None, setting_indices] @ Z
    known_mean = sounder.pilot_channel.statistics(block).split_known_mean()[1]
    if known_mean is not None:
        Z -= vectors[:, None] @ known_mean[:, None]
    Z = Z.transpose(0, 2, 3, 1, 4)  # [subcarrier, observation, rf_chain, device, device_antenna]
    scale = np.sqrt(dwell_rounds).reshape(-1, 1, 1, 1, 1)

    U = _interference_on_pilots(schedule.assumptions, sounder.pilot_channel, block).channels
    if U is None:
        return Observations(beams.modes.to_modes(Z).swapaxes(0, 1) * scale, None)
    interferers = np.broadcast_to(vectors @ U[:, None], (*Z.shape[:3], U.shape[2]))
    return Observations(Z.swapaxes(0, 1) * scale, interferers.swapaxes(0, 1))


def collect_window(
    sounder: Sounder, schedule: Schedule, beams: Beams, block: int, stored: dict[int, Observations]
) -> Observations:
    """Returns the observations in a block's window.

    `stored` has the observations by block. Blocks that it lacks are observed now, even those before
    block 0, and blocks outside the window are removed from it.
    """
    window = schedule.window
    per_block = len(schedule.dwell_rounds)
    first_block, skipped = divmod(block * per_block + int(window[0, 0]), per_block)
    blocks = range(first_block, block + int(window[-1, -1]) // per_block + 1)
    for outdated in stored.keys() - blocks:
        del stored[outdated]
    for b in blocks:
        if b not in stored:
            stored[b] = _observe(sounder, schedule, beams, b)

    def arrange(by_block: list[Complex]) -> Complex:
        joined = np.concatenate(by_block)[skipped:][: window.size]
        return joined.reshape(*window.shape, *joined.shape[1:])

    interferers = [each for b in blocks if (each := stored[b].interferers) is not None]
    values = arrange([stored[b].values for b in blocks])
    return Observations(values, arrange(interferers) if interferers else None)
