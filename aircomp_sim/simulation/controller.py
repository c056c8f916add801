"""An access point's controller: it learns the channel and calls the optimiser."""

import numpy as np

from aircomp_sim.beamforming.precoders import refit
from aircomp_sim.beamforming.problem import Problem
from aircomp_sim.channels.estimation import Estimate
from aircomp_sim.core.arrays import Complex
from aircomp_sim.link.point import Point
from aircomp_sim.link.receiver import Receiver
from aircomp_sim.receivers.base import Tuning
from aircomp_sim.simulation.medium import Medium
from aircomp_sim.simulation.sounding import Sounder

Memo = dict[tuple[str, int], tuple[Tuning, Complex]]
"""Tunings that are already made, by receiver and block."""

_SCANS_KEPT = 3  # the newest, and those behind designs that are still under way


class Controller:
    """Turns a block into a tuning, from pilots or from the true channel alone."""

    def __init__(self, point: Point, receiver: Receiver, medium: Medium, memo: Memo | None) -> None:
        self._system, self._receiver = point.system, receiver
        self._medium, self._memo = medium, memo
        pilots = receiver.pilots
        self._sounder = Sounder(point, receiver, pilots, medium) if pilots else None
        self._scans: dict[int, tuple[Tuning, Complex]] = {}

    def tune(self, block: int) -> tuple[Tuning, Complex]:
        """The tuning, and the H that its F was made for."""
        memo, key = {} if self._memo is None else self._memo, (self._receiver.name, block)
        if key not in memo:
            memo[key] = self._tune(block)
        return memo[key]

    def _tune(self, block: int) -> tuple[Tuning, Complex]:
        frame = self._receiver.frame
        if frame.scan_every is None:
            return self._designed(block)
        if (scan := frame.scan_for(block)) not in self._scans:
            if len(self._scans) == _SCANS_KEPT:
                del self._scans[min(self._scans)]
            self._scans[scan] = self._designed(scan)
        tuning, H = self._scans[scan]
        return self._refitted(block, tuning) if frame.has_round(block) else tuning, H

    def _problem(self, estimate: Estimate, noise_variance: float) -> Problem:
        system, errors = self._system, estimate.error_variance * self._receiver.robust
        return Problem(estimate.H, system.streams, system.budgets, noise_variance, errors)

    def _designed(self, block: int) -> tuple[Tuning, Complex]:
        """A whole design, from all antennas' channels in this block."""
        hardware = self._receiver.hardware.in_block(block)
        if self._sounder:
            estimate = self._sounder.scan(block, hardware)
        else:
            estimate = Estimate(self._medium.at_start_of(block), np.zeros(self._system.devices))
        problem = self._problem(estimate, self._system.noise)
        return self._receiver.tune(problem, hardware), estimate.H

    def _refitted(self, block: int, tuning: Tuning) -> Tuning:
        """New precoders and a new gain, for the channel that this block's round shows behind F.

        There F is the identity, and signals and noise are twice what the front end passes.
        """
        assert self._sounder is not None
        setting = tuning.setting()
        seen = self._sounder.through(block, setting)
        noise = 4 * setting.believed.noise_power(self._system.noise)
        problem = self._problem(Estimate(2 * seen.H, 4 * seen.error_variance), noise)
        identity = np.eye(self._system.streams, dtype=complex)
        factor, fit = refit(problem, identity, self._receiver.hardware.has_gain)
        return tuning.refitted(factor, fit.precoders, fit.mse)
