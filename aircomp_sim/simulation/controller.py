"""An access point's controller: it learns the channel and calls the optimiser."""

from functools import cached_property, partial

import numpy as np
from scipy.linalg import block_diag

from aircomp_sim.beamforming.problem import Problem
from aircomp_sim.channels.estimation import Estimate, Estimator, Pilots
from aircomp_sim.core.arrays import Complex, complex_normal, herm, stream
from aircomp_sim.link.point import Point
from aircomp_sim.link.receiver import Receiver
from aircomp_sim.receivers.base import Tuning
from aircomp_sim.simulation.medium import Medium

Memo = dict[tuple[str, int], tuple[Tuning, Complex]]
"""Tunings that are already made, by receiver and block."""


class _Sounder:
    """Listens to one round of pilots at each setting of the network, and estimates H."""

    def __init__(self, point: Point, pilots: Pilots, receiver: Receiver, medium: Medium) -> None:
        self._pilots, self._medium, self._seed = pilots, medium, point.seed
        self._antennas = M = receiver.hardware.antennas
        # A robust design needs an error that is independent of the estimate, as only LMMSE's is.
        self._bayesian = point.csi.estimator == "lmmse" or receiver.robust
        self._settings = receiver.hardware.listening()
        believed = [setting.believed for setting in self._settings]
        covariances = [
            point.system.noise * end.transfer @ herm(end.transfer)
            + (0 if end.noise is None else end.noise)
            for end in believed
        ]
        combiner = np.vstack([end.transfer for end in believed])
        self._estimator = Estimator(combiner[:M], block_diag(*covariances)[:M, :M], pilots.energy)

    def estimate(self, block: int) -> Estimate:
        pilots, length = self._pilots, self._pilots.length
        chains = len(self._settings[0].actual.transfer)
        shape = (len(pilots.power), len(self._settings), chains, pilots.device_antennas)
        Z = np.zeros(shape, complex)
        rng = stream(self._seed, "chain noise on pilots", block)

        def source(start: int, stop: int) -> Complex:
            return pilots.source(np.arange(start, stop))

        for offset, sent, y in self._medium.sound(block, length * len(self._settings), source):
            for index in range(offset // length, (offset + len(y) - 1) // length + 1):
                part = slice(max(index * length - offset, 0), (index + 1) * length - offset)
                white = partial(complex_normal, rng, (len(y[part]), chains))
                heard = self._settings[index].actual.output(y[part], white)
                Z[:, index] += pilots.despread(sent[part], heard)
        Z = Z.reshape(len(Z), -1, pilots.device_antennas)[:, : self._antennas]
        if self._bayesian:
            return self._estimator.lmmse(Z, self._medium.statistics(block))
        return self._estimator.least_squares(Z)


class Controller:
    """Turns a block into a tuning, from that block's pilots or its true channel alone."""

    def __init__(self, point: Point, receiver: Receiver, medium: Medium, memo: Memo | None) -> None:
        self._point, self._receiver, self._medium, self._memo = point, receiver, medium, memo

    @cached_property
    def _sounder(self) -> _Sounder | None:
        pilots = self._receiver.pilots
        return _Sounder(self._point, pilots, self._receiver, self._medium) if pilots else None

    def tune(self, block: int) -> tuple[Tuning, Complex]:
        """The tuning, and the H that it was made for."""
        memo, key = {} if self._memo is None else self._memo, (self._receiver.name, block)
        if key not in memo:
            memo[key] = self._tune(block)
        return memo[key]

    def _tune(self, block: int) -> tuple[Tuning, Complex]:
        point, receiver = self._point, self._receiver
        errors = np.zeros(len(point.system.budgets))
        if self._sounder:
            estimate = self._sounder.estimate(block)
            H, errors = estimate.H, estimate.error_variance if receiver.robust else errors
        else:
            H = self._medium.at_start_of(block)
        problem = Problem(
            H, receiver.hardware.streams, point.system.budgets, point.system.noise, errors
        )
        return receiver.hardware.tune(problem, receiver.solve), H
