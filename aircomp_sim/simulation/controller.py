"""An access point's controller: it learns the channel and calls the optimiser."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import filterfalse

import numpy as np

from aircomp_sim.beamforming.problem import Band
from aircomp_sim.core.arrays import Real
from aircomp_sim.estimation.base import ChunkCache, Estimate, PilotChannel
from aircomp_sim.receivers.base import Hardware
from aircomp_sim.settings.point import Point
from aircomp_sim.settings.receiver import Receiver
from aircomp_sim.simulation.decision import Decision
from aircomp_sim.simulation.symbol_sources import SymbolSource
from aircomp_sim.tuning.refitting import Refitter

_SCANS_KEPT = 3  # the newest, and those behind designs that are still under way
_LEAST_VARIANCE = 1e-12  # stands for that of a device with nothing to send, relative to the largest
_EVEN = 0.5  # the weakest stream's share of the strongest one's amplitude
_KEPT = 0.15  # the same for the weakest of the subcarriers that share a budget
_NEARLY_WHITE = 0.1  # the relative change of the CSI error that is not worth a second design
_LEAST_BOOST = 4.0
_BOOSTS = 12

DecisionCache = dict[tuple[str, int], Decision]
"""Decisions that are already made, by receiver and block."""


def _boosts(decision: Decision) -> Real:
    """Returns each subcarrier's factor on the power to design for; 1 if it has all streams.

    Subcarriers that share a budget can be given up on as streams can, and share their factor.
    """
    strongest, weakest = np.linalg.svd(decision.shrinkage(), compute_uv=False)[:, [0, -1]].T
    is_even = (weakest >= _EVEN * strongest) | (strongest > 0.99)
    if decision.is_pooled:
        is_kept = (strongest >= _KEPT * strongest.max()) | (strongest == 0)
        is_even[:] = (is_even & is_kept).all()
        strongest[:] = strongest.max()
    return np.where(is_even, 1.0, np.maximum(_LEAST_BOOST, 0.5 / np.where(is_even, 1, strongest)))


class Controller:
    """Turns a block into a decision, from pilots or from the true channel alone.

    The variances of the symbols are [subcarrier, device].
    """

    def __init__(
        self,
        point: Point,
        receiver: Receiver,
        pilot_channel: PilotChannel,
        memo: DecisionCache | None,
        kept: ChunkCache,
        source: SymbolSource,
    ) -> None:
        self._system = point.system
        self._receiver = receiver
        self._memo = memo
        self._source = source
        self._is_pooled = point.ofdm.is_pooled
        self.session = point.csi.listen(receiver.context, pilot_channel, kept)
        self._scans: dict[int, Decision] = {}
        self._tuner_states: dict[int, object] = (
            kept.setdefault("tuner states", {}) if source.has_past else {}
        )

    def decide(self, block: int) -> Decision:
        """Returns the decision for this block, which is made only once."""
        memo = {} if self._memo is None else self._memo
        key = (self._receiver.name, block)
        if key not in memo:
            memo[key] = self._source.decide(block, partial(self._follow_frame, block), self._system)
        return memo[key]

    def _follow_frame(self, block: int, variances: Real, lasting: Real) -> Decision:
        """Designs, or refits a scan's design. An F that outlasts its block is for `lasting`."""
        frame = self._receiver.frame
        if frame.scan_every is None:
            first = self._design(block, variances)
            return self._refit(block, first, variances) if self.session.refining_rounds else first
        if (scan := frame.scan_for(block)) not in self._scans:
            if len(self._scans) == _SCANS_KEPT:
                del self._scans[min(self._scans)]
            self._scans[scan] = self._design(scan, lasting)
        scanned = self._scans[scan]
        return self._refit(block, scanned, variances) if frame.has_round(block) else scanned

    def _pose(self, estimate: Estimate, noise: Real, variances: Real) -> Band:
        """Poses the problem in units in which each subcarrier's largest variance is 1.

        Subcarriers that share a budget share that unit too. To the built-in solvers, a device with
        nothing to send is a blocked one.
        """
        H = estimate.H
        largest = variances.max(None if self._is_pooled else 1, keepdims=True)
        relative = np.divide(variances, largest, np.ones(variances.shape), where=largest > 0)
        if not (relative.all() or self._receiver.method.is_user_design):
            H = H * (relative > 0)[..., None, None]
        relative = np.maximum(relative, _LEAST_VARIANCE)
        power = self._system.budgets / relative
        errors = estimate.error_variance
        errors = errors * self._receiver.is_told_errors
        return Band(H, self._system.streams, power, noise, errors, relative, self._is_pooled)

    def _keep_all_streams(self, decide: Callable[[Band], Decision], band: Band) -> Decision:
        """At low SNR the least MSE gives up on some streams, which no equaliser can bring back.

        So an unbiased link designs for more power until it has them all. The scale takes that
        power back.
        """
        decision = decide(band)
        may_boost = not self._receiver.method.is_user_design
        for _ in range(_BOOSTS if self._source.unbiased and may_boost else 0):
            if (boosts := _boosts(decision)).max() == 1:
                break
            decision = decide(band := replace(band, power=band.power * boosts[:, None]))
        return decision

    def _tuner_state_before(self, block: int) -> object:
        """Returns the state that the previous block left, or None if the tuner starts from scratch.

        The designs since the last such start are made now, if this process has not made them yet.
        """
        earlier_blocks = self._receiver.lead_up(block)
        states = self._tuner_states
        if self._source.has_past and earlier_blocks and block - 1 not in states:
            for earlier in filterfalse(states.__contains__, earlier_blocks):
                self._source.decide(earlier, partial(self._follow_frame, earlier), self._system)
        return states.get(block - 1) if earlier_blocks else None

    def _keep_tuner_state(self, block: int, state: object) -> None:
        """Keeps the state for as long as a design that is still under way may need it."""
        states = self._tuner_states
        states[block] = state
        if len(states) > 2 * self._receiver.fresh_start_interval:
            del states[next(iter(states))]

    def _refitter(self, hardware: Hardware) -> Refitter:
        return Refitter(hardware.combiner, hardware.adc, self._receiver.method.is_user_design)

    def _design(self, block: int, variances: Real) -> Decision:
        """Makes a whole design, from all antennas' channels in this block."""
        hardware = self._receiver.hardware.in_block(block)
        tuner = self._receiver.build_tuner(hardware)
        state = self._tuner_state_before(block)
        estimate = self.session.estimate(block, hardware)

        def decide(band: Band) -> Decision:
            config, next_state = tuner.step(band, state)
            self._keep_tuner_state(block, next_state)
            design = self._refitter(hardware).complete(config, band)
            return Decision.from_design(design, hardware, estimate, band)

        noise = np.full(len(variances), self._system.noise)
        band = self._pose(estimate, noise, variances)
        decision = self._keep_all_streams(decide, band)
        if (errors := self._csi_error_for_redesign(decision)) is not None:
            decision = self._keep_all_streams(decide, replace(band, error_variance=errors))
        return decision

    def _csi_error_for_redesign(self, decision: Decision) -> Real | None:
        """Returns the effective CSI error variance, or None if no second design is needed.

        A robust design takes the error for white. Pilots for the effective channel F H_k correct
        that assumption later, and a user's own method is called only once.
        """
        receiver = self._receiver
        estimate = decision.estimate
        is_final = not (self.session.refining_rounds or receiver.method.is_user_design)
        if not (estimate.error_power and receiver.is_told_errors and is_final):
            return None
        F = 2 * decision.response.believed.transfer
        errors = estimate.effective_error_variance(F, decision.configuration.precoders)
        is_white = np.allclose(errors.mean(0), estimate.error_variance.mean(0), _NEARLY_WHITE, 0)
        return None if is_white else errors

    def _refit(self, block: int, scanned: Decision, variances: Real) -> Decision:
        """Makes new precoders and stages, for the channel that this block shows behind F."""
        hardware = scanned.hardware
        config = scanned.configuration
        seen = self.session.estimate_effective_channel(block, hardware, config, scanned.response)

        def decide(band: Band) -> Decision:
            design = self._refitter(hardware).refit(config, band, seen.basis)
            return Decision.from_design(design, hardware, scanned.estimate, band)

        band = self._pose(seen.estimate, seen.noise_variance, variances)
        return self._keep_all_streams(decide, band)
