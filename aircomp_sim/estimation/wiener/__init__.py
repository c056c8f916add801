"""The Wiener filter, which estimates the channel from pilots across time, frequency and antennas.

Every receiver gets the same number of pilot rounds in each coherence block. It cycles through the
settings of its beam sweep, and continues in the next block where it stopped. The output of one RF
chain at one setting is a *beam*. A block's estimate is made in these steps:

1. Each beam's despread pilots are transformed from the subcarriers to uncorrelated frequency modes
   (`over_band`).
2. In each mode, a Wiener filter over the beam's recent observations predicts the mean channel in
   the slots that will use the design (`over_time`). `schedule` says which observations those are.
3. The modes are transformed back, and a linear minimum mean square error (LMMSE) estimator combines
   all beams into the channel to each antenna (`over_antennas`). The controller designs F from that.
4. An analog receiver spends the block's last rounds, the refining rounds, on the effective channel
   F H_k. They correct the prediction of F H_k, as in the update step of a Kalman filter.

With interferers, `cancellation` first removes their signals from the pilots. `observations`
receives the pilots, and `session` carries out the steps. `errors` holds the filter's weights for
the devices' SNRs, and predicts its errors. This module has the scenario keys and their checks.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np

from aircomp_sim.core.keys import key
from aircomp_sim.core.values import count, number
from aircomp_sim.estimation.base import (
    ChunkCache,
    Estimator,
    EstimatorSession,
    PilotChannel,
    ReceiverContext,
)
from aircomp_sim.estimation.frame import Frame
from aircomp_sim.estimation.wiener.schedule import (
    MAX_DEPTH,
    MAX_STORED_ENTRIES,
    FilterAssumptions,
)
from aircomp_sim.estimation.wiener.session import WienerSession

# The largest path delay, in delay spreads, that is assumed if the channel model states no delays.
_DEFAULT_MAX_DELAY = 15.0
# A beam that is observed less often than once in this many Doppler periods cannot be predicted.
# This is the Nyquist limit of the fading.
_MAX_BEAM_SWEEP_PERIODS = 0.5


@dataclass(frozen=True, kw_only=True)
class Wiener(Estimator):
    """Estimates the channel from the pilots of this block and earlier ones, on all subcarriers."""

    rounds: int | None = key(
        count(1, 100_000),
        None,
        "The number of pilot rounds in each block, which is the same "
        "[for every receiver](estimation.md#the-wiener-filter)",
        otherwise="9/8 of the longest beam sweep, rounded up",
    )
    refining_rounds: int | None = key(
        count(0, 100_000),
        None,
        "How many of a block's pilot rounds an analog receiver spends on the effective channel "
        "F H_k, once it has designed F",
        otherwise="the number for which the filter expects the least MSE",
    )
    comb: int = key(
        count(1, 65_536),
        1,
        "With [ofdm], each device antenna sounds every n-th subcarrier at n times the power",
    )
    assumed_doppler_hz: float | None = key(
        number(0, 1e9),
        None,
        "The maximum Doppler shift that the filter assumes. With 0, it assumes an independent "
        "channel in each block",
        unit="Hz",
        otherwise="that of the channel model; required for a channel file",
    )
    assumed_delay_spread_s: float | None = key(
        number(0, 1e-2),
        None,
        "With [ofdm], the RMS delay spread that the filter assumes",
        unit="s",
        otherwise="that of the channel model; required for a frequency-selective file or plug-in",
    )

    has_pilots = True
    is_robust_by_default = True
    is_smooth = True
    predicts_ageing = True

    def _assumed_delays(self, context: ReceiverContext) -> tuple[float, float]:
        """Returns the RMS delay spread in seconds, and the largest delay in delay spreads."""
        delays, powers = context.channel.delay_profile()
        model_spread = float(np.sqrt(powers @ (delays - powers @ delays) ** 2))
        max_delay = delays.max() / model_spread if model_spread else _DEFAULT_MAX_DELAY
        if self.assumed_delay_spread_s is None:
            return model_spread, max_delay
        return self.assumed_delay_spread_s, max_delay

    def _assumptions(self, context: ReceiverContext) -> FilterAssumptions:
        """Returns the filter's assumptions for one receiver, with the keys' defaults filled in."""
        doppler_hz = self.assumed_doppler_hz
        if doppler_hz is None:
            doppler_hz = context.channel.motion_hz
        refining_rounds = self.refining_rounds
        # Refining rounds serve the built-in precoders, so for any others they must be asked for.
        has_other_precoders = context.has_own_precoders or context.uses_reciprocity
        is_unwanted = refining_rounds is None and has_other_precoders
        if is_unwanted or not context.hardware.has_analog_network:
            refining_rounds = 0
        delay_spread, max_delay = self._assumed_delays(context)
        return FilterAssumptions(
            context=context,
            pilots=context.build_pilots(comb=self.comb),
            rounds=self.rounds or ceil(context.longest_beam_sweep * 9 / 8),
            refining_rounds=refining_rounds,
            normalised_doppler=doppler_hz * context.link_parameters.slot_seconds,
            delay_spread=delay_spread,
            max_delay=max_delay,
        )

    def frame(self, context: ReceiverContext) -> Frame:
        assumptions = self._assumptions(context)
        refining_rounds = assumptions.refining_rounds
        if refining_rounds is None:  # The filter chooses later, so the frame gets an upper bound.
            refining_rounds = assumptions.rounds - 1
        round_slots = assumptions.pilots.length
        refining_slots = refining_rounds * round_slots
        return context.build_frame(round_slots, assumptions.rounds, None, refining_slots)

    def remembered_blocks(self, context: ReceiverContext) -> int:
        schedules = self._assumptions(context).candidate_schedules()
        return max((each.remembered_blocks for each in schedules), default=0)

    def working_bytes(self, context: ReceiverContext) -> dict[str, int]:
        """Counts the stored observations, and the frequency modes of each comb offset."""
        assumptions = self._assumptions(context)
        subcarriers = len(context.link_parameters.offsets_hz)
        entries = subcarriers * int(np.prod(context.link_parameters.shape))
        observation_bytes = 0
        if assumptions.has_memory:
            observation_bytes = 16 * 4 * min(MAX_DEPTH * entries, MAX_STORED_ENTRIES)
        if context.interferers:  # The cancellation needs more copies, and a test signal.
            observation_bytes = 3 * max(observation_bytes, 16 * 4 * entries)
        mode_bytes = 16 * 2 * self.comb * subcarriers * ceil(assumptions.frequency_rank)
        cause = f"csi.comb = {self.comb}" if self.comb > 1 else "the delay spread"
        return {
            "csi.estimator": observation_bytes,
            f"{cause} on {subcarriers} subcarriers": mode_bytes,
        }

    def _find_missing_keys(self, context: ReceiverContext) -> Iterator[str]:
        """Yields a message for each statistic that neither the channel model nor a key gives."""
        channel = context.channel
        link = context.link_parameters
        if channel.is_stored and self.assumed_doppler_hz is None:
            yield (
                'csi.estimator = "wiener" cannot tell how fast a file\'s channel changes: give '
                "csi.assumed_doppler_hz, which is 0 if its blocks are independent"
            )
        has_delay_spread = channel.knows_delays or self.assumed_delay_spread_s is not None
        if not (has_delay_spread or len(link.offsets_hz) == 1 or channel.is_flat(link)):
            yield (
                'csi.estimator = "wiener" cannot tell how the subcarriers of a file or of your own '
                "model are correlated: give csi.assumed_delay_spread_s"
            )

    def faults(self, context: ReceiverContext) -> Iterator[str]:
        yield from self._find_missing_keys(context)
        assumptions = self._assumptions(context)
        rounds = assumptions.rounds
        hardware = context.hardware
        S = len(context.link_parameters.offsets_hz)
        if self.comb > S:
            yield f"csi.comb = {self.comb}: must be at most the link's {S} subcarriers; see [ofdm]"
        if assumptions.has_memory and hardware.unit_in_block(1) is not hardware:
            yield (
                'csi.estimator = "wiener" uses the pilots of earlier blocks, but redraw_parts = '
                "true replaces the hardware that received them. Sweep seed instead, to average "
                "over manufactured units"
            )
        if rounds < assumptions.min_beam_sweep_rounds:
            yield (
                f"csi.rounds = {rounds}: the filter assumes an independent channel in each block, "
                f"so each block needs a whole beam sweep, and {hardware.chains} RF chains take "
                f"{hardware.beam_sweep_rounds} rounds for {hardware.antennas} antennas. Give "
                f"csi.rounds = {hardware.beam_sweep_rounds} or more, rf_chains = "
                f"{ceil(hardware.antennas / rounds)} or more, or a channel that is correlated in "
                "time, with channel.doppler_hz or an ordered file and csi.assumed_doppler_hz"
            )
        elif not assumptions.candidate_schedules():
            yield (
                f"csi.refining_rounds = {assumptions.refining_rounds}: must be at most "
                f"{assumptions.max_refining_rounds}, so that enough of csi.rounds = {rounds} are "
                "left for the beam sweep"
            )

    def caveats(self, context: ReceiverContext) -> Iterator[str]:
        assumptions = self._assumptions(context)
        channel = context.channel
        if self.assumed_doppler_hz and not (channel.motion_hz or channel.distinct_blocks):
            yield (
                "csi.assumed_doppler_hz makes the filter use the pilots of earlier blocks, but "
                "this channel is drawn independently in each block."
            )
        elif assumptions.has_memory and channel.distinct_blocks:
            yield (
                "the filter needs pilots from before block 0, and takes them from the channel file "
                "played backwards."
            )
        blocks_needed = context.hardware.beam_sweep_rounds / assumptions.rounds
        periods_needed = blocks_needed * context.slots_per_block * assumptions.normalised_doppler
        if blocks_needed > 1 and periods_needed > _MAX_BEAM_SWEEP_PERIODS:
            yield (
                f"with csi.rounds = {assumptions.rounds} a beam sweep takes over half a Doppler "
                "period, so F is matched to only a part of the channel; give more rounds or RF "
                "chains to avoid that."
            )
        if assumptions.refining_rounds and context.has_own_precoders:
            yield (
                "with csi.refining_rounds, the built-in precoders and baseband gain replace those "
                "of a registered method and of channel inversion."
            )

    def start_session(
        self, context: ReceiverContext, pilot_channel: PilotChannel, cache: ChunkCache
    ) -> EstimatorSession:
        return WienerSession(self._assumptions(context), pilot_channel, cache)
