"""An access point's controller: it learns the channel and calls the optimiser."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from aircomp_sim.beamforming.fitting import fit_gains, fit_matrices
from aircomp_sim.beamforming.problem import Band, Problem
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.estimation.base import Air, Estimate, Kept
from aircomp_sim.hardware.configuration import Configuration
from aircomp_sim.hardware.response import FrontEnd
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.settings.point import Point
from aircomp_sim.settings.receiver import Receiver
from aircomp_sim.simulation.decision import Decision
from aircomp_sim.simulation.feeds import Feed
from aircomp_sim.tuning.converters import allow_for

_SCANS_KEPT = 3  # the newest, and those behind designs that are still under way
_LEAST_VARIANCE = 1e-12  # stands for that of a device with nothing to send, relative to the largest
_EVEN = 0.5  # the weakest stream's share of the strongest one's amplitude
_KEPT = 0.15  # the same for the weakest of the subcarriers that share a budget
_LEAST_BOOST, _BOOSTS = 4.0, 12

Memo = dict[tuple[str, int], Decision]
"""Decisions that are already made, by receiver and block."""


def _boosts(decision: Decision) -> Real:
    """Returns each subcarrier's factor on the power to design for; 1 if it has all streams.

    Subcarriers that share a budget can be given up on as streams can, and share their factor.
    """
    strongest, weakest = np.linalg.svd(decision.shrinkage(), compute_uv=False)[:, [0, -1]].T
    is_even = (weakest >= _EVEN * strongest) | (strongest > 0.99)
    if decision.is_pooled:
        is_kept = (strongest >= _KEPT * strongest.max()) | (strongest == 0)
        is_even[:], strongest[:] = (is_even & is_kept).all(), strongest.max()
    return np.where(is_even, 1.0, np.maximum(_LEAST_BOOST, 0.5 / np.where(is_even, 1, strongest)))


class Controller:
    """Turns a block into a decision, from pilots or from the true channel alone.

    The variances of the symbols are [subcarrier, device].
    """

    def __init__(
        self, point: Point, receiver: Receiver, air: Air, memo: Memo | None, kept: Kept, feed: Feed
    ) -> None:
        self._system, self._receiver = point.system, receiver
        self._memo, self._feed, self._is_pooled = memo, feed, point.ofdm.is_pooled
        self.listener = point.csi.listen(receiver.site, air, kept)
        self._scans: dict[int, Decision] = {}

    def decide(self, block: int) -> Decision:
        """Returns the decision for this block, which is made only once."""
        memo, key = {} if self._memo is None else self._memo, (self._receiver.name, block)
        if key not in memo:
            memo[key] = self._feed.decide(block, partial(self._follow_frame, block), self._system)
        return memo[key]

    def _follow_frame(self, block: int, variances: Real, lasting: Real) -> Decision:
        """Designs, or refits a scan's design. An F that outlasts its block is for `lasting`."""
        frame = self._receiver.frame
        if frame.scan_every is None:
            first = self._design(block, variances)
            return self._refit(block, first, variances) if self.listener.refining_rounds else first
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
        H, largest = estimate.H, variances.max(None if self._is_pooled else 1, keepdims=True)
        relative = np.divide(variances, largest, np.ones(variances.shape), where=largest > 0)
        if not (relative.all() or self._receiver.method.is_verbatim):
            H = H * (relative > 0)[..., None, None]
        relative = np.maximum(relative, _LEAST_VARIANCE)
        power, errors = self._system.budgets / relative, estimate.error_variance
        errors = errors * self._receiver.is_told_errors
        return Band(H, self._system.streams, power, noise, errors, relative, self._is_pooled)

    def _keep_all_streams(self, decide: Callable[[Band], Decision], band: Band) -> Decision:
        """At low SNR the least MSE gives up on some streams, which no equaliser can bring back.

        So an unbiased link designs for more power until it has them all. The scale takes that
        power back.
        """
        decision, may_boost = decide(band), not self._receiver.method.is_verbatim
        for _ in range(_BOOSTS if self._feed.unbiased and may_boost else 0):
            if (boosts := _boosts(decision)).max() == 1:
                break
            decision = decide(band := replace(band, power=band.power * boosts[:, None]))
        return decision

    def _allow_for_converters(
        self, decision: Decision, band: Band, chains: FrontEnd, is_gain_only: bool = False
    ) -> Decision:
        """Chooses the stage anew for the converters, unless it is a user's own."""
        hardware, config = decision.hardware, decision.configuration
        stage = hardware.combiner.chains.baseband
        if self._receiver.method.is_verbatim:
            stage = Baseband.FIXED
        elif is_gain_only and stage.is_free:
            stage = Baseband.SCALAR
        assert hardware.converter is not None
        found = allow_for(
            hardware.converter, band, chains, config.baseband, config.precoders, stage
        )
        config = replace(config, baseband=found.baseband, expected=found.mse, synthesis=None)
        response = hardware.combiner.respond(config)
        config = replace(config, aggregation=2 * response.believed.transfer)
        return replace(
            decision,
            configuration=config,
            response=response,
            arrivals=lambda: found.arrivals,
            noise=found.noise,
        )

    def _design(self, block: int, variances: Real) -> Decision:
        """Makes a whole design, from all antennas' channels in this block."""
        receiver, hardware = self._receiver, self._receiver.hardware.in_block(block)
        estimate = self.listener.estimate(block, hardware)

        def decide(band: Band) -> Decision:
            config = hardware.tune(band, receiver.method, receiver.options)
            response = hardware.combiner.respond(config)

            def arrivals() -> Complex:
                return response.believed.transfer[:, None] @ band.H @ config.precoders / 2

            decision = Decision(
                hardware, config, response, estimate, arrivals, band.spreads, self._is_pooled
            )
            if not hardware.converter:
                return decision
            believed = decision.at_chains.believed
            chains = FrontEnd(believed.transfer, believed.total_noise(self._system.noise))
            return self._allow_for_converters(decision, band, chains)

        noise = np.full(len(variances), self._system.noise)
        return self._keep_all_streams(decide, self._pose(estimate, noise, variances))

    def _refit(self, block: int, scanned: Decision, variances: Real) -> Decision:
        """Makes new precoders and stages, for the channel that this block shows behind F."""
        hardware, old = scanned.hardware, scanned.configuration
        seen = self.listener.look_through(block, hardware, old, scanned.response)

        def decide(band: Band) -> Decision:
            if seen.to_stage is None or self._receiver.method.is_verbatim:
                is_free = hardware.combiner.chains.baseband.is_free
                gains, W, _ = fit_gains(band, seen.aggregation, is_free)
                F = (gains := gains[:, None, None]) * seen.aggregation
                new = replace(
                    old, baseband=gains * old.baseband, aggregation=gains * old.aggregation
                )
                response = hardware.combiner.respond(new)
            else:
                F, W, converged = fit_matrices(band, seen.aggregation)
                new = Configuration(old.settings, F @ seen.to_stage, old.converged and converged)
                response = hardware.combiner.respond(new)
                new = replace(new, aggregation=2 * response.believed.transfer, history=old.history)
            mse = np.array(list(map(Problem.mse, band, F, W)))
            new = replace(new, precoders=W, expected=mse, problem=None)
            arrived = F[:, None] @ band.H @ W / 4
            decision = replace(
                scanned,
                configuration=new,
                response=response,
                arrivals=lambda: arrived,
                spreads=band.spreads,
                noise=None,
            )
            if not (hardware.converter and seen.at_chains):
                return decision
            return self._allow_for_converters(decision, band, seen.at_chains, seen.to_stage is None)

        return self._keep_all_streams(
            decide, self._pose(seen.estimate, seen.noise_variance, variances)
        )
