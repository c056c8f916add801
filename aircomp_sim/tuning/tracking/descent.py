"""The tracker's steps within one block, for the baseband matrices alone.

A step moves the variables by

    δ = β δ_last - M⁻¹ (g + Σ_k λ_k g_k),

where M is the metric, g the gradient of the noise's cost, and g_k that of device k's power. The
multipliers λ >= 0 are chosen so that δ keeps the linearised budgets.

Each step also measures the cost's true curvature along δ. If the metric has understated it, the
following steps are shorter. So there is no line search, and every step takes the same work.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from aircomp_sim.core.arrays import Complex, Integers, Real
from aircomp_sim.hardware.rf_chains import Baseband
from aircomp_sim.tuning.tracking.algebra import TINY, as_real, inner_products
from aircomp_sim.tuning.tracking.baseband_metric import BasebandMetric
from aircomp_sim.tuning.tracking.budgets import (
    DeviceTerms,
    Linearisation,
    approach_budgets,
    balance_budgets,
    compute_terms,
)
from aircomp_sim.tuning.tracking.objective import Gradients, Iterate, Objective

MAX_STEP = 0.4
"""The longest step, as a share of ‖F‖."""

STEPS_PER_METRIC = 4
"""The steps for which one estimate of a metric is used."""

# A long step says little about the next. After one of this share of ‖F‖, the momentum is halved.
_LONG_STEP = 0.33
# With the momentum β, steps diverge once the true curvature is 2 (1 + β) times the metric's. Above
# this lower ratio, the caution rises in proportion, but at most by the given factor in a step.
_MAX_CURVATURE_RATIO = 1.5
_MAX_CAUTION_RISE = 4.0
_CAUTION_DECAY = 0.95  # the factor on the caution after any other step
_MAX_CAUTION = 1e6
_MAX_COST_RISE = 0.5  # a step that is too long and raises the cost by this share is taken back
# A smaller share of the cost is not worth any caution. It may come from a kink or a jump in a
# component's response, against which short steps do not help.
_NEGLIGIBLE_COST = 1e-3


class Pace(NamedTuple):
    """The step size of the baseband matrices, in units of their metric, and the momentum β."""

    step_size: float
    momentum: float


@dataclass(frozen=True)
class Track:
    """The variables that the tracker carries from step to step, and from block to block.

    Attributes:
        settings: `[setting]`, the network's settings before quantisation; empty if there is none.
        baseband: `[subcarrier, stream, rf_chain]`, the baseband matrices for those settings.
        multipliers: λ `[group, device]`.
        last_move: `[setting]`, the last step's change of the settings.
        last_change: The last step's change of the baseband matrices.
        caution: The factor, at least 1, by which the measured curvature shortens the steps.
        last_length: The last step's ‖δF‖² / ‖F‖².
    """

    settings: Real
    baseband: Complex
    multipliers: Real
    last_move: Real
    last_change: Complex
    caution: float = 1.0
    last_length: float = 0.0

    @classmethod
    def at_rest(cls, settings: Real, D: Complex, lam: Real, caution: float = 1.0) -> "Track":
        """Returns a track that has no momentum."""
        return cls(settings, D, lam, np.zeros_like(settings), np.zeros_like(D), caution)


class Trial(NamedTuple):
    """Where a step leads.

    Attributes:
        iterate: The new iterate.
        move: `[setting]`, the change of the settings.
        linear: What that change adds to the cost to first order, 2 gᵀδ.
        quadratic: What it adds to second order according to the metric, δᵀ M δ.
        length: Its ‖δF‖² / ‖F‖².
    """

    iterate: Iterate
    move: Real
    linear: float = 0.0
    quadratic: float = 0.0
    length: float = 0.0


class Descent:
    """Takes steps on one block's objective. A subclass moves an analog network too.

    Args:
        objective: The cost.
        kind: The kind of baseband processing.
        iterate: The evaluation of the track's baseband matrices.
        track: The variables to start from.

    Attributes:
        iterate: The present iterate.
        track: The present variables.
    """

    def __init__(
        self, objective: Objective, kind: Baseband, iterate: Iterate, track: Track
    ) -> None:
        self._objective = objective
        self._kind = kind
        self.iterate = iterate
        self.track = track

    def rescale(self, factors: Real) -> None:
        """Multiplies the baseband matrices by `factors` `[group]`."""
        track = self.track
        self.iterate = self.iterate.scaled(factors)
        self.track = replace(
            track,
            baseband=self.iterate.baseband,
            multipliers=track.multipliers * factors[:, None] ** 2,
            last_change=track.last_change * factors[:, None, None],
        )

    def run(self, steps: int, pace: Pace) -> None:
        """Takes this many steps."""
        for step in range(steps):
            terms, gradients = self._prepare_step(step)
            if step % STEPS_PER_METRIC == 0 or self._has_moving_leak:
                self._metric_caution = self.track.caution
                step_size = pace.step_size / self._metric_caution
                self._baseband_metric = BasebandMetric(
                    self._kind, self.iterate, terms, gradients.csi_noise, step_size
                )
            momentum = pace.momentum / (1 + self.track.last_length / _LONG_STEP**2)
            self._step(terms, gradients, momentum)

    # A subclass overrides the next five members.

    _has_moving_leak = False  # whether the interference at the RF chains changes with each step

    def _prepare_step(self, step: int) -> tuple[DeviceTerms, Gradients]:
        """Returns the devices' terms and the gradients for this step of the block."""
        terms = approach_budgets(self.iterate.gains, self.track.multipliers)
        return terms, self._objective.differentiate(self.iterate, terms)

    def _linearise_network(
        self, terms: DeviceTerms, gradients: Gradients, momentum: float
    ) -> tuple[Linearisation, Integers]:
        """Returns the arguments `network` and `places` of `balance_budgets`."""
        nothing = np.zeros((0, 0, 0))
        return Linearisation(nothing, nothing, np.zeros(0)), np.full(terms.multipliers.shape, -1)

    def _try(self, D: Complex, move: Real, lam: Real) -> Trial:
        """Evaluates new baseband matrices and a move of the settings, for new multipliers."""
        return Trial(self._objective.evaluate(self.iterate.chains, D), move)

    def _accept(self, trial: Trial) -> Real:
        """Makes the last trial the present iterate, and returns its settings."""
        self.iterate = trial.iterate
        return self.track.settings

    def _propose(
        self, terms: DeviceTerms, gradients: Gradients, momentum: float
    ) -> tuple[Complex, Real, Real]:
        """Returns the change of the baseband matrices, the move of the settings, and the new λ."""
        track = self.track
        groups, K = terms.multipliers.shape
        drift = momentum * track.last_change
        ahead = gradients.in_baseband
        if self.iterate.chains.leak is not None:  # The momentum must not fill a null.
            ahead = ahead.copy()
            ahead[:, K] += self.iterate.chains.times_interference(drift)
        steps = self._metric_caution / track.caution * self._baseband_metric.divide(ahead)
        change = drift - steps[:, K]
        shape = (groups, len(change) // groups, K, -1)
        baseband = Linearisation(
            np.ascontiguousarray(as_real(ahead)[:, :K]).reshape(shape),
            np.ascontiguousarray(as_real(steps)[:, :K]).reshape(shape),
            as_real(change).reshape(*shape[:2], -1),
        )
        network, places = self._linearise_network(terms, gradients, momentum)
        lam = balance_budgets(terms, network, baseband, places)  # This also corrects `change`.
        return change, network.move, lam

    def _shorten(self, change: Complex) -> tuple[Complex, float]:
        """Returns a change of the baseband matrices within `MAX_STEP`, and its ‖δF‖² / ‖F‖²."""
        iterate = self.iterate
        chains = iterate.chains
        lengths = inner_products(change, chains.times_gram(change)) / (iterate.energy + TINY)
        limited = np.minimum(lengths, MAX_STEP**2)
        shares = np.sqrt(limited / (lengths + TINY))[:, None, None]
        change = shares * change
        if chains.gram is None and chains.leak is not None:  # A null is still placed in full.
            leak_gradient = chains.times_interference(iterate.baseband)[:, None]
            change -= (1 - shares) * self._baseband_metric.divide(leak_gradient)[:, 0]
        return change, float(limited.sum()) / len(limited)

    def _step(self, terms: DeviceTerms, gradients: Gradients, momentum: float) -> None:
        iterate = self.iterate
        track = self.track
        change, move, lam = self._propose(terms, gradients, momentum)
        change, length = self._shorten(change)
        trial = self._try(iterate.baseband + change, move, lam)

        # The Lagrangian's curvature along the step, relative to the metric's, sets the caution.
        before = float(iterate.lagrangian(terms).sum())
        after = trial.iterate.lagrangian(compute_terms(trial.iterate.gains, terms.multipliers))
        rise = float(after.sum()) - before
        linear = trial.linear + 2 * float(
            inner_products(gradients.in_baseband[:, -1], change).sum()
        )
        measured = self._baseband_metric.measure(change)
        # The leak's curvature is known exactly, and would hide an error in the rest of the metric.
        known = 0.0
        if iterate.chains.leak is not None:
            known = float(inner_products(change, iterate.chains.times_interference(change)).sum())
        quadratic = trial.quadratic + abs(measured - known) * track.caution / self._metric_caution
        ratio = (rise - linear - known) / (quadratic + _NEGLIGIBLE_COST * abs(before) + TINY)
        is_too_long = ratio > _MAX_CURVATURE_RATIO
        factor = min(ratio / _MAX_CURVATURE_RATIO, _MAX_CAUTION_RISE)
        caution = track.caution * (factor if is_too_long else _CAUTION_DECAY)
        caution = min(max(caution, 1.0), _MAX_CAUTION)
        if is_too_long and rise > _MAX_COST_RISE * abs(before):
            self.track = Track.at_rest(track.settings, track.baseband, terms.multipliers, caution)
        else:
            settings = self._accept(trial)
            length += trial.length
            D = trial.iterate.baseband
            self.track = Track(settings, D, lam, trial.move, change, caution, length)
