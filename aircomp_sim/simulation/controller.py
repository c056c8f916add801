"""An access point's controller: it learns the channel and calls the optimiser."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from aircomp_sim.beamforming.precoders import refit
from aircomp_sim.beamforming.problem import Band, Problem
from aircomp_sim.channels.estimation import Estimate
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.receivers.base import Tuning
from aircomp_sim.settings.point import Point
from aircomp_sim.settings.receiver import Receiver
from aircomp_sim.simulation.decision import BandDecision, Decision
from aircomp_sim.simulation.feeds import Feed
from aircomp_sim.simulation.medium import Medium
from aircomp_sim.simulation.sounding import Sounder

_SCANS_KEPT = 3  # the newest, and those behind designs that are still under way
_LEAST_VARIANCE = 1e-12  # stands for that of a device with nothing to send, relative to the largest
_EVEN = 0.5  # the weakest stream's share of the strongest one's amplitude
_LEAST_BOOST, _BOOSTS = 4.0, 12

Memo = dict[tuple[str, int], BandDecision]
"""Decisions that are already made, by receiver and block."""


def _boost(decision: Decision) -> float:
    """The factor on the power to design for next; 1 if no stream is left behind."""
    strongest, weakest = np.linalg.svd(decision.shrinkage(), compute_uv=False)[[0, -1]]
    is_even = weakest >= _EVEN * strongest or strongest > 0.99
    return 1.0 if is_even else max(_LEAST_BOOST, 0.5 / strongest)


class Controller:
    """Turns a block into a decision, from pilots or from the true channel alone.

    Its lists have an entry for each subcarrier, and variances are [subcarrier, device].
    """

    def __init__(
        self, point: Point, receiver: Receiver, medium: Medium, memo: Memo | None, feed: Feed
    ) -> None:
        self._system, self._receiver = point.system, receiver
        self._medium, self._memo, self._feed = medium, memo, feed
        pilots = receiver.pilots
        self._sounder = Sounder(point, receiver, pilots, medium) if pilots else None
        self._scans: dict[int, list[Decision]] = {}

    def decide(self, block: int) -> BandDecision:
        def design(variances: Real, lasting: Real) -> BandDecision:
            return BandDecision(self._decided(block, variances, lasting))

        memo, key = {} if self._memo is None else self._memo, (self._receiver.name, block)
        if key not in memo:
            memo[key] = self._feed.decide(block, design, self._system)
        return memo[key]

    def _with_all_streams(
        self, decide: Callable[[Band], list[Decision]], band: Band
    ) -> list[Decision]:
        """At low SNR the least MSE gives up on some streams, which no equaliser can bring back.

        So an unbiased link designs for more power until it has them all. The scale takes that
        power back.
        """
        decisions = decide(band)
        if not self._feed.unbiased or self._receiver.method.is_verbatim:
            return decisions
        for _ in range(_BOOSTS):
            boosts = list(map(_boost, decisions))
            if max(boosts) == 1:
                break
            band = [replace(p, power=p.power * b) for p, b in zip(band, boosts, strict=True)]
            decisions = decide(band)
        return decisions

    def _decided(self, block: int, variances: Real, lasting: Real) -> list[Decision]:
        """For this block's symbols. An F that outlasts the block is for the `lasting` variances."""
        frame = self._receiver.frame
        if frame.scan_every is None:
            return self._designed(block, variances)
        if (scan := frame.scan_for(block)) not in self._scans:
            if len(self._scans) == _SCANS_KEPT:
                del self._scans[min(self._scans)]
            self._scans[scan] = self._designed(scan, lasting)
        scanned = self._scans[scan]
        return self._refitted(block, scanned, variances) if frame.has_round(block) else scanned

    def _problem(self, estimate: Estimate, noise_variance: float, variances: Real) -> Problem:
        """In units in which the largest variance is 1.

        To the built-in solvers, a device with nothing to send is a blocked one.
        """
        system, errors = self._system, estimate.error_variance * self._receiver.robust
        relative = variances / variances.max() if variances.any() else np.ones(len(variances))
        is_ignored = (relative == 0) & (not self._receiver.method.is_verbatim)
        H = estimate.H * ~is_ignored[:, None, None] if is_ignored.any() else estimate.H
        relative = np.maximum(relative, _LEAST_VARIANCE)
        power = system.budgets / relative
        return Problem(H, system.streams, power, noise_variance, errors, relative)

    def _designed(self, block: int, variances: Real) -> list[Decision]:
        """A whole design, from all antennas' channels in this block."""
        hardware, system = self._receiver.hardware.in_block(block), self._system
        if self._sounder:
            estimates = self._sounder.scan(block, hardware)
        else:
            exact = np.zeros(system.devices)
            estimates = [Estimate(H, exact) for H in self._medium.at_start_of(block)]

        def decision(tuning: Tuning, problem: Problem, estimate: Estimate) -> Decision:
            def arrivals() -> Complex:
                return tuning.setting.believed.transfer @ problem.H @ tuning.precoders / 2

            return Decision(
                hardware, tuning, estimate.H, arrivals, problem.spreads.ravel(), tuning.expected
            )

        def decide(band: Band) -> list[Decision]:
            return list(
                map(
                    decision,
                    hardware.tune_band(band, self._receiver.method, self._receiver.options),
                    band,
                    estimates,
                )
            )

        pairs = zip(estimates, variances, strict=True)
        return self._with_all_streams(decide, [self._problem(e, system.noise, v) for e, v in pairs])

    def _refitted(self, block: int, scanned: Sequence[Decision], variances: Real) -> list[Decision]:
        """New precoders and a new gain, for the channel that this block's round shows behind F.

        There F is the identity, and signals and noise are twice what the front end passes.
        """
        assert self._sounder is not None
        settings, band = [each.tuning.setting for each in scanned], []
        heard = self._sounder.through(block, settings)
        for setting, seen, own in zip(settings, heard, variances, strict=True):
            noise = 4 * setting.believed.noise_power(self._system.noise)
            band.append(self._problem(Estimate(2 * seen.H, 4 * seen.error_variance), noise, own))
        return self._with_all_streams(lambda band: list(map(self._behind, scanned, band)), band)

    def _behind(self, scanned: Decision, problem: Problem) -> Decision:
        identity = np.eye(self._system.streams, dtype=complex)
        factor, fit = refit(problem, identity, self._receiver.hardware.has_gain)
        return Decision(
            scanned.hardware,
            scanned.tuning.refitted(factor, fit.precoders, fit.mse),
            scanned.channel,
            lambda: factor * problem.H @ fit.precoders / 4,
            problem.spreads.ravel(),
            fit.mse,
        )
