"""The Wiener filter over time and frequency, joined with rounds through F."""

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
from aircomp_sim.estimation.wiener.schedule import MOST_ENTRIES, MOST_LOOKS, Terms
from aircomp_sim.estimation.wiener.tracker import Tracker

_FILE_REACH = 15.0  # the latest echo that is expected of a channel file, in delay spreads
_SLOW_SCAN = 0.5  # Doppler periods; a beam that is seen less often cannot be predicted


@dataclass(frozen=True, kw_only=True)
class Wiener(Estimator):
    """A scan goes round and round, across the blocks. The last rounds of a block go through F."""

    rounds: int | None = key(
        count(1, 100_000),
        None,
        "The rounds of pilots in each block, [for every receiver](estimation.md#the-wiener-filter)",
        otherwise="the longest scan and an eighth more",
    )
    refining_rounds: int | None = key(
        count(0, 100_000),
        None,
        "How many of them go through an analog receiver's new F",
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
        "What the filter believes; 0 means that each block has a channel of its own",
        unit="Hz",
        otherwise="the channel's; a file needs it",
    )
    assumed_delay_spread_s: float | None = key(
        number(0, 1e-2),
        None,
        "The same for the delay spread, with [ofdm]",
        unit="s",
        otherwise="the channel's; a file or your own model needs it unless flat",
    )

    has_pilots = wants_robust_designs = is_smooth = True

    def _delays(self, context: ReceiverContext) -> tuple[float, float]:
        """Returns the delay spread that it believes in, and the latest echo in such spreads."""
        delays, powers = context.channel.delay_profile()
        own = float(np.sqrt(powers @ (delays - powers @ delays) ** 2))
        spread = own if self.assumed_delay_spread_s is None else self.assumed_delay_spread_s
        return spread, delays.max() / own if own else _FILE_REACH

    def _terms(self, context: ReceiverContext) -> Terms:
        pilots = context.pilots(comb=self.comb)
        hz = (
            context.channel.motion_hz
            if self.assumed_doppler_hz is None
            else self.assumed_doppler_hz
        )
        rounds = self.rounds or ceil(context.longest_scan * 9 / 8)
        refining = self.refining_rounds
        if not context.hardware.analog or (refining is None and context.has_own_precoders):
            refining = 0
        return Terms(
            context,
            pilots,
            rounds,
            refining,
            hz * context.link_parameters.slot_seconds,
            *self._delays(context),
        )

    def frame(self, context: ReceiverContext) -> Frame:
        terms = self._terms(context)
        refining = terms.rounds - 1 if terms.refining is None else terms.refining
        length = terms.pilots.length
        slots = context.slots_per_block
        return Frame(length, terms.rounds, None, slots, context.latency, refining * length)

    def remembered_blocks(self, context: ReceiverContext) -> int:
        return max((each.remembered_blocks for each in self._terms(context).schedules()), default=0)

    def working_bytes(self, context: ReceiverContext) -> dict[str, int]:
        """Counts the past observations, and the eigenvectors across the band for each comb."""
        terms = self._terms(context)
        subcarriers = len(context.link_parameters.offsets_hz)
        entries = subcarriers * int(np.prod(context.link_parameters.shape))
        past = 16 * 4 * min(MOST_LOOKS * entries, MOST_ENTRIES) * bool(terms.rate)
        bases = 16 * 2 * self.comb * subcarriers * ceil(terms.band_modes)
        cause = f"csi.comb = {self.comb}" if self.comb > 1 else "the delay spread"
        return {"csi.estimator": past, f"{cause} on {subcarriers} subcarriers": bases}

    def _lacking_beliefs(self, context: ReceiverContext) -> Iterator[str]:
        if context.channel.is_stored and self.assumed_doppler_hz is None:
            yield (
                'csi.estimator = "wiener" cannot tell how fast a file\'s channel changes: give '
                "csi.assumed_doppler_hz, which is 0 if its blocks are independent"
            )
        is_told = context.channel.knows_delays or self.assumed_delay_spread_s is not None
        if not (
            is_told
            or len(context.link_parameters.offsets_hz) == 1
            or context.channel.is_flat(context.link_parameters)
        ):
            yield (
                'csi.estimator = "wiener" cannot tell how the subcarriers of a file or of your own '
                "model are related: give csi.assumed_delay_spread_s"
            )

    def faults(self, context: ReceiverContext) -> Iterator[str]:
        yield from self._lacking_beliefs(context)
        terms = self._terms(context)
        hardware = context.hardware
        S = len(context.link_parameters.offsets_hz)
        if self.comb > S:
            yield f"csi.comb = {self.comb}: must be at most the link's {S} subcarriers; see [ofdm]"
        if terms.rate and hardware.in_block(1) is not hardware:
            yield (
                'csi.estimator = "wiener" remembers earlier blocks, and redraw_parts = true '
                "replaces the unit that heard them. Sweep seed to average over units"
            )
        if terms.rounds < terms.least_scan_rounds:
            yield (
                f"csi.rounds = {terms.rounds}: the channel does not last from block to block, so "
                f"each needs a whole scan, and {hardware.chains} RF chains take "
                f"{hardware.scan_rounds} rounds for {hardware.antennas} antennas. Give csi.rounds "
                f"= {hardware.scan_rounds} or more, rf_chains = "
                f"{ceil(hardware.antennas / terms.rounds)} or more, or a channel that lasts, with "
                "channel.doppler_hz or an ordered file and csi.assumed_doppler_hz"
            )
        elif not terms.schedules():
            yield (
                f"csi.refining_rounds = {terms.refining}: must be at most {terms.most_refining}, "
                f"to leave the scan enough of csi.rounds = {terms.rounds}"
            )

    def caveats(self, context: ReceiverContext) -> Iterator[str]:
        terms = self._terms(context)
        channel = context.channel
        if self.assumed_doppler_hz and not (channel.motion_hz or channel.distinct_blocks):
            yield (
                "csi.assumed_doppler_hz makes the filter trust earlier blocks, but this channel is "
                "drawn anew in each."
            )
        elif terms.rate and channel.distinct_blocks:
            yield "before block 0, the filter has heard the channel file played backwards."
        blocks = context.hardware.scan_rounds / terms.rounds
        if blocks > 1 and blocks * context.slots_per_block * terms.rate > _SLOW_SCAN:
            yield (
                f"with csi.rounds = {terms.rounds} a scan takes over half a Doppler period, so F "
                "is matched to only a part of the channel; more rounds or RF chains mend that."
            )
        if terms.refining and context.has_own_precoders:
            yield (
                "with csi.refining_rounds, the built-in precoders and gain replace those of a "
                "registered method and of channel inversion."
            )

    def listen(
        self, context: ReceiverContext, pilot_channel: PilotChannel, kept: ChunkCache
    ) -> EstimatorSession:
        return Tracker(self._terms(context), pilot_channel, kept)
