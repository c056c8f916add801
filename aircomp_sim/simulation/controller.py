"""An access point's controller: it learns the channel and calls the optimiser."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from aircomp_sim.beamforming.precoders import refit
from aircomp_sim.beamforming.problem import Problem
from aircomp_sim.channels.estimation import Estimate
from aircomp_sim.core.arrays import Complex, Real
from aircomp_sim.link.point import Point
from aircomp_sim.link.receiver import Receiver
from aircomp_sim.simulation.decision import Decision
from aircomp_sim.simulation.feeds import Feed
from aircomp_sim.simulation.medium import Medium
from aircomp_sim.simulation.sounding import Sounder

_SCANS_KEPT = 3  # the newest, and those behind designs that are still under way
_LEAST_VARIANCE = 1e-12  # stands for that of a device with nothing to send, relative to the largest
_EVEN = 0.5  # the weakest stream's share of the strongest one's amplitude
_LEAST_BOOST, _BOOSTS = 4.0, 12

Memo = dict[tuple[str, int], Decision]
"""Decisions that are already made, by receiver and block."""


class Controller:
    """Turns a block into a decision, from pilots or from the true channel alone."""

    def __init__(
        self, point: Point, receiver: Receiver, medium: Medium, memo: Memo | None, feed: Feed | None
    ) -> None:
        self._system, self._receiver = point.system, receiver
        self._medium, self._memo, self._feed = medium, memo, feed
        pilots = receiver.pilots
        self._sounder = Sounder(point, receiver, pilots, medium) if pilots else None
        self._scans: dict[int, Decision] = {}

    def decide(self, block: int) -> Decision:
        memo, key = {} if self._memo is None else self._memo, (self._receiver.name, block)
        if key not in memo:
            memo[key] = self._for_data(block, self._feed) if self._feed else self._gaussian(block)
        return memo[key]

    def _gaussian(self, block: int) -> Decision:
        ones = np.ones(self._system.devices)
        return self._decided(block, ones, ones)

    def _for_data(self, block: int, feed: Feed) -> Decision:
        """A design counts on uncorrelated streams; the scale keeps the budgets on the real ones."""
        covariance = feed.covariance(block)
        variances = np.einsum("kll->k", covariance).real / self._system.streams
        decision = self._decided(block, variances, feed.variances)
        W = decision.tuning.precoders
        used = np.einsum("knl,klm,knm->k", W, covariance, W.conj()).real / self._system.budgets
        scale = float(np.sqrt(max(variances.max(), used.max())))
        noise = decision.tuning.setting.believed.total_noise(self._system.noise)
        decision = replace(decision, spreads=np.sqrt(variances), scale=scale, noise=noise)

        E, K = decision.equaliser(feed), len(W)
        missed = E @ decision.arrivals() / (scale or 1.0) - np.eye(len(E))
        expected = variances @ (np.abs(missed) ** 2).sum((1, 2)) + decision.noise_behind(E)
        return replace(decision, expected=float(expected) / K**2)

    def _with_all_streams(
        self, decide: Callable[[Problem], Decision], problem: Problem
    ) -> Decision:
        """At low SNR the least MSE gives up on some streams, which no equaliser can bring back.

        So an unbiased link designs for more power until it has them all. The scale takes that
        power back.
        """
        decision = decide(problem)
        if not (self._feed and self._feed.unbiased) or self._receiver.hardware.plugin:
            return decision
        for _ in range(_BOOSTS):
            strongest, weakest = np.linalg.svd(decision.shrinkage(), compute_uv=False)[[0, -1]]
            if weakest >= _EVEN * strongest or strongest > 0.99:
                break
            problem = replace(problem, power=problem.power * max(_LEAST_BOOST, 0.5 / strongest))
            decision = decide(problem)
        return decision

    def _decided(self, block: int, variances: Real, lasting: Real) -> Decision:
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
        is_ignored = (relative == 0) & (not self._receiver.hardware.plugin)
        H = estimate.H * ~is_ignored[:, None, None] if is_ignored.any() else estimate.H
        relative = np.maximum(relative, _LEAST_VARIANCE)
        power = system.budgets / relative
        return Problem(H, system.streams, power, noise_variance, errors, relative)

    def _designed(self, block: int, variances: Real) -> Decision:
        """A whole design, from all antennas' channels in this block."""
        hardware = self._receiver.hardware.in_block(block)
        if self._sounder:
            estimate = self._sounder.scan(block, hardware)
        else:
            estimate = Estimate(self._medium.at_start_of(block), np.zeros(self._system.devices))

        def decide(problem: Problem) -> Decision:
            tuning = self._receiver.tune(problem, hardware)

            def arrivals() -> Complex:
                return tuning.setting.believed.transfer @ problem.H @ tuning.precoders / 2

            return Decision(tuning, estimate.H, arrivals, problem.spreads.ravel(), tuning.expected)

        return self._with_all_streams(
            decide, self._problem(estimate, self._system.noise, variances)
        )

    def _refitted(self, block: int, scanned: Decision, variances: Real) -> Decision:
        """New precoders and a new gain, for the channel that this block's round shows behind F.

        There F is the identity, and signals and noise are twice what the front end passes.
        """
        assert self._sounder is not None
        setting = scanned.tuning.setting
        seen = self._sounder.through(block, setting)
        noise = 4 * setting.believed.noise_power(self._system.noise)
        problem = self._problem(Estimate(2 * seen.H, 4 * seen.error_variance), noise, variances)
        return self._with_all_streams(partial(self._behind, scanned), problem)

    def _behind(self, scanned: Decision, problem: Problem) -> Decision:
        identity = np.eye(self._system.streams, dtype=complex)
        factor, fit = refit(problem, identity, self._receiver.hardware.has_gain)
        return Decision(
            scanned.tuning.refitted(factor, fit.precoders, fit.mse),
            scanned.channel,
            lambda: factor * problem.H @ fit.precoders / 4,
            problem.spreads.ravel(),
            fit.mse,
        )
